"""The one way in which dkdpp compiles a function."""

from collections.abc import Callable
from typing import Any, TypeVar, TypeVarTuple, cast

import numba
import numpy as np

Arrays = TypeVarTuple("Arrays")
F = TypeVar("F", bound=Callable[..., Any])

integer = cast(Callable[[int], int], np.int64)
"""Wraps a counter's first value. For a bare 0, Numba would compile each callee a second time."""


def jit(function: F) -> F:
    """Compile with Numba: free of the GIL, and cached on disk where a folder is writable.

    Dask supplies the threads, so no kernel starts any of its own.
    """
    return _compile(function)


def loops(function: F) -> F:
    """Like `jit`, for plain loops over arrays that the caller has allocated.

    The compiler may reorder sums, so that they use vector instructions. The function cannot
    create or return an array; in exchange it counts no references, and compiles sooner.
    """
    return _compile(function, fastmath={"reassoc", "contract"}, _nrt=False)


def _compile(function: F, **options: Any) -> F:
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # A read-only installation with a read-only home.
        return cast(F, numba.njit(**options)(function))


def inline(function: F) -> F:
    """Compile a small helper into each kernel that calls it."""
    return cast(F, numba.njit(forceinline=True, error_model="numpy")(function))


def inner_loops(function: F) -> F:
    """A part of a `loops` function. Python must not call it: it has no entry point for that."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "error_model": "numpy"}
    return cast(F, numba.njit(fastmath={"reassoc", "contract"}, _nrt=False, **options)(function))


def frozen(*arrays: *Arrays) -> tuple[*Arrays]:
    """Read-only views. Arrays off the network are read-only, and each mix would compile anew."""
    views = [np.ascontiguousarray(array).view() for array in arrays]
    for view in views:
        view.setflags(write=False)
    return cast("tuple[*Arrays]", tuple(views))
