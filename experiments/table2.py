"""Table 2: the time of an iteration at N = 10,000, on a synthetic stand-in for the GENES data."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from experiments import command, synthetic

FEATURES, SUBSETS = 331, 100


@dataclass(frozen=True)
class Learner:
    settings: dict[str, Any]
    paper_seconds: float
    paper_gain: float


LEARNERS = {
    "Picard": Learner({"method": "picard", "max_iter": 2}, 161.5, 2.81e4),
    "KrK-Picard": Learner({"method": "krk", "max_iter": 21}, 8.9, 2.96e4),
    "Stochastic KrK-Picard": Learner({"batch_size": 1, "max_iter": 1 + SUBSETS}, 1.2, 3.13e4),
}


@dataclass(frozen=True)
class Result:
    seconds: float  # The mean of the iterations after the first, which also scores the start.
    gain: float  # Of the first iteration, in mean log-likelihood on all the subsets.


def measure(data: synthetic.Rows, shape: tuple[int, int], settings: dict[str, Any]) -> Result:
    def after(steps: int) -> float:
        model = synthetic.fit_from_uniform(data, shape, 0, batch_size=1, max_iter=steps)
        return float(model.log_prob(data).mean())

    first, *_, last = synthetic.fit_from_uniform(data, shape, 0, **settings).history
    seconds = (last.seconds - first.seconds) / (last.iteration - 1)
    return Result(seconds, (after(1) if first.estimated else first.log_likelihood) - after(0))


def run(out: Path, small: bool) -> dict[str, Result]:
    side, sizes = (15, (5, 20)) if small else (100, (50, 200))
    rng = np.random.default_rng([0, 1])
    command.progress("Drawing subsets")
    data = synthetic.draw_gaussian(side**2, FEATURES, SUBSETS, sizes, rng)
    synthetic.warm_up(data, (side, side))
    results, rows = {}, []
    for name, learner in LEARNERS.items():
        command.progress(f"Timing {name}")
        results[name] = ours = measure(data, (side, side), learner.settings)
        speed_up = results["Picard"].seconds / ours.seconds
        paper_speed_up = LEARNERS["Picard"].paper_seconds / learner.paper_seconds
        cells = [f"{ours.seconds:.3g}", f"{speed_up:,.0f}×", f"{ours.gain:,.0f}"]
        papers = [learner.paper_seconds, f"{paper_speed_up:.0f}×", f"{learner.paper_gain:,.0f}"]
        pairs = zip(cells, papers, strict=True)
        rows.append([name, *(cell if small else f"{cell} ({paper})" for cell, paper in pairs)])
    header = [f"N = {side**2:,}", "Seconds an iteration", "Speed-up", "Gain of the first iteration"]
    command.write_text(out / "table2.md", command.table(header, rows))
    return results


if __name__ == "__main__":
    command.main(run, __doc__)
