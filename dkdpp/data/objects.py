"""Number the subsets in Python objects: iterables, sparse matrices, arrays and pandas frames."""

import re
import sys
from array import array
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dkdpp.data.detect.columns import Columns, Kind, choose_columns
from dkdpp.data.detect.tables import table_evidence
from dkdpp.data.limits import LARGE_SUBSET, MAX_SUBSET
from dkdpp.data.options import Options
from dkdpp.data.shards import Shard, offsets_of
from dkdpp.errors import InputError
from dkdpp.labels import Label

_FLAG_ROWS = (
    "These look like one-hot rows, not lists of labels. Pass a SciPy sparse matrix, "
    'or an array through read_subsets(array, format="onehot").'
)
_AS_FRAME = "Pass a data frame to read_subsets, and name its columns with group= and item=."


@dataclass(frozen=True)
class Numbered:
    """Subsets whose members are numbers into `labels`. From a long table, each has its group."""

    labels: Sequence[Label]
    shard: Shard
    groups: Sequence[Label] | None = None


def is_instance(value: object, module: str, *names: str) -> bool:
    """As isinstance, without importing a module that no such value can have come from."""
    loaded = sys.modules.get(module)
    return loaded is not None and isinstance(value, tuple(getattr(loaded, name) for name in names))


def number_iterable(subsets: Any, keep_empty: bool) -> Numbered:
    """Number an iterable of iterables of labels, in one pass."""
    if isinstance(subsets, Mapping):
        raise InputError("The data are a mapping. Pass its subsets, as in data.values().")
    if not isinstance(subsets, Iterable) or isinstance(subsets, bytes):
        raise InputError(f"The data must be an iterable of subsets, not {subsets!r:.60}.")
    if _is_table(subsets):
        raise InputError(f"The array's columns differ as a table's do. {_AS_FRAME}")
    numbers = _Numbers()
    members, sizes, lengths = array("i"), array("q"), set()
    for position, subset in enumerate(subsets):
        if type(subset) is not list:
            subset = _as_list(subset, position)
        try:
            distinct = dict.fromkeys(subset)
            members.extend(map(numbers.__getitem__, distinct))
        except (TypeError, InputError) as error:
            raise InputError(
                f"Subset {position} holds something that cannot be a label ({error}). "
                "Use text, integers or tuples, and drop missing values."
            ) from None
        if len(distinct) > MAX_SUBSET:
            raise InputError(f"Subset {position} {LARGE_SUBSET}.")
        if distinct or keep_empty:
            sizes.append(len(distinct))
        lengths.add(len(subset))
    if len(lengths) == 1 and min(lengths) > 2 and len(sizes) > 1 and numbers.keys() <= {0, 1}:
        raise InputError(_FLAG_ROWS)
    shard = Shard(offsets_of(np.array(sizes, np.int64)), np.array(members, np.int32))
    return Numbered(list(numbers), shard)


def _is_table(subsets: Any) -> bool:
    """Whether this is what `values` gives for a long data frame with columns of several types."""
    is_mixed = isinstance(subsets, np.ndarray) and subsets.ndim == 2 and subsets.dtype == object
    return bool(is_mixed and subsets.size and table_evidence(subsets[:2000].astype(str).tolist()))


def number_matrix(matrix: Any, keep_empty: bool) -> Numbered:
    """Number a matrix with a subset a row: its columns that are not zero."""
    from scipy.sparse import csr_array

    try:
        rows = csr_array(matrix, copy=True)
    except (TypeError, ValueError) as error:
        raise InputError(f"A one-hot matrix must hold numbers, a subset a row ({error}).") from None
    if rows.ndim != 2:
        raise InputError("A one-hot matrix needs two dimensions: a subset a row, an item a column.")
    rows.sum_duplicates()
    rows.eliminate_zeros()
    if rows.dtype.kind == "c" or not (rows.data > 0).all():
        raise InputError("The matrix holds negative, complex or NaN entries. Pass (matrix > 0).")
    sizes = np.diff(rows.indptr)
    if sizes.max(initial=0) > MAX_SUBSET:
        raise InputError(f"Row {sizes.argmax()} {LARGE_SUBSET}.")
    columns, members = np.unique(rows.indices, return_inverse=True)
    offsets = offsets_of(sizes if keep_empty else sizes[sizes > 0])
    return Numbered(columns.tolist(), Shard(offsets, members.astype(np.int32)))


def frame_columns(frame: Any, options: Options) -> Columns:
    """How to read a pandas frame, or a Dask frame of which this is the start."""
    _refuse_printed_lists(frame, options)
    kinds = [
        _kind(column) if options.group is None or options.item is None else "other"
        for _, column in frame.items()
    ]
    return choose_columns(list(frame.columns), kinds, options, "the data frame")


def _refuse_printed_lists(frame: Any, options: Options) -> None:
    """By default Dask turns a column of Python lists into their printed form."""
    for name, column in frame.items():
        first = column.head(1).tolist() if options.item in (None, name) else []
        if first and isinstance(first[0], str) and re.fullmatch(r"\[(['\"\d].*)?\]", first[0]):
            raise InputError(
                f"The column {name!r} holds lists as text, such as {first[0][:40]}. Parse them "
                'first; if Dask made them text, set its "dataframe.convert-string" to False.'
            )


def with_index(frame: Any, options: Options) -> Any:
    """The frame, with its index as columns if the options name it."""
    levels = getattr(frame.index, "names", None) or [frame.index.name]
    wanted = any(name in levels and name not in frame.columns for name in options.named)
    return frame.reset_index() if wanted else frame


def number_frame(frame: Any, columns: Columns, keep_empty: bool) -> Numbered:
    """Number a pandas frame. The rows of a long table are united within this frame only."""
    from dkdpp.data.formats.blocks import group_subsets, single_items

    if columns.form == "onehot":
        return _number_flags(frame, columns, keep_empty)
    items = frame.iloc[:, columns.items[0]]
    if columns.group is None:
        return number_iterable(items, keep_empty)
    if _kind(items) == "list":
        rows = number_iterable(items, True)
    else:
        labels, codes = _factorise(items)
        rows = Numbered(labels, single_items(codes))
    names, groups = _factorise(frame.iloc[:, columns.group])
    present, shard = group_subsets(groups, rows.shard, lambda group: repr(names[group]))
    return Numbered(rows.labels, shard, [names[group] for group in present])


def _number_flags(frame: Any, columns: Columns, keep_empty: bool) -> Numbered:
    from scipy.sparse import coo_array

    rows = []
    for column in columns.items:
        values = frame.iloc[:, column]
        if not _are_flags(values):
            raise InputError(
                f"The column {columns.names[column]!r} holds more than 0 and 1, so it is not "
                "one-hot. If the column identifies rows, name it with group=."
            )
        rows.append(np.flatnonzero(values.isin([1, True])))
    cells = np.concatenate(rows), np.repeat(columns.items, list(map(len, rows)))
    numbered = number_matrix(coo_array((np.ones(len(cells[0])), cells), frame.shape), keep_empty)
    names = [_plain(columns.names[column]) for column in map(int, numbered.labels)]  # type: ignore[arg-type]
    return replace(numbered, labels=names)


def _factorise(column: Any) -> tuple[list[Label], Any]:
    try:
        codes, values = column.factorize()
    except TypeError as error:
        raise InputError(f"The column {column.name!r} cannot hold labels ({error}).") from None
    if (codes < 0).any():
        raise InputError(
            f"The column {column.name!r} has a missing value at index "
            f"{column.index[np.argmax(codes < 0)]}. Drop such rows with dropna()."
        )
    return [_plain(value) for value in values.tolist()], codes


def _are_flags(column: Any) -> bool:
    """A missing value, as a pivot leaves, is a 0."""
    return bool(column.dropna().isin([0, 1, True, False]).all())


def _kind(column: Any) -> Kind:
    if column.dtype.kind in "biuf":
        return "flag" if _are_flags(column) else "other"
    # A tuple is a label, as a pixel's coordinates are.
    first = column.dropna().head(1).tolist()
    return (
        "list" if first and isinstance(first[0], list | set | frozenset | np.ndarray) else "other"
    )


def _as_list(subset: Any, position: int) -> list[Any]:
    if isinstance(subset, str | bytes):
        raise InputError(
            f"Subset {position} is the bare string {subset!r:.60}. A subset is a list of labels, "
            "such as ['tea']; to read files, pass them to read_subsets."
        )
    if isinstance(subset, Mapping) or not isinstance(subset, Iterable):
        raise InputError(
            f"Subset {position} is {subset!r:.60}, not a list of labels. "
            "Pass a list of subsets, such as [[1, 2], [3]]."
        )
    if isinstance(subset, tuple) and hasattr(subset, "_fields"):
        raise InputError(f"Subset {position} is {subset!r:.60}, a row of a table. {_AS_FRAME}")
    if isinstance(subset, np.ndarray):
        return list(np.atleast_1d(subset).tolist())
    return list(subset)


class _Numbers(dict[Label, int]):
    """Numbers labels as they come, checking each once."""

    def __missing__(self, label: Label) -> int:
        number = self[_plain(label)] = len(self)
        return number


def _plain(label: Any) -> Label:
    """The label with NumPy's scalars made Python's."""
    if type(label) in (str, int):
        return label
    if type(label) is tuple:
        return tuple(map(_plain, label))
    if label is None or is_instance(label, "pandas.api.typing", "NAType") or label != label:
        raise InputError(f"{label!r} is a missing value")
    if isinstance(label, bool | np.bool_):
        raise InputError(f"{label} is a flag. {_FLAG_ROWS.rstrip('.')}")
    return label.item() if isinstance(label, np.number | np.str_) else label
