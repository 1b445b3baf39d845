"""Recognise the flags of a one-hot table, in any of their spellings."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

from dkdpp.data.detect.contrast import Rows
from dkdpp.data.detect.headers import MAX_TITLE, is_numbered, trimmed, usual_width

_YES = re.compile(r"1([.,]0*)?(e\+?0+)?|true|t|yes|y|x", re.I)
_NO = re.compile(r"0([.,]0*)?(e\+?0+)?|false|f|no|n|\?|", re.I)
# These are also ordinary labels, so they count only in a table that is known to be one-hot.
_LOCAL_YES = re.compile("wahr|vrai|verdadero|verdadeiro|vero|waar|sant|ja|oui|s[iíì]|[✓✔]", re.I)
_LOCAL_NO = re.compile("falsch|faux|falso|onwaar|falskt|nein|nee|non|n/?a|nan|null|none|[-.]", re.I)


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


def find_indicators(rows: Rows) -> tuple[int, list[int]] | None:
    """For a one-hot table, the number of its first row of flags and its other columns."""
    rows = rows[: MAX_TITLE + max(20, 20_000 // len(rows[-1]))]
    width = usual_width(rows)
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
    width = usual_width(rows)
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


def are_flag_rows(sizes: Sequence[int], cells: Sequence[object]) -> bool:
    """Whether lists of these sizes, holding these cells in all, are the rows of a 0/1 matrix."""
    return (
        len(set(sizes)) == 1
        and sizes[0] > 2
        and all(str(cell) in ("0", "1", "0.0", "1.0") for cell in cells)
    )
