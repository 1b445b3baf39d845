"""Take the items, the key and the display name from JSON records."""

import json
from typing import Any

from dkdpp.data.detect.headers import likely_columns
from dkdpp.data.options import (
    NAME_COLUMNS,
    Column,
    ReadOptions,
    column_number,
    listed,
    match_column,
)

Row = tuple[list[Any], list[Any]]
"""The items of a row; and, in a long table, the parts of its key and then its name."""


class RecordFields:
    """Takes rows from records. `header` names the positions of lists."""

    def __init__(self, options: ReadOptions, header: tuple[str, ...]) -> None:
        self._options, self._header = options, header
        self._has_columns = bool(options.named)
        self._others = [(column, "--group") for column in options.group]
        self._others += [] if options.name is None else [(options.name, "--name")]
        self._found: dict[Column, str] = {}

    def rows(self, record: object) -> list[Row]:
        """The rows of a record. One that cannot be read raises a ValueError."""
        options = self._options
        if isinstance(record, list):
            if not self._has_columns:
                return [(record, [])]
            if self._header and tuple(record) == self._header:
                return []
            if options.item is None:
                return [(self._less_keys(record), [])]
            numbered = {str(number): value for number, value in enumerate(record, 1)}
            record = numbered | dict(zip(self._header, record, strict=False))
        if not isinstance(record, dict):
            raise ValueError(f"{json.dumps(record)[:60]} is not a list or an object")
        if options.item is None:
            return self._only_list(record)
        items = self._get(record, options.item, "--item")
        if not options.group:
            if not isinstance(items, list):
                raise ValueError(f"{options.item!r} is not a list. For single items, add --group")
            return _nested(items)
        others = [self._get(record, column, flag) for column, flag in self._others]
        if type(items) is dict and all(type(c) is dict and list(c) == list(items) for c in others):
            items, *others = (list(column.values()) for column in (items, *others))  # From pandas.
        if type(items) is not list:
            return [(_as_list(items), others)]
        if all(type(column) is list and len(column) == len(items) for column in others):
            # The record is a whole table, written a column at a time.
            return [(_as_list(item), row) for item, *row in zip(items, *others, strict=True)]
        return [(items, others)]

    def _less_keys(self, record: list[Any]) -> list[Any]:
        keys = {
            [*match_column(self._header, key), column_number(key)][0] for key in self._options.group
        }
        if None in keys:
            raise ValueError("the lists have no header, so give --group the number of a position")
        return [cell for position, cell in enumerate(record) if position not in keys]

    def _only_list(self, record: dict[str, Any]) -> list[Row]:
        lists = [key for key, value in record.items() if isinstance(value, list)]
        if len(lists) == 1 and (
            len(record) == 1 or self._found.setdefault(None, lists[0]) == lists[0]
        ):
            return _nested(record[lists[0]])
        group, item = likely_columns(names := list(record))
        if lists:
            nested = [name for name in lists if record[name][:1] and type(record[name][0]) is list]
            likely = [] if item is None or names[item] not in lists else [names[item]]
            example = [*nested, *likely, *lists][0]
            remedy = f"name the list of items with --item, as in --item {example}"
        elif group is not None and item is not None:
            remedy = f"{NAME_COLUMNS}, as in --group {names[group]} --item {names[item]}"
        else:
            remedy = NAME_COLUMNS
        raise ValueError(f"the record has the fields {listed(names)}. To read it, {remedy}")

    def _get(self, record: dict[str, Any], name: Column, flag: str) -> Any:
        if self._found.get(name) not in record:
            fields = list(record)
            matches = match_column(fields, str(name))
            if not matches and (value := self._options.folder_value(name)) is not None:
                return value
            if len(matches) != 1:
                raise ValueError(f"no field {name!r} for {flag}. The record has {listed(fields)}")
            self._found[name] = fields[matches[0]]
        return record[self._found[name]]


def _as_list(item: object) -> list[Any]:
    return item if isinstance(item, list) else [] if item in (None, "") else [item]


def _nested(items: list[Any]) -> list[Row]:
    """A field's subset, or its subsets if it wraps them all, as in {"baskets": [[...], ...]}."""
    wraps = bool(items) and all(isinstance(item, list) for item in items)
    return [(subset, []) for subset in (items if wraps else [items])]
