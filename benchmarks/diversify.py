"""`diversify` beside pyversity's DPP: 384 columns of float32, BLAS on one thread.

The real embeddings are those of examples/search_docstrings.py, which downloads a model. They are
used only if DKDPP_EMBEDDINGS names a folder in which to keep them.
"""

import os
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from itertools import product
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.harness import Row, best_of
from dkdpp import diversify

WIDTH = 384
TARGETS = [(100, 10, 4), (1_000, 50, 8), (100_000, 50, 20)]

Search = tuple[np.ndarray, np.ndarray]  # Embeddings, and their cosines with a query.


def synthetic(n_rows: int, n_queries: int) -> list[Search]:
    """Unit vectors around 50 topics, and queries near one topic each."""
    rng = np.random.default_rng(0)
    topics = rng.standard_normal((50, WIDTH), np.float32)
    vectors = rng.standard_normal((n_rows + n_queries, WIDTH), np.float32)
    vectors += topics[rng.integers(len(topics), size=len(vectors))]
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    return [(vectors[:n_rows], vectors[:n_rows] @ query) for query in vectors[n_rows:]]


def real(folder: Path) -> Iterator[tuple[list[Search], int, int | None]]:
    """Each question's nearest docstrings, best first as an index returns them; then all."""
    from examples.search_docstrings import QUESTIONS, docstrings, embed_once

    vectors = embed_once(docstrings()[1], folder)
    scores = embed_once(QUESTIONS, folder)[:8] @ vectors.T
    for n_rows, k, target in [*TARGETS[:2], (len(vectors), 50, None)]:
        nearest = np.argsort(-scores)[:, :n_rows]
        yield [(vectors[n], s[n]) for n, s in zip(nearest, scores, strict=True)], k, target


def race(*runners: Callable[..., object], searches: list[Search]) -> list[float]:
    """Each runner's mean seconds a search. They take turns, and each search counts at its best."""
    best = np.full((len(searches), len(runners)), np.inf)
    for number, search in enumerate(searches):
        turns, calls = (2, 1) if len(search[0]) > 10_000 else (4, 4)
        for _, (place, runner) in product(range(turns), enumerate(runners)):
            best[number, place] = min(best[number, place], best_of(partial(runner, *search), calls))
    return best.mean(axis=0).tolist()


def ratio_row(what: str, theirs: float, ours: float, target: int | None) -> Row:
    measured = f"{theirs / ours:.1f}× ({ours * 1e3:.3g} ms against {theirs * 1e3:.3g} ms)"
    if target is None:
        return Row(what, measured)
    return Row(what, measured, f"≥ {target}×", theirs >= target * ours)


def compare(name: str, searches: list[Search], k: int, target: int | None) -> Iterator[Row]:
    """At diversity 0.5 the two maximise the same objective. pyversity's DPP has no window."""
    import pyversity

    rival = partial(pyversity.diversify, k=k, strategy="dpp", diversity=0.5)
    ours, windowed = partial(diversify, k=k), partial(diversify, k=k, window=k // 5)
    what = f"{name}, {len(searches[0][0]):,} rows, k = {k}"
    same = np.mean([rival(*search).indices == ours(*search).indices for search in searches])
    theirs, plain, sliding = race(rival, ours, windowed, searches=searches)
    yield ratio_row(f"{what} ({same:.0%} the same picks)", theirs, plain, target)
    yield ratio_row(f"… window {k // 5}", theirs, sliding, 1)
    level = [(vectors, np.ones_like(scores)) for vectors, scores in searches[:2]]
    theirs, plain, sliding = race(rival, ours, windowed, searches=level)
    yield ratio_row("… equal scores", theirs, plain, 1)
    yield ratio_row(f"… equal scores, window {k // 5}", theirs, sliding, 1)


def hardest_window() -> Row:
    """No row can be skipped, the picks nearly fill the columns, and half of them must leave."""
    import pyversity

    level = [(vectors, np.ones_like(scores)) for vectors, scores in synthetic(1_000, 1)]
    rival = partial(pyversity.diversify, k=380, strategy="dpp", diversity=0.5)
    theirs, ours = race(rival, partial(diversify, k=380, window=190), searches=level)
    return ratio_row("Synthetic, 1,000 rows, k = 380, equal scores, window 190", theirs, ours, 1)


def rows() -> Iterator[Row]:
    if find_spec("pyversity") is None:
        yield Row("diversify beside pyversity", "not measured: install the extra `bench`")
        return
    folder = os.environ.get("DKDPP_EMBEDDINGS")
    texts = list(real(Path(folder))) if folder else []
    with threadpool_limits(1):
        for n_rows, k, target in TARGETS:
            yield from compare(
                "Synthetic", synthetic(n_rows, 8 if n_rows < 10**4 else 1), k, target
            )
        yield hardest_window()
        for case in texts:
            yield from compare("Docstrings", *case)
    if not folder:
        yield Row("Real text", "not measured: set DKDPP_EMBEDDINGS to a folder")
