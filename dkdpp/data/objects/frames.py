"""Read pandas frames, and the partitions of Dask's, which are pandas frames too."""

import re
from collections import Counter
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from dkdpp.data.detect.columns import Columns, Kind, TypedTable, choose_columns
from dkdpp.data.objects.iterables import number_iterable, warn
from dkdpp.data.objects.matrices import name_columns, number_matrix
from dkdpp.data.objects.numbered import Numbered, is_missing, plain_label, whole
from dkdpp.data.options import ReadOptions
from dkdpp.data.shards import Shard, offsets_of
from dkdpp.data.shards.rows import group_subsets, row_subsets, single_items
from dkdpp.errors import InputError
from dkdpp.labels import Label

if TYPE_CHECKING:
    from pandas import DataFrame, Series

FIRST_ROWS = 200
"""The rows of a frame by which its form is judged."""


def with_index(frame: "DataFrame", options: ReadOptions) -> tuple["DataFrame", ReadOptions]:
    """The frame, with its index as columns if the options name it, and the options for it."""
    if len(options.group) > 1 and options.group in list(frame.columns):
        options = replace(options, group=(options.group,))  # A column's name may be a tuple.
    levels = getattr(frame.index, "names", None) or [frame.index.name]
    wanted = any(name in levels and name not in frame.columns for name in options.named)
    return (frame.reset_index() if wanted else frame), options


def frame_columns(frame: "DataFrame", options: ReadOptions) -> Columns:
    """How to read a pandas frame, or a Dask frame of which this is the start."""
    _refuse_printed_lists(frame, options)
    kinds = ["other" if options.long else _kind(column) for _, column in frame.items()]

    def first_rows() -> list[list[object]]:
        rows = frame.head(FIRST_ROWS).astype(object).to_numpy().tolist()
        return [[None if is_missing(cell) else cell for cell in row] for row in rows]

    table = TypedTable("the data frame", list(frame.columns), kinds, first_rows, python=True)
    columns = choose_columns(table, options)
    warn(columns.notes)
    return columns


def number_frame(frame: "DataFrame", columns: Columns, keep_empty: bool) -> Numbered:
    """Number a frame. The rows of a long table are united within this frame only."""
    if columns.form == "long":
        return _number_long(frame, columns)
    if columns.form == "lists":
        return number_iterable(frame.iloc[:, columns.items[0]], keep_empty)
    if columns.form == "baskets":
        return _number_padded(frame.iloc[:, list(columns.items)], keep_empty)
    return _number_flags(frame, columns, keep_empty)


def _number_long(frame: "DataFrame", columns: Columns) -> Numbered:
    items = frame.iloc[:, columns.items[0]]
    if _kind(items) == "list":
        rows = number_iterable(items, True)
    else:
        labels, codes = _factorise(items)
        rows = Numbered(labels, single_items(codes))
    keys, groups = _keys([frame.iloc[:, column] for column in columns.named.key_columns])
    present, shard = group_subsets(groups, rows.shard, lambda group: repr(keys[group]))
    numbered = Numbered(rows.labels, shard, [keys[group] for group in present])
    if columns.named.name is None:
        return numbered
    return replace(numbered, names=_count_names(rows, frame.iloc[:, columns.named.name]))


def _keys(columns: "list[Series]") -> tuple[list[Label], NDArray[np.integer]]:
    """The distinct keys, as tuples if they have several parts, and each row's number into them."""
    parts = list(map(_factorise, columns))
    if len(parts) == 1:
        return parts[0]
    groups = np.zeros(len(columns[0]), np.int64)
    for values, codes in parts:
        _, firsts, groups = np.unique(
            groups * len(values) + codes, return_index=True, return_inverse=True
        )
    keys = zip(
        *([values[c] for c in codes[firsts].tolist()] for values, codes in parts), strict=True
    )
    return list(keys), groups


def _count_names(rows: Numbered, column: "Series") -> Counter[tuple[Label, str]]:
    codes, names = column.factorize()
    codes = np.repeat(codes, rows.shard.sizes)
    pairs = (rows.shard.members.astype(np.int64) * len(names) + codes)[codes >= 0]
    counted: Counter[tuple[Label, str]] = Counter()
    for pair, count in zip(
        *(a.tolist() for a in np.unique(pairs, return_counts=True)), strict=True
    ):
        label, name = divmod(pair, len(names))
        if text := str(whole(names[name])).strip():
            counted[rows.labels[label], text] += count
    return counted


def _number_padded(frame: "DataFrame", keep_empty: bool) -> Numbered:
    """Every cell of a row is an item, unless it is missing or empty."""
    numbers: dict[Label, int] = {}
    table = np.empty(frame.shape, np.int32)
    for position, (_, column) in enumerate(frame.items()):
        values, codes = _factorise(column, missing=True)
        known = [-1 if x == "" else numbers.setdefault(whole(x), len(numbers)) for x in values]
        table[:, position] = np.array([*known, -1])[codes]
    offsets = offsets_of(np.full(len(table), table.shape[1]))
    shard: Shard = row_subsets(
        offsets, table.ravel(), keep_empty, lambda row, why: InputError(f"Row {row} {why}.")
    )
    return Numbered(list(numbers), shard)


def _number_flags(frame: "DataFrame", columns: Columns, keep_empty: bool) -> Numbered:
    from scipy.sparse import coo_array

    rows = []
    for column in columns.items:
        present = _present(frame.iloc[:, column])
        if present is None:
            raise InputError(
                f"The column {columns.names[column]!r} holds more than 0 and 1, so it is not "
                "one-hot. If it holds counts, pass (frame > 0); if it is no item, add it to group=."
            )
        rows.append(present)
    cells = np.concatenate(rows), np.repeat(columns.items, list(map(len, rows)))
    numbered = number_matrix(coo_array((np.ones(len(cells[0])), cells), frame.shape), keep_empty)
    return name_columns(numbered, [plain_label(name) for name in columns.names])


def _present(column: "Series") -> NDArray[np.integer] | None:
    """The rows in which a column of flags is set; None if it holds anything else.

    A missing value, as a pivot leaves, is a 0. A sparse column may hold counts, as a matrix may.
    """
    array = column.array
    if hasattr(array, "sp_values") and (is_missing(array.fill_value) or not array.fill_value):
        values = array.sp_values
        if values.dtype.kind in "biuf" and not (values < 0).any():
            return np.asarray(array.sp_index.to_int_index().indices[values > 0])
    if not column.dropna().isin([0, 1, True, False]).all():
        return None
    return np.flatnonzero(column.isin([1, True]))


def _factorise(column: "Series", missing: bool = False) -> tuple[list[Label], NDArray[np.integer]]:
    """A column's distinct labels, and each row's number into them; -1 if it may be `missing`."""
    try:
        codes, values = column.factorize()
    except TypeError as error:
        raise InputError(f"The column {column.name!r} cannot hold labels ({error}).") from None
    if not missing and (codes < 0).any():
        raise InputError(
            f"The column {column.name!r} has a missing value at index "
            f"{column.index[np.argmax(codes < 0)]}. Drop such rows with dropna()."
        )
    return [plain_label(value) for value in values.tolist()], codes


def _kind(column: "Series") -> Kind:
    if column.dtype.kind in "biuf":
        return "other" if _present(column) is None else "flag"
    # A tuple is a label, as a pixel's coordinates are.
    first = column.dropna().head(1).tolist()
    is_list = first and isinstance(first[0], list | set | frozenset | np.ndarray)
    return "list" if is_list else "other"


def _refuse_printed_lists(frame: "DataFrame", options: ReadOptions) -> None:
    """By default Dask turns a column of Python lists into their printed form."""
    for name, column in frame.items():
        first = column.head(1).tolist() if options.item in (None, name) else []
        if first and isinstance(first[0], str) and re.fullmatch(r"\[(['\"\d].*)?\]", first[0]):
            raise InputError(
                f"The column {name!r} holds lists as text, such as {first[0][:40]}. Parse them "
                'first; if Dask made them text, set its "dataframe.convert-string" to False.'
            )
