"""A folder on a local disk or behind an fsspec URL."""

import contextlib
import hashlib
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import fsspec
from zarr.abc.store import Store
from zarr.storage import FsspecStore, LocalStore

from dkdpp.errors import InputError

PARTIAL = ".partial"
"""The ending of whatever is still being written."""


class Place:
    """A location that means the same in every process: an absolute path or a URL."""

    def __init__(self, location: "str | os.PathLike[str] | Place") -> None:
        if not isinstance(location, str | os.PathLike | Place) or not str(location):
            raise InputError(f"Expected a path or a URL, not {location!r:.60}.")
        text = os.fspath(location) if isinstance(location, os.PathLike) else str(location)
        text = text.removeprefix("file://")
        self.is_local = "://" not in text
        self.url = os.path.abspath(os.path.expanduser(text)) if self.is_local else text.rstrip("/")

    def __str__(self) -> str:
        return self.url

    def __repr__(self) -> str:
        return f"Place({self.url!r})"

    def __truediv__(self, name: str) -> "Place":
        return Place(f"{self.url}/{name}")

    def exists(self) -> bool:
        """Whether a file or a folder is here."""
        fs, path = self._open()
        return bool(fs.exists(path))

    def is_file(self) -> bool:
        """Whether a file is here."""
        fs, path = self._open()
        return bool(fs.isfile(path))

    def names(self) -> list[str]:
        """The sorted names in this folder; none if it does not exist."""
        fs, path = self._open()
        try:
            entries = [entry.rstrip("/") for entry in fs.ls(path, detail=False)]
        except FileNotFoundError:
            return []
        return sorted(entry.rpartition("/")[2] for entry in entries if entry != path)

    def read(self) -> bytes:
        """The bytes of this file."""
        fs, path = self._open()
        return bytes(fs.cat_file(path))

    def signature(self) -> bytes:
        """A digest of this file's size and first megabyte."""
        fs, path = self._open()
        head = fs.cat_file(path, 0, min(size := fs.size(path), 2**20))
        return hashlib.sha256(b"%d %b" % (size, head)).digest()

    def write(self, content: bytes) -> None:
        """Replace this file, atomically and durably."""
        if not self.is_local:
            fs, path = self._open()
            fs.pipe_file(path, content)
            return
        target = Path(self.url)
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.with_name(f"{target.name}.{secrets.token_hex(4)}{PARTIAL}")
        try:
            draft.write_bytes(content)
            _sync(draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
        _sync(target.parent)

    def remove(self) -> None:
        """Delete this file or folder, if it is there."""
        with contextlib.suppress(FileNotFoundError):
            if not self.is_local:
                fs, path = self._open()
                fs.rm(fs.find(path) or path)
            elif os.path.isdir(self.url):
                shutil.rmtree(self.url)
            else:
                os.unlink(self.url)

    def sync(self) -> None:
        """Make this folder's contents survive a power cut. Object stores need no help."""
        if self.is_local:
            for path in [*Path(self.url).rglob("*"), Path(self.url), Path(self.url).parent]:
                _sync(path)

    @contextlib.contextmanager
    def appearing_whole(self) -> Iterator["Place"]:
        """Give a place to write to. A new local folder takes its name only on success."""
        if not self.is_local or self.exists():
            yield self
            return
        target = Path(self.url)
        draft = Place(target.with_name(f".{target.name}.{secrets.token_hex(4)}{PARTIAL}"))
        try:
            yield draft
            os.rename(draft.url, target)
            _sync(target.parent)
        finally:
            draft.remove()

    def zarr_store(self, *, read_only: bool) -> Store:
        """This folder as Zarr opens it."""
        if self.is_local:
            return LocalStore(self.url, read_only=read_only)
        return FsspecStore.from_url(self.url, read_only=read_only)

    def _open(self) -> tuple[Any, str]:
        if self.is_local:
            return fsspec.filesystem("file"), self.url
        try:
            fs, path = fsspec.core.url_to_fs(self.url)
        except (ImportError, ValueError) as error:
            raise InputError(
                f"Cannot open {self}: {error}. Check the URL, and install its fsspec package "
                "(for s3://, dkdpp's extra 's3')."
            ) from None
        fs.invalidate_cache()  # Other processes write here too.
        return fs, path


def _sync(path: Path) -> None:
    if os.name == "nt":  # Windows syncs neither folders nor files opened for reading.
        return
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
