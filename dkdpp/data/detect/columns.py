"""Choose how to read a table whose columns have types: a data frame, or Parquet or Feather."""

import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from dkdpp.data.detect import headers
from dkdpp.data.detect.advice import as_keywords
from dkdpp.data.detect.sample import Rows, Sample
from dkdpp.data.detect.suspicions import examine, refuse_embeddings
from dkdpp.data.options import NAME_COLUMNS, Column, NamedColumns, ReadOptions, find_columns, listed
from dkdpp.errors import InputError

Kind = Literal["list", "flag", "other"]
Form = Literal["long", "lists", "onehot", "baskets"]


@dataclass(frozen=True)
class TypedTable:
    """A table to be judged: the name and the kind of each column, and a way to its first rows.

    In those rows a missing value is None. `python` words advice in keywords rather than flags.
    """

    where: str
    names: Sequence[Column]
    kinds: Sequence[Kind]
    first_rows: Callable[[], Sequence[Sequence[object]]]
    python: bool = False


@dataclass(frozen=True)
class Columns:
    """How a typed table is read. `items` are its columns of items, counted from 0."""

    form: Form
    names: Sequence[Column]
    items: Sequence[int]
    named: NamedColumns
    notes: tuple[str, ...] = ()

    def describe(self, options: ReadOptions) -> dict[str, str | int]:
        """How the table is understood."""
        return {"table": self.form, **self.named.describe(self.names, options)}


def choose_columns(table: TypedTable, options: ReadOptions) -> Columns:
    """The form that the options name, or else the only one that the columns allow."""
    names, kinds = table.names, table.kinds
    named = find_columns(names, options, table.where)
    lists = [column for column, kind in enumerate(kinds) if kind == "list"]
    if named.item is None and len(lists) == 1 and options.format != "onehot":
        named = replace(named, item=lists[0])
    if named.item is not None:
        _check_item_column(table, named, options)
        return Columns("long" if named.group else "lists", names, [named.item], named)
    has_id = bool(kinds) and kinds[0] != "flag" and headers.is_identifier(str(names[0]))
    if options.format == "onehot" and has_id and not named.group:
        named = NamedColumns((0,))
    items = [column for column in range(len(names)) if column not in named.group]
    are_flags = len(items) > 1 and all(kinds[column] == "flag" for column in items)
    is_long = headers.find_header([list(map(str, names))]) is not None and not named.group
    if options.format == "onehot" or (are_flags and not is_long):
        if len({names[column] for column in items}) < len(items):
            raise InputError(f"Two columns of {table.where} have one name. Give each item its own.")
        return Columns("onehot", names, items, named)
    if options.format == "baskets" and items and not lists:
        return Columns("baskets", names, items, named)
    rows = [[row[column] for column in items] for row in table.first_rows()]
    refuse_embeddings(rows, table.where, python=table.python)
    cells = [[_as_text(cell) for cell in row] for row in rows]
    if items and not lists and _are_baskets([str(names[column]) for column in items], cells):
        sample = Sample([kept for row in cells if (kept := list(filter(None, row)))])
        notes = examine(sample, table.where, strict=True, python=table.python).notes
        return Columns("baskets", names, items, named, notes)
    advice = _advice(table, options)
    raise InputError(f"Say how to read {table.where}, whose columns are {listed(names)}. {advice}.")


def _check_item_column(table: TypedTable, named: NamedColumns, options: ReadOptions) -> None:
    assert named.item is not None
    if table.kinds[named.item] == "list" and options.format == "auto":
        lists = (row[named.item] for row in table.first_rows())
        rows = [list(cell) for cell in lists if cell is not None]  # type: ignore[call-overload]
        refuse_embeddings(rows, table.where, python=table.python)
    elif table.kinds[named.item] != "list" and not named.group:
        raise InputError(
            f"The column {table.names[named.item]!r} of {table.where} holds single items, not "
            "lists. Add --group (group=), the column that says which subset each belongs to."
        )


def _as_text(cell: object) -> str:
    return "" if cell is None else str(cell).removesuffix(".0")


def _are_baskets(names: Sequence[str], rows: Rows) -> bool:
    """Whether the rows are subsets side by side, the shorter ones padded with missing values."""
    if len(names) > 1 and headers.numbered_stem(names) not in (None, "col", "column", "v", "f"):
        return True  # Item 1, Item 2, ...
    sizes = [sum(map(bool, row)) for row in rows]
    if len(set(sizes)) < 2 or any(any(row[size:]) for row, size in zip(rows, sizes, strict=True)):
        return False
    if headers.is_numbered(names) or headers.numbered_stem(names):
        return True
    first, later = {row[0] for row in rows}, {cell for row in rows for cell in row[1:] if cell}
    return len(set(sizes)) > 2 and bool(first & later) and headers.find_header([names]) is None


def _advice(table: TypedTable, options: ReadOptions) -> str:
    """The ways to read this table that its columns allow."""

    known = [*table.names, *(column for column, _ in options.partition)]

    def flags(**columns: Sequence[int]) -> str:
        names = {flag: [known[n] for n in numbers] for flag, numbers in columns.items()}
        if table.python:
            return ", ".join(f"{flag}={v if v[1:] else v[0]!r}" for flag, v in names.items())
        return " ".join(f"--{flag} {shlex.quote(str(x))}" for flag, v in names.items() for x in v)

    def spell(text: str) -> str:
        return as_keywords(text) if table.python else text

    kinds = table.kinds
    group, item = headers.likely_columns(list(map(str, known)))
    if group is None and options.partition:
        group = len(known) - 1
    if lists := [n for n, kind in enumerate(kinds) if kind == "list"]:
        return (
            f"Name the column of lists, as in {flags(item=[item if item in lists else lists[0]])}"
        )
    example = (
        "" if group is None or item is None else f", as in {flags(group=[group], item=[item])}"
    )
    long = spell(f"For a row for each item, {NAME_COLUMNS}") + example
    others = [n for n, kind in enumerate(kinds) if kind != "flag"]
    if len(others) <= 8 and len(kinds) - len(others) > 1:
        keys = f"{',' * table.python} {flags(group=others)}" if others else ""
        return f"For a column for each item, pass {spell('--format onehot')}{keys}. {long}"
    return f"{long}. " + spell(
        "If each row is a subset, pass --format baskets. If each column is an item, make its "
        "cells 0 and 1, and pass --format onehot"
    )
