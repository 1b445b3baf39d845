"""Choose how to read a table whose columns have types: a Parquet file or a data frame."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from dkdpp.data.detect.headers import find_header, is_identifier
from dkdpp.data.options import NAME_COLUMNS, Options, find_columns, listed
from dkdpp.errors import InputError

Kind = Literal["list", "flag", "other"]


@dataclass(frozen=True)
class Columns:
    """A table's form, with its columns counted from 0. A one-hot table has many `items`."""

    form: Literal["long", "lists", "onehot"]
    names: Sequence[Hashable]
    items: Sequence[int]
    group: int | None = None

    def describe(self) -> dict[str, Any]:
        """How the table is understood."""
        described = {} if self.group is None else {"group": str(self.names[self.group])}
        if self.form != "onehot":
            described["item"] = str(self.names[self.items[0]])
        return {"table": self.form, **described}


def choose_columns(
    names: Sequence[Hashable], kinds: Sequence[Kind], options: Options, where: str
) -> Columns:
    """The form that the options name, or else the only one that the columns allow."""
    group, item = find_columns(names, options, where)
    if item is not None and group is not None:
        return Columns("long", names, [item], group)
    if item is not None:
        if kinds[item] != "list":
            raise InputError(
                f"The column {names[item]!r} of {where} holds single items, not lists. "
                "Add --group (group=), the column that says which subset each belongs to."
            )
        return Columns("lists", names, [item])
    lists = [column for column, kind in enumerate(kinds) if kind == "list"]
    if len(lists) == 1 and options.format != "onehot":
        return Columns("lists" if group is None else "long", names, lists, group)
    if group is None and kinds and kinds[0] != "flag" and is_identifier(str(names[0])):
        group = 0 if options.format == "onehot" else None
    items = [column for column in range(len(names)) if column != group]
    flags = len(items) > 1 and all(kinds[column] == "flag" for column in items)
    if options.format == "onehot" or (flags and find_header([list(map(str, names))]) is None):
        if len({names[column] for column in items}) < len(items):
            raise InputError(f"Two columns of {where} have one name. Give each item its own.")
        return Columns("onehot", names, items, group)
    raise InputError(
        f"Say how to read {where}, whose columns are {listed(names)}. For a row an item, "
        f"{NAME_COLUMNS}. For a column of lists, pass --item alone. For a column an item, pass "
        "--format onehot, with --group for a column that identifies rows."
    )
