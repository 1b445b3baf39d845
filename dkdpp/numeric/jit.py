"""The one way in which dkdpp compiles a function."""

from collections.abc import Callable
from typing import Any, TypeVar, TypeVarTuple, cast

import numba
import numpy as np

Arrays = TypeVarTuple("Arrays")
F = TypeVar("F", bound=Callable[..., Any])


def jit(function: F) -> F:
    """Compile with Numba: free of the GIL, and cached on disk where a folder is writable.

    Dask supplies the threads, so no kernel starts any of its own.
    """
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # A read-only installation with a read-only home.
        return cast(F, numba.njit(**options)(function))


def inline(function: F) -> F:
    """Compile a small helper into each kernel that calls it."""
    return cast(F, numba.njit(forceinline=True, error_model="numpy")(function))


def frozen(*arrays: *Arrays) -> tuple[*Arrays]:
    """Read-only views. Arrays off the network are read-only, and each mix would compile anew."""
    views = [np.ascontiguousarray(array).view() for array in arrays]
    for view in views:
        view.setflags(write=False)
    return cast("tuple[*Arrays]", tuple(views))
