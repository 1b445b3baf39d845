"""Tell tables from baskets, given the first rows of a file.

Taking a table's rows for baskets would learn nonsense in silence, and yet baskets may well be all
of one size. So a rectangle alone proves nothing: it takes a header, or columns that behave unlike
one another.
"""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import pairwise

from dkdpp.data.options import listed, loosen

Rows = Sequence[Sequence[str]]

YES = frozenset({"1", "1.0", "1,0", "1.00", "true", "t", "yes", "y", "x"})
NO = frozenset({"0", "0.0", "0,0", "0.00", "false", "f", "no", "n", "?", ""})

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
_NUMBER = re.compile(r"[-+]?\d+")
_MEASURE = re.compile(r"[-+]?\d*[.,]\d+([eE][-+]?\d+)?|\d{1,4}([-/.])\d\d?\2\d{1,4}([ T].*)?")


def is_flag(cell: str) -> bool:
    """Whether a one-hot table could hold this cell."""
    return cell.lower() in YES or cell.lower() in NO


def is_identifier(name: str) -> bool:
    """Whether a column of this name, or of none, would identify rows."""
    return not name or bool(_GROUP_NAME.fullmatch(loosen(name)))


def trimmed(row: Sequence[str]) -> Sequence[str]:
    """The row without its trailing empty cells."""
    return row[: max((n for n, cell in enumerate(row, 1) if cell), default=0)]


def find_indicators(rows: Rows) -> tuple[int, list[int]] | None:
    """For a one-hot table, the number of its first row of flags and its other columns."""
    width = Counter(len(row) for row in rows).most_common(1)[0][0]
    tail = [row for row in rows[min(MAX_TITLE, (len(rows) + 1) // 2) :] if len(row) == width]
    tail = tail[: max(20, 100_000 // width)] or [rows[-1]]
    columns = [set(column) for column in zip(*tail, strict=True)]
    others = [c for c, column in enumerate(columns) if not all(map(is_flag, column))]
    flags = [c for c, column in enumerate(columns) if c not in others[:9] and column != {""}]
    if len(flags) < 2 or len(others) > min(8, len(flags)):
        return None

    def fits(row: Sequence[str]) -> bool:
        return len(row) > flags[-1] and all(is_flag(row[column]) for column in flags)

    # A title padded with separators would fit too, so look for the header from below.
    first = next(
        (r for r in range(min(len(rows), MAX_TITLE), 0, -1) if _is_above(rows, r, fits)), 0
    )
    if first == len(rows) or 10 * sum(map(fits, rows[first:])) < 9 * len(rows[first:]):
        return None
    # A header of numbers may also count the rows, as pandas writes it.
    others = [
        c for c in range(width) if not all(is_flag(r[c]) for r in rows[first:][:200] if len(r) > c)
    ]
    cells = [[row[c].lower() for c in flags if row[c]] for row in rows[first:][:200] if fits(row)]
    values = {cell for row in cells for cell in row}
    repeats = any(len(set(row)) < len(row) for row in cells)
    # Baskets of the items x and y, or 0 and 1, have no item twice in a row.
    if len(values & YES) > 1 or len(values & NO) > 1:
        return (first, others) if repeats else None
    gaps = any(not row[c] for row in rows[first:] if fits(row) for c in flags[:-1])
    headed = first > 0 and len(rows[first - 1]) > flags[-1] and not values & set(rows[first - 1])
    return (first, others) if repeats or (headed and (gaps or values - set("tfynx"))) else None


def _is_above(rows: Rows, row: int, fits: Callable[[Sequence[str]], bool]) -> bool:
    """Whether the rows before `row` are a title and a header: none of them is a row of flags."""
    return not fits(rows[row - 1]) and not any(
        fits(above) and len(trimmed(above)) > 1 for above in rows[: row - 1]
    )


def find_header(rows: Rows) -> int | None:
    """The number of a row that names columns as tables of orders do."""
    for number, row in enumerate(rows[:MAX_TITLE]):
        names = [loosen(cell) for cell in row[:100] if cell]
        groups = sum(bool(_GROUP_NAME.fullmatch(name)) for name in names)
        items = sum(bool(_ITEM_NAME.fullmatch(name)) for name in names)
        others = sum(bool(_OTHER_NAME.fullmatch(name)) for name in names)
        keyed = any(re.fullmatch(rf"({_GROUPS})({_SUFFIX})|tid", name) for name in names)
        named = (groups and items) or (len(names) > 1 and keyed) or (others and groups + items > 1)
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


def is_item_header(rows: Rows) -> bool:
    """Whether the first row only heads baskets, as "items" or "Item 1,Item 2,Item 3" do."""
    names = [loosen(cell) for cell in trimmed(rows[0])]
    if len(rows) < 2 or not names or set(trimmed(rows[0])) & {c for row in rows[1:] for c in row}:
        return False
    if len(names) == 1:
        return bool(re.fullmatch(r"(item|product|basket|transaction)s|itemlist", names[0]))
    stem = re.fullmatch(rf"({_ITEMS}|col|column|v)([01])", names[0])
    return (
        stem is not None
        and names == [f"{stem[1]}{int(stem[2]) + n}" for n in range(len(names))]
        and all(len(trimmed(row)) <= len(names) for row in rows)
        and not any(re.match(rf"{stem[1]}\d", loosen(cell)) for row in rows[1:] for cell in row)
    )


def has_counter(rows: Rows) -> bool:
    """Whether each row starts with its own number, as in T1, T2, T3, which occurs nowhere else."""
    firsts = [re.fullmatch(r"(\D*)(\d{1,18})", row[0]) for row in rows]
    keys = [(first[1], int(first[2]) - n) for n, first in enumerate(firsts) if first]
    rest = {cell for row in rows for cell in row[1:] if cell}
    return (
        len(keys) == len(rows) >= 3
        and len(set(keys)) == 1
        and bool(rest)
        and not rest & {row[0] for row in rows}
    )


def table_evidence(rows: Rows) -> str | None:
    """Why these rows, none of them blank, are a table rather than baskets; None if they are not."""
    if (header := find_header(rows)) is not None:
        return f"it has the header {listed(trimmed(rows[header]))}"
    names = [loosen(cell) for cell in trimmed(rows[0])]
    if len(names) > 2 and is_item_header([rows[0][1:], *(row[1:] for row in rows[1:])]):
        return f"it has the header {listed(trimmed(rows[0]))}"
    width = Counter(len(row) for row in rows[::-1]).most_common(1)[0][0]
    top = next(number for number, row in enumerate(rows) if len(row) == width)
    body = [row for row in rows[top:] if len(row) == width]
    if width < 2 or top > min(MAX_TITLE, len(body) + 2) or len(rows) - top > 1.05 * len(body) + 1:
        return None
    if len(body) < len(rows) and len(body) < 5:
        return None
    zeros = sum(sum(cell in ("0", "0.0") for cell in row) > 1 for row in body)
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
        return _unlike([column[1:] for column in columns]) or _unlike(columns)
    return _unlike(columns)


def is_header(names: Sequence[str], columns: Rows) -> bool:
    """Whether `names` are words that never recur, one of them above nothing but numbers or codes."""
    cells = {cell for column in columns for cell in column}
    if any(_kind([name]) != "word" and not re.match(r"\D{2}", name) for name in names if name):
        return False
    return not cells & set(filter(None, names)) and any(
        name
        and _kind([name]) == "word"
        and _kind(column) != "word"
        and (len(column) > 3 or len(set(column)) < len(column))
        for name, column in zip(names, columns, strict=True)
    )


def _kind(column: Sequence[str]) -> str:
    """What nearly all the cells are: number, measure (a decimal or a date), code or word."""
    cells = [cell for cell in column if cell]
    numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
    measures = sum(bool(_MEASURE.fullmatch(cell)) for cell in cells)
    codes = sum(bool(re.fullmatch(r"\S*\d\S*", cell)) for cell in cells)
    most = 0.97 * len(cells)
    if not cells or max(codes, numbers + measures) < most:
        return "word"
    return "number" if numbers >= most else "measure" if numbers + measures >= most else "code"


def _unlike(columns: Rows) -> str | None:
    """How the columns differ in a way that the positions in a basket do not."""
    height = len(columns[0])
    values = [set(column) - {""} for column in columns]
    homes = Counter(value for column in values for value in column)
    kinds = [_kind(column) for column in columns]
    numeric = set(kinds) == {"number"}
    if numeric and _are_sorted(columns) and any(n > 1 for n in homes.values()):
        return None
    rows = list(zip(*columns, strict=True))
    repeats = sum(len(set(row)) < len(row) for row in rows)
    for number, (column, distinct, kind) in enumerate(zip(columns, values, kinds, strict=True), 1):
        if not 1 < len(distinct) < height:
            continue
        apart = all(homes[value] == 1 for value in distinct)
        shared = sum(homes[cell] > 1 for cell in column) / height
        runs = 1 + sum(a != b for a, b in pairwise(column))
        in_runs = runs == len(distinct) and (height - runs >= 3 or 2 * runs <= height)
        codes = {re.sub(r"\d+", "0", value) for value in distinct}
        own_code = kind != "word" and not codes & {
            re.sub(r"\d+", "0", value)
            for other in values
            if other is not distinct
            for value in other
        }
        widest = max(map(len, values))
        if apart and own_code and (len(columns) == 2 or len(set(kinds)) > 1):
            return f"its column {number} repeats numbers or codes that are unlike the other columns"
        if in_runs and (apart or (kind != "word" and (numeric or shared < 0.5))):
            if height >= 6 or (apart and kind != "word"):
                return f"its column {number} runs in blocks of one value, as order numbers do"
            continue
        if apart and len(columns) == 2 and height >= 8 and 3 * len(distinct) <= 2 * height:
            return "its two columns share no value, as orders and items do not"
        if height >= 50 and kind != "word" and len(set(kinds)) > 1 and shared < 0.5:
            return f"its column {number} holds another kind of value than the rest"
        if height >= 50 and numeric and len(columns) <= 6 and (apart or repeats):
            if widest >= 3 * len(distinct):
                return f"its column {number} holds far fewer values than another"
    return None


def _are_sorted(columns: Rows) -> bool:
    """Whether the integers of every row ascend, or all descend, as in sorted baskets."""
    steps = {
        (len(a), a) < (len(b), b) if a != b else None
        for left, right in pairwise(columns)
        for a, b in zip(left, right, strict=True)
    }
    return steps in ({True}, {False})


def are_flag_rows(sizes: Sequence[int], cells: Sequence[object]) -> bool:
    """Whether lists of these sizes, holding these cells in all, are the rows of a 0/1 matrix."""
    return (
        len(set(sizes)) == 1
        and sizes[0] > 2
        and all(str(cell) in ("0", "1", "0.0", "1.0") for cell in cells)
    )
