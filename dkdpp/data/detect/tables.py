"""Tell tables from baskets, given the first rows of a file.

Taking a table's rows for baskets would learn nonsense in silence, and yet baskets may well be all
of one size. So a rectangle alone proves nothing: it takes a header, or columns that behave unlike
one another.
"""

import re
from collections import Counter

from dkdpp.data.detect.contrast import Rows, contrast, has_keys, is_header
from dkdpp.data.detect.flags import find_marks, flag_of
from dkdpp.data.detect.headers import MAX_TITLE, find_header, is_item_header, trimmed, usual_width
from dkdpp.data.options import NAME_COLUMNS, listed, loosen
from dkdpp.errors import InputError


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
    width = usual_width(rows)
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
