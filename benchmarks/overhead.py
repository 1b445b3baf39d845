"""What a pass costs beside its computing, on 4, 16 and 64 real Dask workers in four processes.

A real fit supplies the arguments of a pass and the partial sum of one shard. The timed pass sends
those arguments, and each of its shards hands back that sum at once. So all the time goes to
scheduling, moving and adding. The first release's `dkdpp.cluster`, taken from git's history, runs
the same passes on the same workers, in turn.
"""

import asyncio
import math
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any
from unittest import mock

import psutil
from distributed import Client, Worker

import dkdpp
from benchmarks.data import write_baskets
from benchmarks.harness import ROOT, Row
from benchmarks.release import RELEASE
from dkdpp.cluster.graph import deal
from dkdpp.cluster.parcel import Parcel
from dkdpp.cluster.pieces import Pieces
from dkdpp.cluster.tree import FAN_IN
from tests.clusters import Commands

WORKERS, PROCESSES, REPEATS = (4, 16, 64), 4, 5
SHARDS, SHARD_SUBSETS = 128, 80_000  # As `prepare` cuts 10 million subsets of 10 items.
MODELS: dict[str, dict[str, Any]] = {
    "KronDPP of 100 × 100": {"shape": (100, 100), "layout": "order"},
    "mixture of 16": {
        "model": "mixture",
        "components": 16,
        "rank": 0,
        "bundles": False,
        "prior": 1,
    },
}

# A billion subsets of 10 items, on workers as deploy/ makes them.
BILLION, BILLION_SHARDS, BILLION_BYTES = 10**9, 16_384, 64e9
LARGE_WORKERS, LARGE_THREADS, BYTES_A_SECOND = 100, 2, 1e9 / 8


@dataclass(frozen=True)
class Load:
    """A pass over one shard: its arguments, its partial sum, and its processor seconds."""

    args: tuple[Any, ...]
    sums: Any
    seconds: float = 0.0

    @property
    def sizes(self) -> tuple[int, int]:
        return Parcel.of(self.args).nbytes, Parcel.of(self.sums).nbytes


@dataclass(frozen=True)
class Cost:
    """The seconds of a pass: on the clock, and of the scheduler's processor."""

    seconds: float
    scheduler: float


def rows() -> Iterator[Row]:
    loads = {name: load_of(options) for name, options in MODELS.items()}
    for count in WORKERS:
        with cluster_of(count) as (client, engines):
            for name, load in loads.items():
                costs = measure(client, engines, load, SHARDS)
                yield row(name, load, count, *costs)
                if count == WORKERS[-1]:
                    yield estimate(name, load, client)


def row(name: str, load: Load, count: int, now: Cost, then: Cost | None = None) -> Row:
    sizes = "{:,.0f} kB out, {:,.0f} kB back".format(*(size / 1e3 for size in load.sizes))
    what = f"A pass with no work in it, {name} ({sizes}), {count} workers"
    measured = f"{now.seconds * 1e3:.0f} ms, the scheduler's {now.scheduler * 1e3:.0f}"
    if then is None:
        return Row(what, f"{measured}; {RELEASE} is not in git's history here")
    ratio = now.seconds / then.seconds
    measured += (
        f"; {ratio:.2f}× {RELEASE} ({then.seconds * 1e3:.0f} and {then.scheduler * 1e3:.0f})"
    )
    return Row(what, measured, *(("at most 0.5×", ratio <= 0.5) if count == 64 else ()))


def estimate(name: str, load: Load, client: Client) -> Row:
    """Run an empty pass over a billion subsets here, and scale it to a larger cluster."""

    def shares(threads: int) -> int:
        return len(deal(BILLION_SHARDS, 1, [""] * threads, BILLION_BYTES))

    threads = LARGE_WORKERS * LARGE_THREADS
    # One sum for 16 shards, as adding up a worker's own shards is part of its computing.
    (cost,) = measure(client, ["dkdpp.cluster"], load, BILLION_SHARDS // 16, BILLION_BYTES, 3)
    # At each level of the two trees, one worker sends to, or receives from, the others of a group.
    in_turn = (FAN_IN - 1) * math.ceil(math.log(LARGE_WORKERS, FAN_IN))
    parts = {
        "computing": load.seconds / SHARD_SUBSETS * BILLION / threads,
        "overhead": cost.seconds * shares(threads) / shares(WORKERS[-1]),
        "transfers": in_turn * sum(load.sizes) / BYTES_A_SECOND,
    }
    return Row(
        f"ESTIMATE, not run: a pass of the {name} over a billion subsets, "
        f"{LARGE_WORKERS} workers of {LARGE_THREADS} threads",
        f"{sum(parts.values()):.1f} s ({', '.join(f'{s:.1f} s {n}' for n, s in parts.items())}), "
        f"from {load.seconds / SHARD_SUBSETS * 1e6:.2f} µs a subset, and "
        f"{cost.seconds:.2f} s for {shares(WORKERS[-1])} shares on {WORKERS[-1]} workers",
    )


def load_of(options: dict[str, Any]) -> Load:
    """Of a short fit to a shard of synthetic subsets, the pass that moves most both ways."""
    heaviest, real_sum = Load((), 0), Pieces.sum

    def recording(pieces: Pieces, function: Callable[..., Any], *args: Any, **more: Any) -> Any:
        nonlocal heaviest
        sums = real_sum(pieces, function, *args, **more)
        if min(Load(args, sums).sizes) > min(heaviest.sizes):
            began = time.process_time()  # Again, now that all is compiled and laid out.
            real_sum(pieces, function, *args)
            heaviest = Load(args, sums, time.process_time() - began)
        return sums

    with tempfile.TemporaryDirectory() as folder, mock.patch.object(Pieces, "sum", recording):
        write_baskets(path := Path(folder, "baskets.csv"), SHARD_SUBSETS)
        dkdpp.fit(path, max_iter=2, nonempty=True, rng=0, workers=1, **options)
    return heaviest


def measure(
    client: Client,
    engines: Sequence[str],
    load: Load,
    shards: int,
    size: float = 0,
    repeats: int = REPEATS,
) -> list[Cost]:
    """For each engine, the median cost of a pass over held shards that stand for `size` bytes."""
    scheduler = psutil.Process(client.run_on_scheduler(os.getpid))
    client.run(_keep, load.sums)
    with ExitStack() as stack:
        passes = []
        for engine in engines:
            executor = import_module(f"{engine}.executor").Executor(client)
            module = import_module(f"{engine}.pieces")
            pieces = module.Pieces(executor, [module.Recipe(int)] * shards, "hold", size)
            passes.append(partial(stack.enter_context(pieces).sum, _kept, *load.args))
        costs: list[list[Cost]] = [[] for _ in engines]  # The first of each is left out.
        for _ in range(1 + repeats):
            for one_pass, seen in zip(passes, costs, strict=True):
                began, used = time.perf_counter(), sum(scheduler.cpu_times()[:2])
                for _ in range(2):  # As in a fit, a pass meets the clearing up after the last.
                    one_pass()
                seconds = time.perf_counter() - began
                seen.append(Cost(seconds / 2, (sum(scheduler.cpu_times()[:2]) - used) / 2))
    return [
        Cost(
            statistics.median(cost.seconds for cost in seen[1:]),
            statistics.mean(cost.scheduler for cost in seen[1:]),
        )
        for seen in costs
    ]


_SUMS: list[Any] = []


def _keep(sums: Any) -> None:
    _SUMS[:] = [sums]


def _kept(_pieces: Iterable[Any], *_args: Any) -> Any:
    return _SUMS[0]


@contextmanager
def cluster_of(count: int) -> Iterator[tuple[Client, list[str]]]:
    """A client of that many workers, and the packages that can run a pass on them."""
    with tempfile.TemporaryDirectory() as name, Commands(folder := Path(name)) as commands:
        engines = ["dkdpp.cluster", *_released_engine(folder)]
        path = os.pathsep.join([name, str(ROOT)])
        commands.start_scheduler(PYTHONPATH=path)
        for _ in range(PROCESSES):
            arguments = commands.address, count // PROCESSES
            commands.start("benchmarks.overhead", *arguments, PYTHONPATH=path)
        with (
            mock.patch.object(sys, "path", [name, *sys.path]),
            Client(commands.address, set_as_default=False, direct_to_workers=False) as client,
        ):
            client.wait_for_workers(count, timeout=300)
            yield client, engines


def _released_engine(folder: Path) -> list[str]:
    (folder / "released").mkdir()
    for module in "__init__", "blas", "executor", "pieces", "tree", "watch":
        command = ["git", "show", f"{RELEASE}:dkdpp/cluster/{module}.py"]
        shown = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
        if shown.returncode:
            return []
        source = shown.stdout.replace("dkdpp.cluster", "released")
        source = source.replace("dkdpp.kron.grid", "dkdpp.numeric.arrays")
        (folder / f"released/{module}.py").write_text(source)
    return ["released"]


async def _serve(address: str, count: int) -> None:
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": "."}
    workers = [await Worker(address, nthreads=1, memory_limit=0, **options) for _ in range(count)]
    await workers[0].finished()


if __name__ == "__main__":
    asyncio.run(_serve(sys.argv[1], int(sys.argv[2])))
