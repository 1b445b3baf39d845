"""The first release, taken from git's history, to be timed beside today's code."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from benchmarks.harness import ROOT

RELEASE = "f68f4f5"
ABSENT = f"not measured: git's history lacks {RELEASE}"


@contextmanager
def released_source() -> Iterator[Path | None]:
    """A folder that holds the release's package; None if this checkout lacks that commit."""
    command = ["git", "archive", RELEASE, "dkdpp"]
    archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=False)
    if archive.returncode:
        yield None
        return
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        yield Path(folder)


def printed(code: str, source: Path, folder: Path | None = None, **settings: str) -> list[float]:
    """The list that the code prints, in a process that imports dkdpp from `source`."""
    with _started(code, source, folder, **settings) as process:
        output = process.communicate()[0]
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, process.args, output)
    return json.loads(output)


def in_turns(code: str, sources: Sequence[Path], rounds: int) -> list[list[float]]:
    """For each round, what the code's `measure()` gives under each source.

    The processes live side by side and take short turns, so a slow spell hits them alike.
    """
    serving = code + "\nmeasure()\nwhile input():\n    print(measure(), flush=True)"
    with ExitStack() as stack:
        processes = [stack.enter_context(_started(serving, source)) for source in sources]

        def turn(process: "subprocess.Popen[str]") -> float:
            print("go", file=process.stdin, flush=True)
            return float(process.stdout.readline())

        results = [[turn(process) for process in processes] for _ in range(rounds + 1)]
        for process in processes:
            process.communicate("\n")
    return results[1:]  # In the first round, another process may still have been starting.


def _started(
    code: str, source: Path, folder: Path | None = None, **settings: str
) -> "subprocess.Popen[str]":
    command = [sys.executable, "-c", "import json, time, numpy, dkdpp" + code]
    environment = os.environ | settings | {"PYTHONPATH": str(source)}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen(command, cwd=folder or source, env=environment, text=True, **pipes)
