"""dkdpp against the same likelihood under PyTorch autograd and Adam."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from dask.system import CPU_COUNT

import dkdpp
from benchmarks.public_data import BABY, split
from experiments import command, synthetic

METHODS = ("auto", "lbfgs")
MAX_ITER, ROUNDS = 60, 5
NEAR = 0.01
"""A second finish line, this far below Adam's final likelihood, leaves out its slow last epochs."""

Curve = list[tuple[float, float]]
"""Seconds, and the mean training log-likelihood by then."""


@dataclass(frozen=True)
class Race:
    start: float
    batch_size: int
    rate: float
    adam: Curve
    ours: dict[str, Curve]

    def times(self, method: str, below: float) -> tuple[float | None, ...]:
        """When Adam and dkdpp first came within `below` of Adam's final likelihood."""
        level = self.adam[-1][1] - below
        curves = self.adam, self.ours[method]
        return tuple(next((t for t, value in curve if value >= level), None) for curve in curves)


def our_curve(train: dkdpp.Subsets, start: dkdpp.KronDPP, method: str) -> Curve:
    """A method without its prior, which Adam lacks, timed from the call of `fit`."""
    curve: Curve = []

    def note(record: Any) -> None:
        curve.append((time.perf_counter() - began, record.log_likelihood))

    began = time.perf_counter()
    dkdpp.fit(train, init=start, method=method, prior=0, max_iter=MAX_ITER, tol=0, callback=note)
    return curve


def race(train: dkdpp.Subsets, items: Sequence[Any], search_seconds: float) -> Race:
    """The learners take turns, so that a slow spell of the machine hits them all."""
    from experiments import adam

    start = dkdpp.fit(train, items=items, max_iter=0, rng=0)
    likelihood = adam.Likelihood(start, train)
    setting = adam.search(likelihood, start, search_seconds)
    rounds = []
    for _ in range(ROUNDS):
        theirs = [(e.seconds, e.log_likelihood) for e in adam.epochs(likelihood, start, *setting)]
        rounds.append([theirs, *(our_curve(train, start, method) for method in METHODS)])
    theirs, *ours = (
        min(runs, key=lambda curve: curve[-1][0]) for runs in zip(*rounds, strict=True)
    )
    return Race(
        start.training.log_likelihood, *setting, theirs, dict(zip(METHODS, ours, strict=True))
    )


def _problems(small: bool) -> Iterator[tuple[str, dkdpp.Subsets, Sequence[Any], float]]:
    if small:
        rows = synthetic.baskets(1500, 4, np.random.default_rng(0))
        yield "synthetic", dkdpp.read_subsets(rows), range(16), 0.02
        return
    for name in (*BABY, "belgian"):
        train, _, items = split(name)
        yield name, train, items, 0.7 if name in BABY else 3.0


def _row(name: str, result: Race) -> list[str]:
    values = result.start, result.adam[-1][1], result.ours["auto"][-1][1]
    cells = [name, f"{result.batch_size}, {result.rate}, {len(result.adam)}"]
    cells += [f"{value:.3f}".replace("-", "−") for value in values]
    cells.append(f"{result.times('auto', 0)[0]:.2f} s")
    for method, below in ("auto", 0), ("lbfgs", 0), ("auto", NEAR):
        theirs, ours = result.times(method, below)
        if result.start >= result.adam[-1][1] - below:
            cells.append("the start is there")
        elif theirs and ours:
            cells.append(f"{theirs / ours:.1f}× ({1e3 * ours:.0f} ms)")
        else:
            cells.append("dkdpp does not get there")
    return cells


def run(out: Path, small: bool) -> dict[str, Race]:
    if not find_spec("torch"):
        raise SystemExit("This experiment needs PyTorch: pip install -e '.[autograd]'")
    import torch

    torch.set_num_threads(CPU_COUNT)  # As many as dkdpp uses.
    results = {}
    for name, *problem in _problems(small):
        command.progress(f"Racing on {name}")
        results[name] = race(*problem)
        command.progress(", ".join(_row(name, results[name])))
    header = ["Data", "Adam's batch, rate, epochs", "Start", "Adam's final", "Our final"]
    header += ["Adam gets there in", "Default", "`lbfgs`", f"Default, to within {NEAR}"]
    rows = [_row(name, result) for name, result in results.items()]
    command.write_text(out / "autograd.md", command.table(header, rows))
    return results


if __name__ == "__main__":
    command.main(run, __doc__)
