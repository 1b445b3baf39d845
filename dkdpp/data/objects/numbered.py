"""What the readers of objects give, and the labels that they accept."""

import sys
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from dkdpp.data.shards import Shard
from dkdpp.errors import InputError
from dkdpp.labels import Label

FLAG_ROWS = (
    "These look like one-hot rows, not lists of labels. Pass them as a matrix, such as "
    "numpy.array(rows), whose columns are the items 0, 1, 2 and so on"
)


@dataclass(frozen=True)
class Numbered:
    """Subsets whose members are numbers into `labels`.

    From a long table, each subset has its key in `groups`, and `names` counts the rows that give
    each label each display name. From a matrix, `width` is its number of columns.
    """

    labels: Sequence[Label]
    shard: Shard
    groups: Sequence[Label] | None = None
    names: Counter[tuple[Label, str]] = field(default_factory=Counter)
    width: int | None = None


def is_instance(value: object, module: str, *names: str) -> bool:
    """As isinstance, without importing a module that no such value can have come from."""
    loaded = sys.modules.get(module)
    return loaded is not None and isinstance(value, tuple(getattr(loaded, name) for name in names))


def is_missing(value: object) -> bool:
    """Whether this is None, NaN, or pandas' NA or NaT."""
    if value is None or is_instance(value, "pandas.api.typing", "NAType", "NaTType"):
        return True
    return isinstance(value, float | np.floating) and bool(np.isnan(value))


def plain_label(label: Label) -> Label:
    """The label with NumPy's scalars made Python's. Flags and missing values are refused."""
    if type(label) in (str, int):
        return label
    if type(label) is tuple:
        return tuple(map(plain_label, label))
    if is_missing(label) or label != label:
        raise InputError(f"{label!r} is a missing value")
    if isinstance(label, bool | np.bool_):
        raise InputError(f"{label} is a flag. {FLAG_ROWS}")
    return label.item() if isinstance(label, np.number | np.str_) else label


def whole(label: Label) -> Label:
    """7 for 7.0: a column of integers turns to floats where it has gaps."""
    if isinstance(label, tuple):
        return tuple(map(whole, label))
    return int(label) if isinstance(label, float) and label.is_integer() else label
