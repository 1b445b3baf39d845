"""Where compiled kernels are kept between processes.

Numba's own cache needs a folder that it can write to, even to read from it. So kernels that were
compiled ahead of time, by `python -m dkdpp.precompile`, lie in a folder of the installation, which
is tried first.
"""

import hashlib
import pickle
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path

from numba.core import caching

from dkdpp.errors import DkdppWarning

PACKAGE = Path(__file__).resolve().parent.parent
SHIPPED = PACKAGE / "__compiled__"

_UNREADABLE = OSError, EOFError, pickle.UnpicklingError, ImportError, AttributeError


class KernelCache(caching.NullCache):
    """The cache of one function. A folder that fails costs time, and never stops a query."""

    shipping = False
    """Whether this process is filling the installation's folder."""

    def __init__(self, function: Callable[..., object]) -> None:
        self._function = function

    def load_overload(self, signature: object, context: object) -> object:
        for place in self._places:
            with suppress(*_UNREADABLE):
                if (found := place.load_overload(signature, context)) is not None:
                    return found
        return None

    def save_overload(self, signature: object, compiled: object) -> None:
        if self.shipping:
            _ShippedCache(self._function).save_overload(signature, compiled)
            return
        try:
            place = caching.FunctionCache(self._function)
            try:
                place.save_overload(signature, compiled)
            except _UNREADABLE:  # Perhaps the index is damaged, or is from another release.
                place.flush()
                place.save_overload(signature, compiled)
        except (OSError, RuntimeError):
            _warn_once()

    @cached_property
    def _places(self) -> list[caching.FunctionCache]:
        places: list[caching.FunctionCache] = []
        if SHIPPED.is_dir():
            places.append(_ShippedCache(self._function))
        if not self.shipping:
            with suppress(RuntimeError):  # No folder is writable.
                places.append(caching.FunctionCache(self._function))
        return places


class _ShippedLocator:
    """Tells Numba where a function's files lie in the installation, and when they are stale."""

    def __init__(self, function: Callable[..., object], path: str) -> None:
        self._function, self._py_file = function, path

    @classmethod
    def from_function(cls, function: Callable[..., object], path: str) -> "_ShippedLocator":
        return cls(function, path)

    def get_cache_path(self) -> str:
        return str(SHIPPED / self._function.__module__)

    def ensure_cache_path(self) -> None:
        Path(self.get_cache_path()).mkdir(parents=True, exist_ok=True)

    def get_disambiguator(self) -> str:
        return str(self._function.__code__.co_firstlineno)

    def get_source_stamp(self) -> bytes:
        return _source_digest()


class _ShippedFormat(caching.CompileResultCacheImpl):
    _locator_classes = [_ShippedLocator]  # noqa: RUF012


class _ShippedCache(caching.FunctionCache):
    _impl_class = _ShippedFormat


@cache
def _source_digest() -> bytes:
    """Of the whole package, because a kernel holds copies of helpers from other files."""
    sources = sorted(PACKAGE.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).digest()


@cache
def _warn_once() -> None:
    warnings.warn(
        "dkdpp cannot write its compiled code to the installation or to a cache folder, which are "
        "read-only or full, so every process compiles it again for some seconds. Set "
        "NUMBA_CACHE_DIR to a writable folder that lasts; or run `python -m dkdpp.precompile` "
        "as the owner of the installation, on this kind of processor.",
        DkdppWarning,
        stacklevel=2,
    )
