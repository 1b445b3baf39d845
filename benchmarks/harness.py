"""What the benchmarks share: a row of results, timing, and the memory of a process."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent

# A child starts with its parent's peak memory on Linux, so a small process stands between them.
_LAUNCHER = """
import resource, subprocess, sys
status = subprocess.call(sys.argv[1:])
print("\\n", resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, end="")
sys.exit(status)
"""


@dataclass(frozen=True)
class Row:
    """One result. `holds` is None for a figure that has no target."""

    what: str
    measured: str
    target: str = ""
    holds: bool | None = None


@dataclass(frozen=True)
class Usage:
    seconds: float
    peak_bytes: int
    stdout: str


def best_of(function: Callable[[], object], repeats: int) -> float:
    """The seconds of the quickest of several calls."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        function()
        times.append(time.perf_counter() - began)
    return min(times)


def measure_process(argv: Sequence[object]) -> Usage:
    """Run a command to its end. The peak is the resident memory of its largest process."""
    began = time.perf_counter()
    command = [sys.executable, "-S", "-c", _LAUNCHER, *map(str, argv)]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, check=False)
    if done.returncode:
        raise RuntimeError(f"{argv} exited {done.returncode}:\n{done.stderr[-4000:]}")
    stdout, _, peak = done.stdout.rpartition("\n")
    unit = 1 if sys.platform == "darwin" else 1024
    return Usage(time.perf_counter() - began, int(peak) * unit, stdout)


def shared_data() -> Path | None:
    """The folder of public data sets, if it is there."""
    folder = Path(os.environ.get("DKDPP_DATA", ROOT.parent / "shared" / "data"))
    return folder.resolve() if folder.is_dir() else None
