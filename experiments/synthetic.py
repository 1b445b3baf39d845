"""Synthetic kernels, subsets drawn from them, and the paper's way of fitting those."""

import math
from typing import Any

import numpy as np
from scipy.spatial.distance import pdist, squareform

import dkdpp

Rows = list[list[int]]


def uniform_kernel(
    shape: tuple[int, ...], rng: np.random.Generator, ranks: tuple[int, ...] | None = None
) -> dkdpp.KronDPP:
    """Factors XᵀX, where X is uniform on [0, √2] and has as many rows as the factor's rank."""
    roots = [rng.uniform(0, 2**0.5, size) for size in zip(ranks or shape, shape, strict=True)]
    return dkdpp.KronDPP([root.T @ root for root in roots])


def draw_sized(
    truth: dkdpp.KronDPP, count: int, sizes: tuple[int, int], rng: np.random.Generator
) -> Rows:
    """Exact draws from k-DPPs, with k uniform between the two sizes."""
    chosen = rng.integers(*sizes, size=count, endpoint=True)
    return [truth.sample(k=int(k), rng=rng)[0] for k in chosen]


def draw_gaussian(
    items: int, features: int, count: int, sizes: tuple[int, int], rng: np.random.Generator
) -> Rows:
    """Draws under exp(−‖x − y‖² / mean squared distance), on normal features of falling variance.

    Each comes from the k-DPP on a random pool of 3k items, as the eigenvectors of the whole kernel
    would take minutes.
    """
    points = rng.normal(size=(items, features)) / np.sqrt(np.arange(1, features + 1))
    points /= math.sqrt(2 * points.var(axis=0).sum())
    rows = []
    for k in rng.integers(*sizes, size=count, endpoint=True).tolist():
        pool = rng.choice(items, 3 * k, replace=False)
        kernel = np.exp(-squareform(pdist(points[pool], "sqeuclidean")))
        rows += dkdpp.KronDPP([kernel], pool.tolist()).sample(k=k, rng=rng)
    return rows


def baskets(count: int, side: int, rng: np.random.Generator) -> Rows:
    """Subsets of about four among side² items, which repel each other and vary in popularity."""
    factors = []
    for _ in range(2):
        root = rng.normal(size=(side, side)) * rng.uniform(0.5, 1.5, (side, 1))
        factors.append(root @ root.T * 2.5 / side**2)
    return dkdpp.KronDPP(factors).sample(count, rng=rng)


def fit_from_uniform(
    data: Rows, shape: tuple[int, ...], seed: int, **settings: Any
) -> dkdpp.KronDPP:
    """Fit with items in order, step 1 and no early stop. The seed alone decides the start."""
    items = range(math.prod(shape))
    return dkdpp.fit(
        data, shape=shape, items=items, layout="order", init="uniform", tol=0, rng=seed, **settings
    )


def warm_up(data: Rows, shape: tuple[int, ...]) -> None:
    """Load the compiled kernels that these data need, so that no timing includes that."""
    fit_from_uniform(data, shape, 0, method="krk", max_iter=1)
