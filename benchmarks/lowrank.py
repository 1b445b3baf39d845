"""The low-rank kernel: held-out likelihood, the pass, a draw, and a million items."""

import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import redirect_stdout
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

import dkdpp
from benchmarks.harness import Row, best_of, measure_process, shared_data
from benchmarks.public_data import path_of, split
from benchmarks.sampling import ROUNDS, seconds_a_draw
from dkdpp.data.shards import Shard, join
from dkdpp.kernels.lowrank.similarity import similarity_sums
from dkdpp.kernels.rows import RowBatch

RANK, MILLION = 16, 10**6


def rows() -> Iterator[Row]:
    with threadpool_limits(1):
        if shared_data():
            yield against_numpy()
        yield against_dppy()
    if shared_data():
        yield from held_out()
    yield planted()
    yield from million_items()


def stacked_pass(stacks: list[np.ndarray], u: np.ndarray) -> tuple[float, np.ndarray]:
    """The pass in NumPy, on subsets stacked by size, with the smaller of the two determinants."""
    log_det, parts = 0.0, []
    for stack in stacks:
        x = u[stack] if stack.shape[1] <= RANK else u[stack].transpose(0, 2, 1)
        gram = x @ x.transpose(0, 2, 1) + np.eye(x.shape[1])
        log_det += 2 * np.log(np.linalg.cholesky(gram).diagonal(0, 1, 2)).sum()
        solved = np.linalg.inv(gram) @ x  # Quicker than `solve`, at these sizes.
        parts.append(solved if stack.shape[1] <= RANK else solved.transpose(0, 2, 1))
    return log_det, np.concatenate([part.reshape(-1, RANK) for part in parts])


def against_numpy() -> Row:
    data = dkdpp.read_subsets(path_of("belgian"))
    shards = [handle.load() for handle in data.shards]
    whole, u = join(shards), np.random.default_rng(0).normal(0, 0.2, (len(data.items), RANK))
    stacks = [_stack(whole, size) for size in np.unique(whole.sizes)]
    items = np.concatenate([stack.ravel() for stack in stacks])
    adding = sparse.csc_array((np.ones(len(items)), items, np.arange(len(items) + 1)))
    batches = [RowBatch.of(shard.offsets, shard.members) for shard in shards]

    def theirs() -> tuple[float, np.ndarray]:
        log_det, solved = stacked_pass(stacks, u)
        return log_det, adding @ solved

    sums, (log_det, gradient) = similarity_sums(batches, u), theirs()
    np.testing.assert_allclose(sums.totals[0], log_det)
    np.testing.assert_allclose(sums.dense(len(u)), gradient, atol=1e-8)
    ours = partial(similarity_sums, batches, u)
    quick, slow = np.median([(best_of(ours, 1), best_of(theirs, 1)) for _ in range(7)], axis=0)
    measured = f"{slow / quick:.1f}× ({quick * 1e3:.0f} ms against {slow * 1e3:.0f} ms)"
    what = "A pass over the Belgian data at rank 16, one thread, against stacked NumPy"
    return Row(what, measured, "at least 5×", bool(slow >= 5 * quick))


def against_dppy() -> Row:
    what = "A warm draw of 20 from 100,000 items of rank 64, against DPPy with `L_gram_factor`"
    if find_spec("dppy") is None:
        return Row(what, "not measured: install the extra `bench`", "at least 100×")
    from dppy.finite_dpps import FiniteDPP

    features = np.random.default_rng(0).normal(size=(100_000, 64)) / 500
    with redirect_stdout(None):  # It reports on its own work.
        rival = FiniteDPP("likelihood", L_gram_factor=np.ascontiguousarray(features.T))
    draw = partial(rival.sample_exact_k_dpp, 20, random_state=np.random.RandomState(0))
    draw()
    theirs = best_of(lambda: [draw() for _ in range(3)], ROUNDS) / 3
    ours = seconds_a_draw(dkdpp.LowRankDPP(features), k=20)
    measured = f"{theirs / ours:.0f}× ({ours * 1e6:.0f} µs against {theirs * 1e3:.0f} ms)"
    return Row(what, measured, "at least 100×", theirs >= 100 * ours)


def held_out() -> Iterator[Row]:
    for name, target in ("bath", -8.57), ("apparel", -10.05):
        train, test, items = split(name)
        fit = partial(dkdpp.fit, train, model="lowrank", rank=RANK, items=items, nonempty=True)
        scores = [dkdpp.score(fit(rng=seed), test) for seed in range(3)]
        worst = min(score.log_likelihood for score in scores)
        yield Row(
            f"Held out on {name}, non-empty, rank 16; worst of three seeds",
            f"{worst:.3f} (independent items: {scores[0].independent_log_likelihood:.3f})",
            f"at least {target}",
            worst >= target,
        )


def planted() -> Row:
    gaps = []
    for seed, (n_items, rank, diagonal) in enumerate([(30, 3, 0.05), (60, 6, 0), (100, 8, 0.01)]):
        rng = np.random.default_rng(seed)
        features = rng.normal(size=(n_items, rank)) * rng.uniform(0.4, 1.4, (n_items, 1))
        truth = dkdpp.LowRankDPP(features * 2 / n_items**0.5, diagonal)
        train, test = truth.sample(20_000, rng=1), truth.sample(20_000, rng=2)
        with warnings.catch_warnings(action="ignore", category=dkdpp.DkdppWarning):
            model = dkdpp.fit(train, model="lowrank", items=truth.items, rng=seed)
        gaps.append(float(np.mean(truth.log_prob(test) - model.log_prob(test))))
    what = "From 20,000 synthetic draws, rank not given: held-out shortfall to the true model"
    return Row(what, ", ".join(f"{gap:.3f}" for gap in gaps), "at most 0.05", max(gaps) <= 0.05)


def million_items() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        for stage, what, limit in (
            ("learn", "15 iterations on 500,000 synthetic subsets, with checkpoints", 8),
            ("query", "load it and make every query", 1),
        ):
            usage = measure_process([sys.executable, "-m", __name__, stage, folder])
            measured = f"{usage.peak_bytes / 1e9:.2f} GB, {usage.seconds:.0f} s"
            holds = usage.peak_bytes < limit * 1e9
            yield Row(f"A million items of rank 16: {what}", measured, f"under {limit} GB", holds)


def _stack(subsets: Shard, size: int) -> np.ndarray:
    return subsets.members[subsets.offsets[:-1][subsets.sizes == size, None] + np.arange(size)]


def _learn(folder: Path) -> None:
    members = (MILLION * np.random.default_rng(0).random((500_000, 10)) ** 2).astype(int)
    options = {"rank": RANK, "items": range(MILLION), "max_iter": 15, "tol": 0, "rng": 0}
    model = dkdpp.fit(members.tolist(), model="lowrank", store=folder / "run", **options)
    model.save(folder / "model")


def _query(folder: Path) -> None:
    model, basket = dkdpp.load(folder / "model"), [3, 70_000, 900_000]
    model.log_prob([basket]), model.kernel(basket), model.inclusion_prob(basket)
    model.marginals(), model.marginals(basket), model.expected_size()
    model.complete(basket), model.select(50, given=basket)
    model.sample(10), model.sample(10, k=20), model.sample(10, k=20, method="mcmc")
    model.sample(10, k=20, given=basket, exclude=range(100, 5000))


if __name__ == "__main__":
    {"learn": _learn, "query": _query}[sys.argv[1]](Path(sys.argv[2]))
