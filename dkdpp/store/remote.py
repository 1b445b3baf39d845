"""What fsspec needs in order to be trusted: errors that show, and files that retry."""

import io
import shutil
from pathlib import Path
from typing import IO, TYPE_CHECKING, Literal

import fsspec
from fsspec import AbstractFileSystem

from dkdpp.errors import InputError
from dkdpp.store.faults import ABSENT, RETRY_SECONDS, attempt

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

_BLOCK_BYTES = 2**20


def file_system(url: str) -> tuple[AbstractFileSystem, str]:
    """The file system behind a URL, with nothing cached, and the path within it."""
    is_s3 = url.startswith("s3://")
    options = {}
    if is_s3:  # `attempt` repeats requests. Two more layers of retries would multiply its wait.
        configured = fsspec.config.conf.get("s3", {}).get("config_kwargs", {})
        options["config_kwargs"] = {"retries": {"total_max_attempts": 1}} | configured
    try:
        fs, path = fsspec.url_to_fs(url, **options)
    except (ImportError, ValueError) as error:
        raise InputError(
            f"Cannot read or write {url}: {error}. Check the URL, and install its fsspec package "
            "(for s3://, dkdpp[s3])."
        ) from None
    if is_s3:
        fs.retries = 1
    fs.invalidate_cache()  # Other processes write here too.
    return fs, path


def kind_at(fs: AbstractFileSystem, path: str) -> Literal["file", "directory"] | None:
    """What is at a path. fsspec's own `isfile` and `exists` take any failure for "nothing"."""
    try:
        return "directory" if fs.info(path)["type"] == "directory" else "file"
    except ABSENT:
        return None


def holds_object(fs: AbstractFileSystem, folder: str) -> bool:
    """Whether any object lies under a prefix. Some servers go on listing one that is emptied."""
    entries = _entries(fs, folder)
    return not all(entries.values()) or any(holds_object(fs, name) for name in entries)


def occupied_names(fs: AbstractFileSystem, folder: str) -> list[str]:
    """The names of the objects in a folder, and of the folders in it that hold any."""
    return [
        name.rpartition("/")[2]
        for name, is_folder in _entries(fs, folder).items()
        if not is_folder or holds_object(fs, name)
    ]


def _entries(fs: AbstractFileSystem, folder: str) -> dict[str, bool]:
    """The paths in a folder, and whether each is a folder. A key ending in "/" only marks one."""
    try:
        listing = fs.ls(folder, detail=True)
    except ABSENT:
        return {}
    entries = {
        entry["name"].rstrip("/"): entry["type"] == "directory" or entry["name"].endswith("/")
        for entry in listing
    }
    entries.pop(folder.rstrip("/"), None)
    return entries


def download(url: str, target: Path) -> None:
    """Copy what a web server sends to a local file, starting again if the transfer breaks."""
    from aiohttp import ClientTimeout

    # aiohttp's default would limit the whole transfer, however well it goes.
    timeout = ClientTimeout(total=None, sock_connect=RETRY_SECONDS, sock_read=RETRY_SECONDS)
    web = fsspec.filesystem("http", timeout=timeout)

    def copy() -> None:
        with web.open(url, "rb", block_size=0) as stream:
            file.seek(0)
            file.truncate()
            shutil.copyfileobj(stream, file)

    with target.open("wb") as file:
        attempt("read", url, copy)


def open_remote(fs: AbstractFileSystem, path: str, url: str) -> IO[bytes]:
    """Open a remote file for reading. Each read is retried, and fails with a `StorageError`."""
    return io.BufferedReader(_RemoteFile(fs, path, url))


class _RemoteFile(io.RawIOBase):
    def __init__(self, fs: AbstractFileSystem, path: str, url: str) -> None:
        self._url = url
        self._file = attempt("read", url, lambda: fs.open(path, "rb", block_size=_BLOCK_BYTES))

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._file.seek(offset, whence)
        return int(self._file.tell())

    def readinto(self, buffer: "WriteableBuffer") -> int:
        view, start = memoryview(buffer).cast("B"), self._file.tell()

        def read() -> bytes:
            self._file.seek(start)
            return bytes(self._file.read(len(view)))

        content = attempt("read", self._url, read)
        view[: len(content)] = content
        return len(content)

    def close(self) -> None:
        if hasattr(
            self, "_file"
        ):  # A file that failed to open is closed too, when it is collected.
            self._file.close()
        super().close()
