"""Table 1: the final likelihoods of EM, Picard and KrK-Picard on six baby-registry categories."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

import dkdpp
from benchmarks.public_data import BABY, split
from experiments import command, synthetic

MARGIN = 0.15
"""How far below the paper a figure may fall. Its split is another, and it gives one decimal."""

PAPER_SETTINGS: dict[str, dict[str, Any]] = {
    "EM": {"method": "em", "tol": 1e-5},
    "Picard": {"method": "picard", "step": 1.3, "tol": 1e-4},
    "KrK-Picard": {"method": "krk", "step": 1.8, "tol": 1e-4},
}
PARTS = ("Training", "Test")

# For each part, the paper's EM, Picard and KrK-Picard.
PAPER = {
    "apparel": ((-10.1, -10.2, -10.7), (-10.1, -10.2, -10.7)),
    "bath": ((-8.6, -8.8, -9.1), (-8.6, -8.8, -9.1)),
    "bedding": ((-8.7, -8.8, -9.3), (-8.7, -8.8, -9.3)),
    "diaper": ((-10.5, -10.7, -11.1), (-10.6, -10.7, -11.2)),
    "feeding": ((-12.1, -12.1, -12.5), (-12.2, -12.2, -12.6)),
    "gear": ((-9.3, -9.3, -9.6), (-9.2, -9.2, -9.5)),
}

Scores = dict[str, list[float]]
"""For each learner, the mean log-likelihood of each part."""


def compare(train: Any, test: Any, items: Sequence[Any], max_iter: int) -> Scores:
    """Fit the paper's three learners from its start, and ours at its defaults."""
    side = math.isqrt(len(items))
    common = {"items": items, "layout": "order", "init": "wishart", "max_iter": max_iter, "rng": 0}
    models = {
        name: dkdpp.fit(train, shape=(side, side) if "KrK" in name else None, **common, **settings)
        for name, settings in PAPER_SETTINGS.items()
    }
    models["Default"] = dkdpp.fit(train, items=items, rng=0)
    scores = {name: [dkdpp.score(m, part) for part in (train, test)] for name, m in models.items()}
    result = {name: [score.log_likelihood for score in pair] for name, pair in scores.items()}
    return result | {"Independent": [s.independent_log_likelihood for s in scores["Default"]]}


def gaps(category: str, scores: Scores) -> dict[str, float]:
    """Our figures minus the paper's."""
    return {
        f"{category}, {learner}, {PARTS[part].lower()}": scores[learner][part] - figure
        for part, figures in enumerate(PAPER[category])
        for learner, figure in zip(PAPER_SETTINGS, figures, strict=True)
    }


def _table(results: dict[str, Scores], part: int) -> str:
    rows = []
    for category, scores in results.items():
        cells = [f"{values[part]:.2f}" for values in scores.values()]
        for column, figure in enumerate(PAPER[category][part] if category in PAPER else ()):
            cells[column] += f" ({figure})"
        rows.append([category, *(cell.replace("-", "−") for cell in cells)])
    return command.table([PARTS[part], *scores], rows)


def run(out: Path, small: bool) -> dict[str, Scores]:
    results, remarks = {}, []
    if small:
        rows = synthetic.baskets(2500, 4, np.random.default_rng(0))
        results["synthetic"] = compare(rows[:2000], rows[2000:], range(16), max_iter=150)
    else:
        differences: dict[str, float] = {}
        for category in BABY:
            command.progress(f"Fitting {category}")
            results[category] = compare(*split(category), max_iter=2000)
            differences |= gaps(category, results[category])
        worst = min(differences, key=differences.__getitem__)
        holding = sum(gap >= -MARGIN for gap in differences.values())
        remarks.append(
            f"The paper's figures are in brackets. {holding} of our {len(differences)} are at most "
            f"{MARGIN} below them. The worst difference is {differences[worst]:+.3f} ({worst})."
        )
    command.write_text(out / "table1.md", _table(results, 0), _table(results, 1), *remarks)
    return results


if __name__ == "__main__":
    command.main(run, __doc__)
