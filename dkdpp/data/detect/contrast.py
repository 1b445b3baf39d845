"""Compare the columns of a rectangle of text.

The positions in baskets draw on one catalogue. A table's columns hold different things.
"""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

Rows = Sequence[Sequence[str]]

_NUMBER = re.compile(r"[-+]?\d+")
_MEASURE = re.compile(r"[-+]?\d*[.,]\d+([eE][-+]?\d+)?|\d{1,4}([-/.])\d\d?\2\d{1,4}([ T].*)?")
_CODE = re.compile(r"[^\s\d]*\d\S*")


def is_header(names: Sequence[str], columns: Rows) -> bool:
    """Whether `names` are words that never recur, one of them above only numbers or codes."""
    if any(_kind([name]) != "word" and not re.match(r"\D{2}", name) for name in names if name):
        return False
    return not {cell for column in columns for cell in column} & set(filter(None, names)) and any(
        name
        and _kind([name]) == "word"
        and _kind(column) != "word"
        and (len(column) > 3 or len(set(column)) < len(column))
        for name, column in zip(names, columns, strict=True)
    )


def are_pairs(rows: Rows) -> bool:
    """Whether the rows could be a long table with no header, though nothing proves it."""
    if any(len(row) != 2 for row in rows):
        return False
    left, right = ({row[column] for row in rows} for column in (0, 1))
    return 1 < min(len(left), len(right)) <= len(rows) - 3 and not left & right


def has_keys(rows: Rows) -> bool:
    """Whether each of these rows, of any lengths, is a number or a code followed by words."""
    firsts = [row[0] for row in rows[1:]]  # Less a possible header.
    rest = [cell for row in rows[1:] for cell in row[1:] if cell]
    return (
        len(firsts) >= 10
        and len(set(firsts)) > 2
        and all(row[0] and any(row[1:]) for row in rows[1:])
        and _kind(firsts) != "word"
        and not set(firsts) & set(rest)
        and 2 * sum(not re.search(r"\d", cell) for cell in rest) > len(rest)
    )


def contrast(table: Rows) -> str | None:
    """How these columns differ in a way that the positions in a basket do not, if they do."""
    columns = {n: _Column(cells) for n, cells in enumerate(table, 1) if len(set(cells)) > 1}
    if len(columns) < 2:
        return None
    rows = list(zip(*table, strict=True))
    height = len(rows)
    homes = Counter(value for column in columns.values() for value in column.values)
    kinds = {column.kind for column in columns.values()}
    numeric, overlap = kinds == {"number"}, max(homes.values()) > 1
    ordered = "word" not in kinds and _are_sorted(rows)
    # The same rows over and over are choices from a few categories, not distinct purchases.
    varied = 4 * len(set(rows)) >= 3 * height
    recurring = all(len(column.values) < 0.85 * height for column in columns.values())
    ample = recurring and varied and height >= 10

    for number, column in list(columns.items())[:20]:
        if len(column.values) == height:
            continue
        rest = [other for other in columns.values() if other is not column]
        apart = all(homes[value] == 1 for value in column.values)
        keyed = column.kind != "word"
        unique = keyed and not any(column.shapes & other.shapes for other in rest)
        unique |= keyed and ample and not numeric and not any(column.masks & o.masks for o in rest)
        if apart and unique and (len(kinds) > 1 or (len(columns) == 2 and varied)):
            if height >= 6 or kinds != {"number", "code"}:
                return f"its column {number} repeats numbers or codes that are unlike the rest"
            continue
        if column.shapes == {""} and apart and kinds & {"number", "measure"} and height >= 6:
            return f"its column {number} holds words, and another only numbers"
        if numeric:
            (low, high), spans = column.span, [other.span for other in rest]
            apart = all(high < other[0] or low > other[1] for other in spans)
            if ample and low > 2 * max(other[1] for other in spans):
                return f"its column {number} holds numbers of another range than the rest"
            fewer = max(len(other.values) for other in rest) / len(column.values)
            narrow = apart or 3 * (high - low) < max(other[1] - other[0] for other in spans)
            if not ordered and varied and height >= 50 and fewer > 3 and narrow:
                return f"its column {number} holds far fewer values than another"
        alike = not numeric and not unique and (keyed or (overlap and len(kinds) == 1))
        if alike or not (apart or (numeric and not ordered)):
            continue
        runs = 1 + sum(a != b for a, b in pairwise(column.cells))
        in_blocks = runs == len(column.values) and 2 * runs <= height and height >= 6
        in_blocks &= 5 * len(set(rows)) >= 2 * height
        if in_blocks and (recurring or (height >= 20 and not overlap) or (numeric and not ordered)):
            return f"its column {number} runs in blocks of one value, as order numbers do"
        if apart and ample and (len(table) == 2 or len(kinds) > 1):
            return f"its column {number} shares no value with the rest, as a key does not"
    if height >= 50 and len(kinds - {"code"}) > 1 and (not overlap or "measure" in kinds):
        return "its columns hold different kinds of value"
    return None


class _Column:
    """A column's distinct values and their patterns: A-17 has the mask A-00 and the shape A-0."""

    def __init__(self, cells: Sequence[str]) -> None:
        self.cells = cells
        self.values = set(cells) - {""}
        self.kind = _kind(cells)
        self.masks = {re.sub(r"\d", "0", value) for value in self.values}
        self.shapes = {re.sub("0+", "0", mask) if "0" in mask else "" for mask in self.masks}

    @property
    def span(self) -> tuple[float, float]:
        numbers = [float(value) for value in self.values if _NUMBER.fullmatch(value)]
        return min(numbers), max(numbers)


def _kind(cells: Sequence[str]) -> str:
    """What nearly all the cells are: number, measure (a decimal or a date), code or word."""
    kinds: Counter[str] = Counter()
    for cell, count in Counter(filter(None, cells)).items():
        patterns = ("number", _NUMBER), ("measure", _MEASURE), ("code", _CODE)
        kinds[next((kind for kind, p in patterns if p.fullmatch(cell)), "word")] += count
    most, covered = 0.97 * kinds.total(), 0
    for kind in "number", "measure", "code":
        covered += kinds[kind]
        if covered >= most > 0:
            return kind
    return "word"


def _are_sorted(rows: Rows) -> bool:
    """Whether the codes of every row ascend, as numbers or as text, or all descend."""
    pairs = [pair for row in rows for pair in pairwise(row)]
    as_numbers = {(len(a), a) < (len(b), b) for a, b in pairs}
    return all(a != b for a, b in pairs) and 1 in (len(as_numbers), len({a < b for a, b in pairs}))
