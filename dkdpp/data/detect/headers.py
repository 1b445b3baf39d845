"""Recognise a header among the first rows of a file, by the names that it gives to columns."""

import re
from collections import Counter
from collections.abc import Sequence

from dkdpp.data.detect.contrast import Rows
from dkdpp.data.options import loosen

MAX_TITLE = 50
"""Rows that may stand above a header."""

_GROUPS = (
    "order|invoice|transaction|trans|txn|tx|basket|cart|receipt|bill|ticket|session|user|customer"
    "|client|member|group|subset|set|visit|purchase|playlist|registry|doc|document|row"
)
_ITEMS = "item|product|sku|stock|article|movie|track|song|label|tag|element|title|upc|ean|asin"
_SUFFIX = "id|no|nr|num|number|code|key"
_GROUP_NAME = re.compile(rf"({_GROUPS})({_SUFFIX})?|t?id|index|key|unnamed0")
_ITEM_NAME = re.compile(rf"({_ITEMS})({_SUFFIX}|name|description|list|s)?s?")
_OTHER_NAME = re.compile(r"quantity|qty|(unit)?price|amount|date|time(stamp)?|rating|description")


def is_identifier(name: str) -> bool:
    """Whether a column of this name, or of none, would identify rows."""
    return not name or bool(_GROUP_NAME.fullmatch(loosen(name)))


def usual_width(rows: Rows) -> int:
    return Counter(len(row) for row in rows[::-1]).most_common(1)[0][0]


def trimmed(row: Sequence[str]) -> Sequence[str]:
    """The row without its trailing empty cells."""
    return row[: max((n for n, cell in enumerate(row, 1) if cell), default=0)]


def find_header(rows: Rows) -> int | None:
    """The number of a row that names columns as tables of orders do."""
    for number, row in enumerate(rows[:MAX_TITLE]):
        names = [loosen(cell) for cell in row[:100] if cell]
        groups = sum(bool(_GROUP_NAME.fullmatch(name)) for name in names)
        items = sum(bool(_ITEM_NAME.fullmatch(name)) for name in names)
        others = sum(bool(_OTHER_NAME.fullmatch(name)) for name in names)
        keyed = any(re.fullmatch(rf"({_GROUPS})({_SUFFIX})|tid", name) for name in names)
        named = (
            (groups and items)
            or (keyed and (len(names) > 1 or len(rows[-1]) == 1))
            or (others and groups + items > 1)
        )
        if named and 4 * (groups + items + others) >= min(len(names), 8):
            below = [other for other in rows[number + 1 :] if other != row]
            is_top = not any(len(trimmed(above)) > max(2, len(row)) for above in rows[:number])
            cells = {cell for cell in row if cell}
            recurring = cells & {cell for other in below for cell in other}
            if is_top and 2 * len(recurring) < len(cells) and (keyed or _fill(below, row)):
                return number
    return None


def _fill(rows: Rows, header: Sequence[str]) -> bool:
    """Whether most of the rows have the header's width."""
    return 2 * sum(len(row) >= len(trimmed(header)) for row in rows) >= len(rows)


def is_numbered(names: Sequence[str]) -> bool:
    """Whether these are the names that pandas gives to columns without any: 0, 1, 2, …"""
    return list(names) == [str(column) for column in range(len(names))]


def has_index(rows: Rows) -> bool:
    """Whether pandas wrote these rows, behind its index and below numbers for their columns."""
    return len(rows) > 1 and len(rows[0]) > 1 and not rows[0][0] and is_numbered(rows[0][1:])


def is_item_header(rows: Rows) -> bool:
    """Whether the first row only heads baskets, as "items" or "Item 1,Item 2,Item 3" do."""
    names = [loosen(cell) for cell in trimmed(rows[0])]
    if len(rows) > 5 and len(names) > 2 and _are_own_names(rows[0], rows[1:]):
        return True
    if len(rows) < 2 or not names or set(trimmed(rows[0])) & {c for row in rows[1:] for c in row}:
        return False
    if len(names) > 1 and is_numbered(rows[0]):
        widths = [len(row) for row in rows[1:]]
        numbers = any(cell.isdigit() for row in rows[1:] for cell in row)
        return not numbers and set(widths) == {len(rows[0])}
    if len(names) == 1:
        return bool(re.fullmatch(r"(item|product|basket|transaction)s|itemlist", names[0]))
    stem = re.fullmatch(rf"({_ITEMS}|col|column|v)([01])", names[0])
    return (
        stem is not None
        and names == [f"{stem[1]}{int(stem[2]) + n}" for n in range(len(names))]
        and all(len(trimmed(row)) <= len(names) for row in rows)
        and not any(re.match(rf"{stem[1]}\d", loosen(cell)) for row in rows[1:] for cell in row)
    )


def _are_own_names(header: Sequence[str], rows: Rows) -> bool:
    """Whether each cell is empty or repeats its column's name, as in some one-hot tables."""
    return (
        all(header)
        and all(len(row) == len(header) for row in rows)
        and all(cell in ("", name) for row in rows for cell, name in zip(row, header, strict=True))
        and 2 * sum("" in trimmed(row) for row in rows) > len(rows)
    )
