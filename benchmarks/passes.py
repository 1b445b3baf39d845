"""The speed of a pass inside `fit`, and the memory of a fit with a million items."""

import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.linalg import lapack
from threadpoolctl import threadpool_limits

import dkdpp
from benchmarks.harness import ROOT, Row, best_of, measure_process
from benchmarks.public_data import path_of
from benchmarks.release import ABSENT, RELEASE, printed, released_source
from dkdpp.learn.kronecker.layout.popularity import best_layout
from tests import reference

ROUNDS = 9

# This runs under the release too. It prints the seconds a pass of each sweep but the first.
_TIMED_SWEEPS = """
data = dkdpp.read_subsets({path!r})
start = dkdpp.fit(data, shape={shape}, max_iter=0, rng=0)
history = dkdpp.fit(data, method="krk", init=start, max_iter=21, tol=0, rng=0, workers=1).history
seconds, passes = numpy.diff([(r.seconds, r.passes) for r in history], axis=0).T
print((seconds / passes).tolist())
"""


def rows() -> Iterator[Row]:
    yield from _belgian()
    yield from _beside_the_release()
    yield _large_subsets()
    yield from _million_items()


def _seconds_a_pass(data: dkdpp.Subsets, sweeps: int, **options: Any) -> float:
    """The median sweep after the first, a pass. It includes Dask and the reducer's update."""
    history = dkdpp.fit(data, method="krk", max_iter=sweeps + 1, tol=0, rng=0, **options).history
    seconds, passes = np.diff([(r.seconds, r.passes) for r in history], axis=0).T
    return float(np.median(seconds / passes))


def _belgian() -> Iterator[Row]:
    data, shape = dkdpp.read_subsets(path_of("belgian")), (129, 128)
    start = dkdpp.fit(data, shape=shape, max_iter=0, rng=0)
    cell = {label: number for number, label in enumerate(start.items)}
    stacks = reference.stack_by_size([[cell[label] for label in subset] for subset in data])
    indices, rounds = reference.pair_indices(shape, stacks), []
    for _ in range(ROUNDS):  # Interleaved, so that a slow spell of the machine hits all three.
        with threadpool_limits(1):
            naive = best_of(lambda: reference.stacked_a_matrix(start.factors, indices, 0), 1)
        rounds.append([naive, *(_seconds_a_pass(data, 10, init=start, workers=n) for n in (1, 2))])
    naive, one, two = np.median(rounds, axis=0)
    yield Row(
        "A pass over the Belgian data (129 × 128) on one thread, against stacked NumPy",
        f"{naive / one:.1f}× ({1e3 * one:.0f} ms against {1e3 * naive:.0f} ms)",
        "≥ 16×",
        naive / one >= 16,
    )
    measured = f"{one / two:.2f}× ({1e3 * two:.0f} ms)"
    yield Row("The same on two threads, against one", measured, "≥ 1.7×", one / two >= 1.7)


def _beside_the_release() -> Iterator[Row]:
    with released_source() as release:
        for name, shape, target in ("belgian", (129, 128), 1.4), ("apparel", (10, 10), 1):
            what = f"A pass on one thread, against that of {RELEASE}: {name}"
            if release is None:
                yield Row(what, ABSENT)
                continue
            code = _TIMED_SWEEPS.format(path=str(path_of(name)), shape=shape)
            rounds = [[np.median(printed(code, s)) for s in (release, ROOT)] for _ in range(7)]
            then, now = np.median(rounds, axis=0)
            measured = f"{then / now:.2f}× ({1e3 * now:.3g} ms against {1e3 * then:.3g} ms)"
            yield Row(what, measured, f"≥ {target}×", then >= target * now)


def _large_subsets() -> Row:
    rng = np.random.default_rng(0)
    subsets = [rng.choice(10_000, 1000, replace=False).tolist() for _ in range(16)]
    start = dkdpp.fit(subsets, items=range(10_000), shape=(100, 100), max_iter=0, rng=0)
    kernels = [np.asfortranarray(start.kernel(subset)) for subset in subsets]

    def bare() -> float:
        copies, began = [kernel.copy("F") for kernel in kernels], time.perf_counter()
        for copy in copies:
            lapack.dpotri(lapack.dpotrf(copy, clean=False, overwrite_a=True)[0], overwrite_c=True)
        return time.perf_counter() - began

    with threadpool_limits(1):
        floor = float(np.median([bare() for _ in range(ROUNDS)]))
    ratio = _seconds_a_pass(dkdpp.read_subsets(subsets), 3, init=start, workers=1) / floor
    what = "A pass over subsets of 1,000 items, against its bare `potrf` and `potri`"
    return Row(what, f"{ratio:.2f}×", "≤ 2×", ratio <= 2)


def _million_items() -> Iterator[Row]:
    rng, n_items = np.random.default_rng(0), 10**6
    draws = (n_items * rng.random((100_000, 10)) ** 3).astype(int)
    counts = np.bincount(draws.ravel(), minlength=n_items) + 0.5
    seconds = best_of(lambda: best_layout(counts, len(draws), None), 1)
    yield Row("The shape and layout of a million items, from their counts", f"{seconds:.1f} s")
    with tempfile.TemporaryDirectory() as name:
        data, items = Path(name, "synthetic.txt"), Path(name, "items.txt")
        np.savetxt(data, draws, "%d")
        np.savetxt(items, np.arange(n_items), "%d")
        for method, iterations in (("krk", 3), ("auto", 16)):  # Enough to fill L-BFGS's memory.
            command = [sys.executable, "-m", "dkdpp", "fit", data, "--items", items]
            flags = ["--shape", "1000x1000", "--method", method, "--max-iter", iterations]
            usage = measure_process([*command, *flags, "-o", Path(name, method), "--tol", 0])
            yield Row(
                f"Peak memory, a million items and 100,000 synthetic subsets, `{method}`",
                f"{usage.peak_bytes / 1e9:.2f} GB ({iterations} iterations, {usage.seconds:.0f} s)",
                "< 1.5 GB",
                usage.peak_bytes < 1.5e9,
            )
