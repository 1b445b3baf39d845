"""Tell tables from baskets, given the first rows of a file.

Taking a table's rows for baskets would learn nonsense in silence, and yet baskets may well be all
of one size. So a rectangle alone proves nothing: it takes a header, or columns that behave unlike
one another.
"""

import re
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

from dkdpp.data.contrast import Rows, contrast, has_keys, is_header
from dkdpp.data.options import NAME_COLUMNS, listed, loosen
from dkdpp.errors import InputError

_YES = re.compile(r"1([.,]0*)?(e\+?0+)?|true|t|yes|y|x", re.I)
_NO = re.compile(r"0([.,]0*)?(e\+?0+)?|false|f|no|n|\?|", re.I)
# These are also ordinary labels, so they count only in a table that is known to be one-hot.
_LOCAL_YES = re.compile("wahr|vrai|verdadero|verdadeiro|vero|waar|sant|ja|oui|s[iíì]|[✓✔]", re.I)
_LOCAL_NO = re.compile("falsch|faux|falso|onwaar|falskt|nein|nee|non|n/?a|nan|null|none|[-.]", re.I)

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


@lru_cache(4096)
def flag_of(cell: str) -> int:
    """1 or 0 for a cell that a one-hot table could hold, else -1."""
    if _YES.fullmatch(cell) or _LOCAL_YES.fullmatch(cell):
        return 1
    return 0 if _NO.fullmatch(cell) or _LOCAL_NO.fullmatch(cell) else -1


@lru_cache(4096)
def is_flag(cell: str) -> bool:
    """Whether this cell is a sign of a one-hot table."""
    return bool(_YES.fullmatch(cell) or _NO.fullmatch(cell))


def is_identifier(name: str) -> bool:
    """Whether a column of this name, or of none, would identify rows."""
    return not name or bool(_GROUP_NAME.fullmatch(loosen(name)))


def _usual_width(rows: Rows) -> int:
    return Counter(len(row) for row in rows[::-1]).most_common(1)[0][0]


def trimmed(row: Sequence[str]) -> Sequence[str]:
    """The row without its trailing empty cells."""
    return row[: max((n for n, cell in enumerate(row, 1) if cell), default=0)]


def find_indicators(rows: Rows) -> tuple[int, list[int]] | None:
    """For a one-hot table, the number of its first row of flags and its other columns."""
    rows = rows[: MAX_TITLE + max(20, 20_000 // len(rows[-1]))]
    width = _usual_width(rows)
    fit = [
        len(row) >= width and sum(not is_flag(cell) for cell in row) <= min(8, width // 2)
        for row in rows
    ]
    if True not in fit:
        return None
    # A title that is padded with separators fits too, so a wide header marks the start.
    header = next(
        (
            n
            for n, row in enumerate(rows)
            if len(row) >= width - 1 > 0 and not fit[n] and len(trimmed(row)) > 1
        ),
        MAX_TITLE,
    )
    titled = header < MAX_TITLE and not any(
        fit[n] and is_flag(rows[n][0]) and rows[n][0] for n in range(header)
    )
    after = header + 1 if titled and True in fit[header:] else 0
    first = fit.index(True, after)
    if not first and width > 2 and len(rows[0]) == width and is_numbered(rows[0]):
        first += 1
    body = [row for row in rows[first:] if not first or row != rows[first - 1]]
    if first > MAX_TITLE or not body or 10 * sum(fit[first:]) < 9 * len(body):
        return None
    columns = list(zip(*(row for row in body if len(row) >= width), strict=False))
    others = [
        n for n, column in enumerate(columns) if 10 * sum(map(is_flag, column)) < 9 * len(column)
    ]
    flags = [column for n, column in enumerate(columns) if n not in others and any(column)]
    if len(flags) < 2:
        return None
    # Baskets of the items x and y, or 0 and 1, have no item twice in a row, and no header.
    cells = [[cell.lower() for cell in row if cell] for row in zip(*flags, strict=True)]
    values = {cell for row in cells for cell in row}
    repeats = any(len(set(row)) < len(row) for row in cells)
    headed = first > 0 and len(rows[first - 1]) >= width and not values & set(rows[first - 1])
    one_spelling = len(set(map(flag_of, values))) == len(values)
    simple = len(body) > 1 and others in ([], [0])
    letters = values <= set("tfynx") and all(flags[0])
    return (
        (first, others) if repeats or (headed and one_spelling and not letters and simple) else None
    )


def find_marks(rows: Rows) -> list[str]:
    """The one or two values that fill a rectangle as flags do, whatever their language."""
    width = _usual_width(rows)
    top, *body = [row for row in rows if len(row) == width][:500]
    if width < 3 or len(body) < 2 or 10 * (len(body) + 3) < 9 * min(len(rows), 500):
        return []
    cells = Counter(cell for row in body for cell in row[1:] if cell)  # The first may be a key.
    marks = [cell for cell, _ in cells.most_common(2) if cells[cell] > 1]
    covered = sum(cells[mark] for mark in marks)
    # A basket has no gap, and seldom an item twice.
    odd = sum("" in row or len(set(row)) < len(row) for row in map(trimmed, body))
    headed = len(set(top)) == width and not set(marks) & set(top)
    known = len(body) >= 10 and sorted(map(flag_of, marks)) in ([1], [0, 1])
    enough = (headed or known) and 2 * odd >= len(body)
    return marks if enough and 10 * covered >= 9 * cells.total() else []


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


def has_counter(rows: Rows) -> bool:
    """Whether each row starts with its own number, as in T1, T2, T3, which occurs nowhere else."""
    firsts = [re.fullmatch(r"(\D*)(\d{1,18}):?", row[0]) for row in rows]
    keys = [(first[1], int(first[2]) - n) for n, first in enumerate(firsts) if first]
    rest = {cell for row in rows for cell in row[1:] if cell}
    return (
        len(keys) == len(rows) >= 3
        and len(set(keys)) == 1
        and bool(rest)
        and not rest & {row[0] for row in rows}
    )


def refuse_table(name: str, rows: Rows, form: str = "baskets") -> None:
    """Refuse rows that are a table's. `form` is the format that would read them as subsets."""
    if not rows:
        return
    otherwise = f"If each row really is a subset, pass --format {form}."
    if (marks := find_marks(rows)) and find_header(rows) is None and not is_item_header(rows):
        known = form == "baskets" and min(map(flag_of, marks)) >= 0
        remedy = "Pass --format onehot" if known else "Save it as CSV with flags of 1 and 0"
        raise InputError(
            f"{name} looks like a one-hot table of {listed(marks)}. {remedy}. {otherwise}"
        )
    if evidence := table_evidence(rows):
        raise InputError(
            f"{name} looks like a table, not a subset a line: {evidence}. To read it, "
            f"{NAME_COLUMNS}, by name or by number. {otherwise}"
        )


def table_evidence(rows: Rows) -> str | None:
    """Why these rows, none of them blank, are a table rather than baskets; None if they are not."""
    if (header := find_header(rows)) is not None:
        return f"it has the header {listed(trimmed(rows[header]))}"
    names = [loosen(cell) for cell in trimmed(rows[0])]
    if len(names) > 2 and is_item_header([rows[0][1:], *(row[1:] for row in rows[1:])]):
        return f"it has the header {listed(trimmed(rows[0]))}"
    if has_keys(rows) and 3 * len({row[0] for row in rows}) < 2 * len(rows):
        return "its column 1 repeats numbers or codes, and the others hold words"
    width = _usual_width(rows)
    top = next(number for number, row in enumerate(rows) if len(row) == width)
    body = [row for row in rows[top:] if len(row) == width]
    if width < 2 or top > min(MAX_TITLE, len(body) + 2) or len(rows) - top > 1.05 * len(body) + 1:
        return None
    if len(body) < len(rows) and len(body) < 5:
        return None
    zeros = sum(sum(cell[:1] == "0" and not flag_of(cell) for cell in row) > 1 for row in body)
    if 2 * zeros > len(body):
        return "its rows repeat the value 0, as counts or flags do"

    # Spreadsheets pad titles and baskets alike with separators.
    full = Counter(len(trimmed(row)) for row in body[::-1]).most_common(1)[0][0]
    body = body[next(n for n, row in enumerate(body) if len(trimmed(row)) >= full) :]
    columns = [list(column) for column in zip(*body, strict=True)]
    columns = [column for column in columns if 10 * sum(map(bool, column)) >= 9 * len(column)]
    if len(columns) < 2 or len(body) < 3:
        return None
    for skip in range(min(3, len(body) - 2)):  # A header may have two rows.
        if is_header([column[skip] for column in columns], [c[skip + 1 :] for c in columns]):
            return f"{listed(trimmed(body[skip]))} stands as a header above numbers or dates"
    spread = Counter(cell for row in body for cell in row)
    if all(spread[column[0]] == 1 for column in columns) and len(body) > 3:
        return contrast([column[1:] for column in columns]) or contrast(columns)
    return contrast(columns)


def are_flag_rows(sizes: Sequence[int], cells: Sequence[object]) -> bool:
    """Whether lists of these sizes, holding these cells in all, are the rows of a 0/1 matrix."""
    return (
        len(set(sizes)) == 1
        and sizes[0] > 2
        and all(str(cell) in ("0", "1", "0.0", "1.0") for cell in cells)
    )
