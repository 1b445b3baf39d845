"""Temporary folders that outlive neither their owner nor, for long, a killed process."""

import os
import shutil
import socket
import tempfile
import weakref
from hashlib import blake2b
from pathlib import Path

import psutil


class TemporaryFolder:
    """A private folder, removed when this object is collected or the process exits.

    It lies in Dask's ``temporary-directory`` if that is set, else in the system's. Its name holds
    its owner's process number, so that a later process can sweep it if the owner was killed.
    """

    def __init__(self) -> None:
        import dask

        parent = Path(dask.config.get("temporary-directory", None) or tempfile.gettempdir())
        parent.mkdir(parents=True, exist_ok=True)
        prefix = f"dkdpp-{_process_space()}-"
        for folder in parent.glob(f"{prefix}*-*"):
            owner = folder.name.removeprefix(prefix).partition("-")[0]
            if owner.isdecimal() and not psutil.pid_exists(int(owner)):
                shutil.rmtree(folder, ignore_errors=True)
        self.path = Path(tempfile.mkdtemp(prefix=f"{prefix}{os.getpid()}-", dir=parent))
        self._finalizer = weakref.finalize(self, _remove, self.path, os.getpid())

    def remove(self) -> None:
        """Remove the folder now."""
        self._finalizer()

    def __reduce__(self) -> tuple[type[Path], tuple[Path]]:
        # A copy in another process names the folder, but does not own it.
        return Path, (self.path,)


def _remove(path: Path, owner: int) -> None:
    if os.getpid() == owner:
        shutil.rmtree(path, ignore_errors=True)


def _process_space() -> str:
    """Names the host and container, as a process number means nothing outside them."""
    namespace = Path("/proc/self/ns/pid")
    number = namespace.stat().st_ino if namespace.exists() else 0
    return blake2b(f"{socket.gethostname()} {number}".encode(), digest_size=4).hexdigest()
