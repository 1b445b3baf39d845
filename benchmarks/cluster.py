"""A fit across hosts: its factors, its traffic, and an estimate for a far larger cluster.

The scheduler, two workers and the driver each get a network namespace. A bridge in a fifth joins
them, and nothing leads out. This needs Linux, iproute2 and root. The data are synthetic.
"""

import json
import math
import os
import secrets
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from distributed import Client, wait
from scipy import sparse

import dkdpp
from benchmarks.harness import ROOT, Row, best_of
from dkdpp.cluster.executor import Executor
from dkdpp.cluster.pieces import Pieces, Recipe

SIZES = (50_000, 500_000, 5_000_000)
SHAPE = (100, 100)
SUBSET = 10
WARM_UP, TIMED = 1, 3
SETTINGS: dict[str, Any] = {
    "shape": SHAPE,
    "layout": "order",
    "method": "krk",
    "max_iter": WARM_UP + TIMED,
    "tol": 0,
    "rng": 0,
}

HOSTS = {"scheduler": "10.0.0.1", "one": "10.0.0.2", "two": "10.0.0.3", "driver": "10.0.0.4"}
SCHEDULER = f"tcp://{HOSTS['scheduler']}:8786"
PATIENCE = 900

# The cluster of the estimate, with workers as deploy/ makes them.
BILLION, WORKERS, THREADS, BITS_A_SECOND = 10**9, 100, 2, 1e9
SHARDS = 16_384
PIECE_BYTES = BILLION * (4 * SUBSET + 24) / SHARDS
MATRIX_BYTES = 8 * sum(size**2 for size in SHAPE)


class NoNamespacesError(Exception):
    """This machine, or this user, cannot make network namespaces."""


def rows() -> Iterator[Row]:
    try:
        fits, costs = measure(SIZES, with_costs=True)
    except NoNamespacesError as error:
        yield Row("A fit across network namespaces", f"not run: {error}")
        return
    gap = max(fit["gap"] for fit in fits)
    yield Row(
        "Factors across four namespaces, against threads", f"{gap:.1e}", "≤ 1e-9", gap <= 1e-9
    )
    for size, fit in zip(SIZES, fits, strict=True):
        yield Row(
            f"Sent by all hosts in an iteration, {size:,} synthetic subsets",
            f"{fit['bytes'] / 1e3:,.0f} kB in {fit['seconds']:.2f} s",
        )
    growth = fits[-1]["bytes"] / fits[0]["bytes"]
    what = f"Bytes an iteration, for {SIZES[-1] // SIZES[0]} times the subsets"
    yield Row(what, f"{growth:.2f}×", "no growth: ≤ 1.1×", growth <= 1.1)
    yield Row("Sent while a task only sleeps: heartbeats", f"{costs.pop('idle') / 1e3:.0f} kB/s")

    subset = fits[-1]["cpu"] / len(SHAPE) / SIZES[-1]
    yield Row(f"A pass, for a subset of {SUBSET} items", f"{subset * 1e6:.2f} µs of one core")
    yield Row("A task of a pass, with no work in it", f"{costs['task'] * 1e3:.1f} ms")
    transfer = f"{costs['transfer'] * 1e3:.1f} ms"
    yield Row(f"A transfer of {MATRIX_BYTES // 1000} kB between workers", transfer)
    parts = estimate(subset, **costs)
    yield Row(
        f"ESTIMATE, not run: a pass over a billion subsets, {WORKERS} workers of {THREADS} threads",
        f"{sum(parts.values()):.0f} s ({', '.join(f'{s:.1f} s {n}' for n, s in parts.items())})",
    )


def estimate(subset: float, task: float, transfer: float, tasks_a_shard: float) -> dict[str, float]:
    """The seconds of one pass, in parts that are taken not to overlap."""
    threads = WORKERS * THREADS
    leaves = 2 ** math.ceil(math.log2(2 * threads))
    tasks = max(tasks_a_shard * SHARDS, leaves * 8 / 7)
    # At worst one worker serves the factors to all, and each level of the sum fetches seven parts.
    transfers = WORKERS + 7 * math.ceil(math.log(tasks, 8))
    return {
        "computing": subset * BILLION / threads,
        "scheduling": task * tasks,
        "transfers": (transfer + 8 * MATRIX_BYTES / BITS_A_SECOND) * transfers,
    }


def measure(sizes: Sequence[int], *, with_costs: bool) -> tuple[list[dict], dict[str, float]]:
    """For each number of subsets, an iteration's costs and the factors' gap to those on threads."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        prefix = stack.enter_context(_network())

        def start(host: str, *arguments: str) -> subprocess.Popen:
            command = ["ip", "netns", "exec", prefix + host, sys.executable, "-m", *arguments]
            return stack.enter_context(_process(command, folder / f"{host}.log"))

        def serve(host: str, *arguments: str) -> int:
            where = [f"--host={HOSTS[host]}", f"--dashboard-address={HOSTS[host]}:8787"]
            return start(host, "dask", *arguments, "--no-dashboard", *where).pid

        stores = [str(folder / f"{size}.zarr") for size in sizes]
        data = [dkdpp.prepare(_synthetic(n), store) for n, store in zip(sizes, stores, strict=True)]
        expected = [dkdpp.fit(subsets, **SETTINGS).factors for subsets in data]
        worker = ["worker", SCHEDULER, "--no-nanny", "--nthreads=1", "--memory-limit=4GiB"]
        pids = [serve("scheduler", "scheduler"), serve("one", *worker), serve("two", *worker)]
        order = {"stores": stores, "pids": pids, "with_costs": with_costs}
        result = folder / "result.json"
        if start("driver", "benchmarks.cluster", json.dumps(order), str(result)).wait(PATIENCE):
            raise RuntimeError("\n".join(log.read_text()[-3000:] for log in folder.glob("*.log")))
        fits, costs = json.loads(result.read_text())
    for fit, factors in zip(fits, expected, strict=True):
        pairs = zip(fit.pop("factors"), factors, strict=True)
        fit["gap"] = float(np.max([np.abs(a - b).max() / np.abs(b).max() for a, b in pairs]))
    return fits, costs


def _synthetic(count: int) -> sparse.csr_array:
    """Subsets with one random item from each tenth of the catalogue."""
    width = math.prod(SHAPE) // SUBSET
    members = np.random.default_rng(0).integers(width, size=(count, SUBSET), dtype=np.int32)
    members += width * np.arange(SUBSET, dtype=np.int32)
    parts = np.ones(members.size, np.bool_), members.ravel(), SUBSET * np.arange(count + 1)
    return sparse.csr_array(parts, shape=(count, math.prod(SHAPE)))


@contextmanager
def _network() -> Iterator[str]:
    """Make a namespace for each host, and give the prefix of their names."""

    def ip(command: str) -> None:
        done = subprocess.run(["ip", *command.split()], capture_output=True, text=True)
        if done.returncode:
            raise NoNamespacesError(f"`ip {command}` failed: {' '.join(done.stderr.split())}")

    if sys.platform != "linux" or not shutil.which("ip"):
        raise NoNamespacesError("it needs Linux with iproute2")
    prefix = f"dkdpp-{secrets.token_hex(4)}-"
    with ExitStack() as stack:
        for name in ("switch", *HOSTS):
            ip(f"netns add {prefix}{name}")
            stack.callback(ip, f"netns delete {prefix}{name}")
        ip(f"-n {prefix}switch link add name br0 up type bridge")
        for host, address in HOSTS.items():
            inside = f"-n {prefix}{host}"
            ip(f"{inside} link add eth0 type veth peer name to-{host} netns {prefix}switch")
            ip(f"-n {prefix}switch link set to-{host} master br0 up")
            ip(f"{inside} address add {address}/24 dev eth0")
            ip(f"{inside} link set eth0 up")
            ip(f"{inside} link set lo up")
        yield prefix


@contextmanager
def _process(command: list[str], log: Path) -> Iterator[subprocess.Popen]:
    environment = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(log.parent)}
    with log.open("w") as file:
        process = subprocess.Popen(command, cwd=ROOT, env=environment, stdout=file, stderr=file)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def _drive(stores: list[str], pids: list[int], with_costs: bool) -> tuple[list[dict], dict]:
    """What runs in the driver's namespace. `pids` are those of the other hosts' processes."""
    with Client(SCHEDULER, timeout=120) as client:
        client.wait_for_workers(2, timeout=120)
        fits = [_fit(store, pids) for store in stores]
        return fits, _costs(client, pids) if with_costs else {}


def _fit(store: str, pids: list[int]) -> dict[str, Any]:
    marks = []

    def mark(_: object) -> None:
        cpu = sum(sum(psutil.Process(pid).cpu_times()[:2]) for pid in pids[1:])
        marks.append([_sent(pids), time.perf_counter(), cpu])

    model = dkdpp.fit(dkdpp.read_subsets(store), callback=mark, **SETTINGS)
    sent, seconds, cpu = np.subtract(marks[-1], marks[WARM_UP - 1]) / TIMED
    factors = [factor.tolist() for factor in model.factors]
    return {"bytes": sent, "seconds": seconds, "cpu": cpu, "factors": factors}


def _sent(pids: list[int]) -> int:
    """The bytes that have left this host and those, by the kernel's count: headers and all."""
    tables = [Path(f"/proc/{pid}/net/dev").read_text() for pid in [os.getpid(), *pids]]
    return sum(int(table.partition("eth0:")[2].split()[8]) for table in tables)


def _costs(client: Client, pids: list[int]) -> dict[str, float]:
    def tasks_so_far() -> int:
        return client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)

    sent, began = _sent(pids), time.perf_counter()
    Executor(client).result(client.submit(time.sleep, 3))
    idle = (_sent(pids) - sent) / (time.perf_counter() - began)

    # A sixteenth of the graph of a pass over a billion subsets, on empty pieces.
    shards = SHARDS // 16
    with Pieces(Executor(client), [Recipe(int)] * shards, "hold", shards * PIECE_BYTES) as pieces:
        empty_pass = partial(pieces.sum, lambda _: np.zeros(1))
        empty_pass()
        before = tasks_so_far()
        seconds = best_of(empty_pass, 3)
        tasks = (tasks_so_far() - before) / 3

    matrices = np.random.default_rng(0).random(MATRIX_BYTES // 8)
    for worker in [*client.nthreads()] * 20:
        matrices = client.submit(np.negative, matrices, workers=[worker], pure=False)
    wait(matrices)
    logs = client.run(lambda dask_worker: list(dask_worker.transfer_incoming_log)[-19:])
    transfer = float(np.median([entry["duration"] for log in logs.values() for entry in log]))
    return {
        "idle": idle,
        "task": seconds / tasks,
        "transfer": transfer,
        "tasks_a_shard": tasks / shards,
    }


if __name__ == "__main__":
    Path(sys.argv[2]).write_text(json.dumps(_drive(**json.loads(sys.argv[1]))))
