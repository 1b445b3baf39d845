"""Held-out likelihood at the default settings, beside independent items."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

import dkdpp
from benchmarks.harness import Row
from benchmarks.public_data import BABY, split

SEEDS = (0, 1, 2)
PAPER_KRK = dict(zip(BABY, (-10.7, -9.1, -9.3, -11.2, -12.6, -9.5), strict=True))


def rows() -> Iterator[Row]:
    warnings.filterwarnings("ignore", ".*--nonempty")
    yield _against_independent("Six baby categories", BABY, -9.99)
    yield _against_independent("The same, `--nonempty`", BABY, -9.89, nonempty=True)
    yield _against_independent("Belgian retail", ("belgian",), -66.85)
    yield _against_independent("Groceries", ("groceries",), None)
    yield _papers_method()
    yield _lbfgs_against_krk()
    yield _recovery()


def _fit(name: str, **options: Any) -> dkdpp.KronDPP:
    train, _, items = split(name)
    return dkdpp.fit(train, items=items, **options)


def _against_independent(
    what: str, names: tuple[str, ...], target: float | None, **options: Any
) -> Row:
    results = np.empty((len(SEEDS), len(names), 3))
    for seed, i in np.ndindex(results.shape[:2]):
        model = _fit(names[i], rng=SEEDS[seed], **options)
        score = dkdpp.score(model, split(names[i])[1])
        passes = model.history[-1].passes
        results[seed, i] = score.log_likelihood, score.independent_log_likelihood, passes
    ours, passes = results[:, :, 0].mean(axis=1), results[:, :, 2].max()
    measured = (
        f"{ours.mean():.3f} (worst seed {ours.min():.3f}); independent "
        f"{results[:, :, 1].mean():.3f}; at most {passes:.0f} passes"
    )
    if target is None:
        return Row(what, measured)
    return Row(what, measured, f"≥ {target}, ≤ 400 passes", ours.min() >= target and passes <= 400)


def _papers_method() -> Row:
    options = {"method": "krk", "layout": "order", "shape": (10, 10), "init": "wishart"}
    gap, name = min(
        (_fit(name, rng=seed, **options).log_prob(split(name)[1]).mean() - PAPER_KRK[name], name)
        for name in BABY
        for seed in SEEDS
    )
    what = "KrK-Picard as in the paper's Table 1, less the paper's figure"
    return Row(what, f"at worst {gap:+.3f} ({name})", "≥ −0.1", gap >= -0.1)


def _lbfgs_against_krk() -> Row:
    needed = []
    for name in BABY:
        for start in ({}, {"layout": "order", "shape": (10, 10), "init": "wishart"}):
            goal = _fit(name, method="krk", max_iter=500, tol=0, rng=0, **start).history[-1]
            history = _fit(name, method="lbfgs", max_iter=100, tol=0, rng=0, **start).history
            ahead = (r.passes for r in history if r.log_likelihood >= goal.log_likelihood)
            needed.append(next(ahead, np.inf))
    what = "Passes of L-BFGS that reach 1,000 of KrK-Picard (baby data, two starts)"
    measured = f"median {np.median(needed):.0f}, at most {max(needed):.0f}"
    return Row(what, measured, "≤ 50", max(needed) <= 50)


def _recovery() -> Row:
    gaps = []
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        features = rng.normal(size=(2, 10, 4))  # Few features make strong correlations.
        truth = dkdpp.KronDPP([0.15 * f @ f.T + 0.02 * np.eye(10) for f in features])
        train, test = truth.sample(20_000, rng=rng), truth.sample(20_000, rng=rng)
        model = dkdpp.fit(train, shape=(10, 10), items=range(100), layout="order", rng=seed)
        gaps.append(truth.log_prob(test).mean() - model.log_prob(test).mean())
    what = "20,000 synthetic draws from known 10 × 10 factors: below the true model by"
    return Row(what, f"at most {max(gaps):.3f}", "≤ 0.05", max(gaps) <= 0.05)
