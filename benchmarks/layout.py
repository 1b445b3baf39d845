"""The default layout: on planted grids, in order and shuffled, and its cost on the public data."""

import math
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np

import dkdpp
from benchmarks.harness import Row, best_of
from benchmarks.public_data import BABY, split
from dkdpp.kernels.kronecker.table import ProductTable
from dkdpp.learn.counts import smoothed
from dkdpp.learn.kronecker.layout.popularity import best_layout

PLANTED = (
    ((8, 8), 3, 4),
    ((6, 12), 2, 3),
    ((10, 10), 5, 8),
    ((10, 15), 3, 5),
    ((12, 12), 4, 12),
    ((16, 16), 3, 6),
    ((20, 20), 4, 12),
)
"""The shape, the factors' rank and the mean size of a draw. The position is the seed."""


def rows() -> Iterator[Row]:
    warnings.filterwarnings("ignore", ".*--nonempty")
    for seed, case in enumerate(PLANTED):
        yield planted_row(*case, seed)
    for name in (*BABY, "groceries", "belgian"):
        yield public_row(name)


def planted(
    shape: tuple[int, ...], rank: int, size: float, subsets: int, seed: int
) -> tuple[dkdpp.Subsets, list[list[int]]]:
    """Synthetic training and test draws, from random factors of this rank plus 0.01 I."""
    rng = np.random.default_rng(seed)
    roots = [rng.normal(size=(side, rank)) for side in shape]
    factors = [root @ root.T / rank + 0.01 * np.eye(len(root)) for root in roots]
    factors[0] *= ProductTable(list(map(np.linalg.eigvalsh, factors))).tilt_for(size)
    truth = dkdpp.KronDPP(factors)
    return dkdpp.read_subsets(truth.sample(subsets, rng=rng)), truth.sample(4000, rng=rng)


def gain(model: dkdpp.KronDPP, test: list[list[int]]) -> float:
    """Nats a subset over independent items."""
    score = dkdpp.score(model, test)
    return score.log_likelihood - score.independent_log_likelihood


def planted_row(shape: tuple[int, ...], rank: int, size: int, seed: int) -> Row:
    n_items = math.prod(shape)
    train, test = planted(shape, rank, size, subsets := max(8000, 80 * n_items), seed)
    fit = partial(dkdpp.fit, train, rng=seed)
    best = gain(fit(items=range(n_items), shape=shape, layout="order"), test)
    orders = range(n_items), np.random.default_rng(seed).permutation(n_items).tolist()
    kept = [gain(fit(items=o, shape=given), test) / best for o in orders for given in (shape, None)]
    return Row(
        f"{shape[0]} × {shape[1]}, rank {rank}, {subsets:,} draws: share kept of {best:.2f} nats",
        "in order {:.0%}, without `shape` {:.0%}; shuffled {:.0%}, without {:.0%}".format(*kept),
        "≥ 95%; ≥ 60%",
        min(kept[:2]) >= 0.95 and min(kept[2:]) >= 0.6,
    )


def public_row(name: str) -> Row:
    train, test, items = split(name)
    counts = dict(zip(train.items, train.counts.tolist(), strict=True))
    weights = smoothed(np.array([counts.get(item, 0) for item in items]))
    fit, models = partial(dkdpp.fit, train, rng=0), {}

    def by_counts() -> None:
        layout = best_layout(weights, len(train), None)
        cells = [items[item] for item in layout.order]
        models["counts"] = fit(items=cells, shape=layout.shape, layout="order")

    models["order"] = fit(items=items, layout="order")
    ratio = best_of(lambda: models.update(auto=fit(items=items)), 2) / best_of(by_counts, 2)
    held_out = {key: dkdpp.score(model, test).log_likelihood for key, model in models.items()}
    lead = held_out["auto"] - max(held_out["counts"], held_out["order"])
    return Row(
        f"{name}: lead over the better of the counts' layout and `order`; time against the former",
        f"{lead:+.3f}; {ratio:.2f}×",
        "≥ −0.02; ≤ 3×",
        lead >= -0.02 and ratio <= 3,
    )
