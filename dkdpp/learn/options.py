"""The settings of a fit, checked once and then passed around as one value."""

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from dkdpp.errors import InputError
from dkdpp.kernels.kronecker.grid import MAX_FACTOR_SIZE

METHODS = ("auto", "krk", "lbfgs", "joint", "picard", "em")
FULL_KERNEL = ("picard", "em")
LAYOUTS = ("auto", "order")
MAX_FACTORS = 32

MAX_ITER = 300
STOCHASTIC_MAX_ITER = 2000
TOL = 1e-5
_MAX_PRIOR = 1e15


@dataclass(frozen=True)
class Options:
    """The arguments of `fit` that decide its result, with their defaults filled in."""

    shape: tuple[int, ...] | None
    layout: str
    method: str
    step: float
    batch_size: int | None
    prior: float
    nonempty: bool
    validation: float
    max_iter: int
    tol: float


def checked_options(
    *,
    shape: Any = None,
    layout: Any = "auto",
    method: Any = "auto",
    step: Any = 1.0,
    batch_size: Any = None,
    prior: Any = None,
    nonempty: Any = False,
    validation: Any = None,
    max_iter: Any = None,
    tol: Any = None,
) -> Options:
    """Check the arguments of `fit`, alone and together."""
    one_of("layout", layout, LAYOUTS)
    one_of("method", method, METHODS)
    if batch_size is not None:
        batch_size = _whole("batch_size", batch_size, least=1)
        if method not in ("auto", "krk"):
            raise InputError(f"batch_size is for method 'krk', not {method!r}. Drop one of them.")
        method = "krk"
    takes_prior = method in ("auto", "lbfgs")
    prior = float(takes_prior) if prior is None else _number("prior", prior)
    if prior > _MAX_PRIOR:
        raise InputError(f"prior is a number of subsets, at most {_MAX_PRIOR:g}, not {prior:g}.")
    if prior and not takes_prior:
        raise InputError(
            "A prior needs method 'lbfgs' or 'auto', without batch_size; the other updates "
            "have no place for one. Leave out the prior, or change the method."
        )
    if (step := _number("step", step)) == 0:
        raise InputError("step must be above 0; 1 is always safe.")
    if step != 1 and method in ("lbfgs", "em"):
        raise InputError(f"Method {method!r} finds its own step sizes. Leave out step.")
    if (validation := 0.0 if validation is None else _number("validation", validation)) >= 1:
        raise InputError(f"validation is a fraction below 1, such as 0.1, not {validation:g}.")
    if max_iter is None:
        max_iter = STOCHASTIC_MAX_ITER if batch_size else MAX_ITER
    shape = None if shape is None else _shape(shape)
    if method == "joint" and shape is not None and len(shape) != 2:
        raise InputError("Method 'joint' needs two factors. Change the shape, or use 'krk'.")
    return Options(
        shape=shape,
        layout=layout,
        method=method,
        step=step,
        batch_size=batch_size,
        prior=prior,
        nonempty=_flag("nonempty", nonempty),
        validation=validation,
        max_iter=_whole("max_iter", max_iter, least=0),
        tol=TOL if tol is None else _number("tol", tol),
    )


def one_of(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r:.60}.")


def shape_text(shape: tuple[int, ...]) -> str:
    return "x".join(map(str, shape))


def _flag(name: str, value: Any) -> bool:
    if value not in (None, False, True):
        raise InputError(f"{name} must be True or False, not {value!r:.60}.")
    return bool(value)


def _whole(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r:.60}.")
    return int(value)


def _number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise InputError(f"{name} must be a finite number, not negative; got {value!r:.60}.")
    return float(value)


def _shape(shape: Any) -> tuple[int, ...]:
    shape = shape.tolist() if hasattr(shape, "tolist") else shape
    sizes = [shape] if isinstance(shape, Integral) else shape
    if isinstance(sizes, str) or not hasattr(sizes, "__len__") or not 0 < len(sizes) <= MAX_FACTORS:
        raise InputError(
            f"shape must list 1 to {MAX_FACTORS} factor sizes, as in (10, 10); got {shape!r:.60}."
        )
    result = tuple(_whole("Each size in shape", size, least=1) for size in sizes)
    if max(result) > MAX_FACTOR_SIZE:
        raise InputError(
            f"The shape {shape_text(result)} is too large for memory: a factor has at most "
            f"{MAX_FACTOR_SIZE:,} rows. Use a smaller shape, or more factors."
        )
    return result
