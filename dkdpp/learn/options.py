"""The settings of a fit, checked once and then passed around as one value."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any, Self

from dkdpp.checks import whole_number
from dkdpp.errors import InputError
from dkdpp.labels import Label, natural_order
from dkdpp.words import brief

MAX_FACTORS = 32
MAX_ITER = 300
TOL = 1e-5
_MAX_PRIOR = 1e15


@dataclass(frozen=True)
class Options:
    """The arguments of `fit` that decide its result. None leaves the choice to the learner.

    A stored run that does not name an option was made with the default here. So a new option's
    default must keep what earlier releases did.
    """

    model: str = "kronecker"
    method: str = "auto"
    prior: float | None = None
    nonempty: bool = False
    validation: float = 0.0
    max_iter: int | None = None
    tol: float | None = None
    shape: tuple[int, ...] | None = None
    layout: str = "auto"
    step: float = 1.0
    batch_size: int | None = None
    rank: int | None = None
    components: int | None = None
    bundles: bool | tuple[tuple[Label, ...], ...] = True

    @property
    def iterations(self) -> int:
        """The most iterations of the run."""
        return MAX_ITER if self.max_iter is None else self.max_iter

    @property
    def least_gain(self) -> float:
        """The gain an iteration below which the run has converged."""
        return TOL if self.tol is None else self.tol

    def or_else(self, **defaults: Any) -> Self:
        """These options, with the given values in place of None."""
        return replace(self, **{k: v for k, v in defaults.items() if getattr(self, k) is None})


COMMON = frozenset({"model", "method", "prior", "nonempty", "validation", "max_iter", "tol"})
"""The options of every model. A learner lists the others that it takes."""


def checked_values(given: Options) -> Options:
    """Check each of the user's values alone, and give it its plain Python type."""
    prior = None if given.prior is None else _number("prior", given.prior)
    if prior and prior > _MAX_PRIOR:
        raise InputError(f"prior is a number of subsets, at most {_MAX_PRIOR:g}, not {prior:g}.")
    if (step := _number("step", given.step)) == 0:
        raise InputError("step must be above 0. Leave it out for the usual step, 1.")
    validation = 0.0 if given.validation is None else _number("validation", given.validation)
    if validation >= 1:
        raise InputError(f"validation is a fraction below 1, such as 0.1, not {validation:g}.")
    least = {"batch_size": 1, "max_iter": 0, "rank": 0, "components": 1}
    counts: dict[str, Any] = {
        name: whole_number(value, name, least[name])
        for name, value in vars(given).items()
        if name in least and value is not None
    }
    return replace(
        given,
        prior=prior,
        step=step,
        validation=validation,
        nonempty=_flag("nonempty", given.nonempty),
        tol=None if given.tol is None else _number("tol", given.tol),
        shape=None if given.shape is None else _shape(given.shape),
        bundles=_bundles(given.bundles),
        **counts,
    )


def one_of(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {brief(value)}.")


def shape_text(shape: tuple[int, ...]) -> str:
    return "x".join(map(str, shape))


def _flag(name: str, value: Any) -> bool:
    if value not in (None, False, True):
        raise InputError(f"{name} must be True or False, not {brief(value)}.")
    return bool(value)


def _number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise InputError(f"{name} must be a finite number, not negative; got {brief(value)}.")
    return float(value)


def _shape(shape: Any) -> tuple[int, ...]:
    shape = shape.tolist() if hasattr(shape, "tolist") else shape
    sizes = [shape] if isinstance(shape, Integral) else shape
    if isinstance(sizes, str) or not hasattr(sizes, "__len__") or not 0 < len(sizes) <= MAX_FACTORS:
        raise InputError(
            f"shape must list 1 to {MAX_FACTORS} factor sizes, as in (10, 10); got {brief(shape)}."
        )
    return tuple(whole_number(size, "Each size in shape", least=1) for size in sizes)


def _bundles(bundles: Any) -> bool | tuple[tuple[Label, ...], ...]:
    def is_collection(value: object) -> bool:
        return isinstance(value, Iterable) and not isinstance(value, str | bytes)

    if not is_collection(bundles) and bundles in (True, False):
        return bool(bundles)
    if not is_collection(bundles) or not all(map(is_collection, lists := list(bundles))):
        raise InputError(
            f"bundles must be True, False or lists of labels, such as [['red', 'green']]; "
            f"got {brief(bundles)}."
        )
    return tuple(tuple(natural_order(x) if isinstance(x, set | frozenset) else x) for x in lists)
