"""The one way in which dkdpp compiles a function."""

import gc
from collections.abc import Callable
from typing import Any, TypeVar, TypeVarTuple, cast

import numba
import numpy as np
from numba.core import types
from numba.core.registry import CPUDispatcher

from dkdpp.numeric.cache import KernelCache
from dkdpp.numeric.helpers import Helper
from dkdpp.signals import holding_signals

Arrays = TypeVarTuple("Arrays")
F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {
    "nopython": True,
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    # Left unsaid, these would pass to a helper from whichever kernel happened to call it first.
    "fastmath": False,
    "forceinline": False,
    "_nrt": True,
}


def jit(function: F) -> F:
    """Compile with Numba: free of the GIL, and cached on disk.

    Dask supplies the threads, so no kernel starts any of its own.
    """
    return _compile(function)


def inline(function: F) -> F:
    """Compile a small helper into each kernel that calls it."""
    return _compile(function, forceinline=True)


def loops(function: F) -> F:
    """Like `jit`, for plain loops over arrays that the caller has allocated.

    The compiler may reorder sums, so that they use vector instructions. The function cannot
    create or return an array; in exchange it counts no references, and compiles sooner.
    """
    return _compile(function, fastmath={"reassoc", "contract"}, _nrt=False)


def frozen(*arrays: *Arrays) -> tuple[*Arrays]:
    """Read-only views. Arrays off the network are read-only, and each mix would compile anew."""
    views = list(map(np.ascontiguousarray, arrays))
    for place, array in enumerate(views):
        if array.flags.writeable:
            views[place] = array.view()
            views[place].setflags(write=False)
    return cast("tuple[*Arrays]", tuple(views))


def _compile(function: F, **options: object) -> F:
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]  # Set from the environment.
        return function
    return cast(F, _Kernel(function, _OPTIONS | options))


class _Kernel(CPUDispatcher):
    """A function that Python calls as machine code, and that other kernels call as a `Helper`."""

    def __init__(self, function: Callable[..., object], options: dict[str, object]) -> None:
        super().__init__(function, targetoptions=options)
        self._cache, self._helper = KernelCache(function), Helper(function, options)

    def compile(self, signature: Any) -> Callable[..., object]:
        """Compile or load, with no signal and no collection of garbage in the meantime.

        A signal's exception would leave LLVM's objects half made, which can crash the process.
        Collecting would take a tenth of the time.
        """
        collecting = gc.isenabled()
        gc.disable()
        try:
            with holding_signals():
                return super().compile(signature)
        finally:
            if collecting:
                gc.enable()

    @property
    def _numba_type_(self) -> types.Dispatcher:
        return types.Dispatcher(self._helper)

    def __reduce__(self) -> str:  # type: ignore[override]
        """Pickle by name, so that a worker uses its own copy, with the cache."""
        return self.py_func.__qualname__
