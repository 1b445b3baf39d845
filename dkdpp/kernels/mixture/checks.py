"""Check the arrays that a mixture is built from."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dkdpp.errors import InputError
from dkdpp.kernels.base import Parameters
from dkdpp.kernels.limits import MAX_DECADES
from dkdpp.numeric.jit import frozen

LARGEST_LOG_W = MAX_DECADES * math.log(10)
LARGEST_SQUARE = 1e12
"""The largest ‖u_b‖². Beyond it, rounding would swamp the I in I + Uᵀ U."""

_AXES = {
    "weights": ("components",),
    "log_w": ("bundles", "components"),
    "u": ("bundles", "rank"),
    "bundle_of": ("items",),
    "mode_weights": ("bundles", "modes"),
    "item_chances": ("items", "modes"),
}
_SUM_TOLERANCE = 1e-6


def checked_parameters(given: Mapping[str, ArrayLike]) -> Parameters:
    """Read-only copies of the six arrays, if they define a distribution."""
    arrays = _shaped(given)
    bundle_of, log_w, u = arrays["bundle_of"], arrays["log_w"], arrays["u"]
    if not np.array_equal(np.unique(bundle_of), np.arange(len(log_w))):
        raise _invalid("bundle_of", f"use each number from 0 to {len(log_w) - 1:,}, and no other")
    for name in ("weights", "mode_weights"):
        sums = arrays[name].sum(axis=-1)
        if not (arrays[name].min() >= 0 and np.abs(sums - 1).max() <= _SUM_TOLERANCE):
            raise _invalid(name, "be probabilities that add up to 1")
    if not -LARGEST_LOG_W <= log_w.min() <= log_w.max() <= LARGEST_LOG_W:
        raise _invalid("log_w", f"lie between -{LARGEST_LOG_W:.0f} and {LARGEST_LOG_W:.0f}")
    if not np.einsum("bj,bj->b", u, u).max() <= LARGEST_SQUARE:
        raise _invalid("u", f"have finite rows, no longer than {math.sqrt(LARGEST_SQUARE):g}")
    chances, alone = arrays["item_chances"], np.bincount(bundle_of)[bundle_of] == 1
    usable = (chances >= 10.0**-MAX_DECADES) & (chances < 1)
    if not np.where(alone[:, None], chances == 1, usable).all():
        raise _invalid("item_chances", "be 1 for a bundle's only item, and else between 0 and 1")
    return arrays


def _shaped(given: Mapping[str, ArrayLike]) -> Parameters:
    """The arrays in their own types, if their shapes agree."""
    arrays: dict[str, NDArray] = {}
    lengths: dict[str, int] = {}
    for name, axes in _AXES.items():
        if name not in given:
            raise _invalid(name, "be given")
        kinds, dtype = ("iu", np.int64) if name == "bundle_of" else ("iuf", np.float64)
        try:
            array = np.asarray(given[name])
        except ValueError:
            raise _invalid(name, "not be ragged") from None
        if array.dtype.kind not in kinds:
            raise _invalid(name, f"hold {'whole' if name == 'bundle_of' else 'real'} numbers")
        if array.ndim != len(axes):
            raise _invalid(name, f"have the shape ({', '.join(axes)}), not {array.shape}")
        for axis, length in zip(axes, array.shape, strict=True):
            if length != lengths.setdefault(axis, length):
                raise _invalid(name, f"have {lengths[axis]:,} for {axis}, not {length:,}")
            if length == 0 and axis != "rank":
                raise _invalid(name, f"have one or more {axis}")
        (arrays[name],) = frozen(array.astype(dtype, order="C"))
    return arrays


def _invalid(name: str, demand: str) -> InputError:
    return InputError(
        f"The mixture's {name} must {demand}. Fit the model again, or mend that array."
    )
