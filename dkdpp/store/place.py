"""A folder on a local disk or behind an fsspec URL."""

import contextlib
import errno
import glob
import hashlib
import os
import re
import secrets
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import fsspec

from dkdpp.errors import InputError

_DRAFT = r"\.[0-9a-f]{8}\.partial"


def draft_name(name: str) -> str:
    """A fresh, hidden name for something that is still being written."""
    return f".{name}.{secrets.token_hex(4)}.partial"


def is_draft(name: str, of: str | None = None) -> bool:
    """Whether `draft_name` gave this name, for anything or for one thing."""
    return bool(re.fullmatch(rf"\.{'.*' if of is None else re.escape(of)}{_DRAFT}", name))


class Place:
    """A location that means the same in every process: an absolute path or a URL.

    Whatever the storage, a failure to reach it is an `OSError`.
    """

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
        with self._opened() as (fs, path):
            return bool(fs.exists(path))

    def is_file(self) -> bool:
        """Whether a file is here."""
        with self._opened() as (fs, path):
            return bool(fs.isfile(path))

    def names(self) -> list[str]:
        """The sorted names in this folder; none if it does not exist."""
        try:
            with self._opened() as (fs, path):
                # Unlike fsspec's listing, this one is not upset by entries that vanish under it.
                entries = os.listdir(path) if self.is_local else fs.ls(path, detail=False)
        except (FileNotFoundError, NotADirectoryError):
            return []
        entries = [entry.rstrip("/") for entry in entries]
        return sorted(entry.rpartition("/")[2] for entry in entries if entry != path)

    def read(self) -> bytes:
        """The bytes of this file."""
        with self._opened() as (fs, path):
            return bytes(fs.cat_file(path))

    def signature(self) -> bytes:
        """A digest of this file's size and first megabyte."""
        with self._opened() as (fs, path):
            head = fs.cat_file(path, 0, min(size := fs.size(path), 2**20))
        return hashlib.sha256(b"%d %b" % (size, head)).digest()

    def write(self, content: bytes) -> None:
        """Replace this file, atomically and durably."""
        folder, _, name = self.url.rpartition("/")
        Place(folder or "/").write_files({name: content})

    def write_files(self, files: Mapping[str, bytes]) -> None:
        """Replace files under this folder, each atomically and durably."""
        if not self.is_local:
            with self._opened() as (fs, path):
                fs.pipe({f"{path}/{name}": content for name, content in files.items()})
            return
        changed = set()
        for name, content in files.items():
            target = Path(self.url, name)
            changed |= {target.parent, *(p.parent for p in target.parents if not p.exists())}
            target.parent.mkdir(parents=True, exist_ok=True)
            draft = target.with_name(draft_name(target.name))
            try:
                draft.write_bytes(content)
                _sync(draft)
                draft.replace(target)
            finally:
                draft.unlink(missing_ok=True)
        for folder in changed:
            _sync(folder)

    def move(self, target: "Place") -> None:
        """Atomically replace the target by this file, on the same storage."""
        if self.is_local:
            os.replace(self.url, target.url)
            _sync(Path(target.url).parent)
            return
        with self._opened() as (fs, path), target._opened() as (_, target_path):
            fs.cp_file(path, target_path)
            fs.rm_file(path)

    def remove(self) -> None:
        """Delete this file or folder, if it is there."""
        with contextlib.suppress(FileNotFoundError), self._opened() as (fs, path):
            if self.is_local:
                (shutil.rmtree if os.path.isdir(path) else os.unlink)(path)
            elif glob.has_magic(path):  # A bulk removal would take it for a pattern.
                for file in fs.find(path):
                    fs.rm_file(file)
            else:
                fs.rm(path, recursive=True)

    def probe(self) -> None:
        """Raise the error that writing a folder here would meet, and leave nothing behind."""
        if self.is_local:
            path = Path(self.url)
            folder = next(p for p in (path, *path.parents) if os.path.lexists(p))
            if not folder.is_dir():
                raise NotADirectoryError(errno.ENOTDIR, f"{folder} is not a folder")
            tempfile.TemporaryFile(dir=folder).close()
            return
        draft = self / draft_name("probe")
        draft.write(b"")
        draft.remove()

    @contextlib.contextmanager
    def appearing_whole(self) -> Iterator["Place"]:
        """Give a place to write to. A new local folder takes its name only on success."""
        if not self.is_local or self.exists():
            yield self
            return
        target = Path(self.url)
        draft = Place(target.with_name(draft_name(target.name)))
        try:
            yield draft
            draft.move(self)
        finally:
            draft.remove()
        with contextlib.suppress(OSError):  # No other draft can take the name now.
            for name in os.listdir(target.parent):
                if is_draft(name, of=target.name):
                    Place(target.with_name(name)).remove()

    @contextlib.contextmanager
    def _opened(self) -> Iterator[tuple[Any, str]]:
        if self.is_local:
            yield fsspec.filesystem("file"), self.url
            return
        try:
            fs, path = fsspec.core.url_to_fs(self.url)
        except (ImportError, ValueError) as error:
            raise InputError(
                f"Cannot open {self}: {error}. Check the URL, and install its fsspec package "
                "(for s3://, dkdpp's extra 's3')."
            ) from None
        fs.invalidate_cache()  # Other processes write here too.
        try:
            yield fs, path
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            raise
        except Exception as error:  # Each storage library has errors of its own.
            raise _UnreachableError(
                f"Cannot reach {self}: {cause_of(error)}. Check the URL, the credentials and the "
                "network."
            ) from error


class _UnreachableError(OSError):
    """Remote storage has failed or refused. The library's own error is the cause."""


def cause_of(error: BaseException) -> str:
    """An error in a few words, to go inside a message."""
    while isinstance(error, _UnreachableError) and error.__cause__:
        error = error.__cause__
    text = getattr(error, "strerror", None) or str(error) or type(error).__name__
    return " ".join(text.split()).rstrip(".")


def _sync(path: Path) -> None:
    if os.name == "nt":  # Windows syncs neither folders nor files opened for reading.
        return
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # Some network mounts cannot.
            raise
    finally:
        os.close(descriptor)
