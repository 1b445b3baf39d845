"""Tell tables from baskets, given the first rows of a file.

Taking a table's rows for baskets would learn nonsense in silence, and yet baskets may well be all
of one size. So a rectangle alone proves nothing: it takes a header, or columns that behave unlike
one another.
"""

from collections import Counter
from collections.abc import Sequence
from itertools import combinations

from dkdpp.data.detect.advice import table_advice
from dkdpp.data.detect.contrast import (
    are_sorted,
    contrast,
    counts_up,
    has_keys,
    is_header,
    kind_of,
    separation,
)
from dkdpp.data.detect.headers import MAX_TITLE, find_header, trimmed, usual_width
from dkdpp.data.detect.sample import Finding, Rows, Sample
from dkdpp.data.options import listed


def table(sample: Sample) -> Finding | None:
    """Rows that a header, or a contrast between their columns, shows to be a table's."""
    if (evidence := _evidence(sample.rows)) is None or (not sample.sep and _are_draws(sample.rows)):
        return None
    return Finding(f"This looks like a table, not a subset a row: {evidence}", table_advice(sample))


def likely_table(sample: Sample) -> Finding | None:
    """A few columns that could be a long table with no header, though nothing proves it."""
    rows = sample.rows
    width = len(rows[0])
    if not 2 <= width <= 4 or any(len(row) != width for row in rows):
        return None
    columns = list(zip(*rows, strict=True))
    # A long table seldom has a row twice. Small baskets often do.
    varied = 10 * len(set(map(tuple, rows))) >= 9 * len(rows)
    recur = all(len(set(column)) <= len(rows) - 3 for column in columns)
    if width == 2 and _share_no_value(*columns) and (sample.sep or (varied and recur)):
        evidence = "the columns share no value"
    elif not varied or len(rows) < 12 or "word" in map(kind_of, columns[:2]) or are_sorted(rows):
        return None
    elif counts_up(columns[0]) and (width == 2 or _differ(columns, 0.1)) and not _are_draws(rows):
        evidence = "the first column counts up, as a key does"
    elif _differ(columns, 0.3) and any(len(set(row)) < width for row in rows):
        evidence = "the columns hold different values"
    else:
        return None
    return Finding(
        f"Each row was read as a subset of {width} items, though {evidence}", table_advice(sample)
    )


def _are_draws(rows: Rows) -> bool:
    """Whether no row holds a value twice, though several would if the columns were a table's."""
    if len(set(map(len, rows))) > 1 or any(len(set(row)) < len(row) for row in rows):
        return False
    columns = [Counter(column) for column in zip(*(row[:10] for row in rows), strict=True)]
    matches = sum(a[value] * b[value] for a, b in combinations(columns, 2) for value in a)
    return matches >= 4 * len(rows)


def _share_no_value(left: Sequence[str], right: Sequence[str]) -> bool:
    fewest = min(len(set(left)), len(set(right)))
    return 1 < fewest <= len(left) - 3 and not set(left) & set(right)


def _differ(columns: Rows, least: float) -> bool:
    return any(separation(a, b) > least for a, b in combinations(columns, 2))


def _evidence(rows: Rows) -> str | None:
    """Why these rows, none of them blank, are a table rather than baskets; None if they are not."""
    if (header := find_header(rows)) is not None:
        return f"it has the header {listed(trimmed(rows[header]))}"
    if has_keys(rows) and 3 * len({row[0] for row in rows}) < 2 * len(rows):
        return "its column 1 repeats numbers or codes, and the others hold words"
    width = usual_width(rows)
    top = next(number for number, row in enumerate(rows) if len(row) == width)
    body = [row for row in rows[top:] if len(row) == width]
    if width < 2 or top > min(MAX_TITLE, len(body) + 2) or len(rows) - top > 1.05 * len(body) + 1:
        return None
    if len(body) < len(rows) and len(body) < 5:
        return None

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
