"""The first release, taken from git's history, to be timed beside today's code."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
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
    command = [sys.executable, "-c", "import json, time, numpy, dkdpp" + code]
    environment = os.environ | settings | {"PYTHONPATH": str(source)}
    return json.loads(subprocess.check_output(command, cwd=folder or source, env=environment))
