"""Measures of how the columns of some rows differ.

The positions in baskets all draw on one catalogue. A table's columns hold different things.
"""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

from dkdpp.data.detect.sample import Rows

_NUMBER = re.compile(r"[-+]?\d+")
_MEASURE = re.compile(r"[-+]?\d*[.,]\d+([eE][-+]?\d+)?|\d{1,4}([-/.])\d\d?\2\d{1,4}([ T].*)?")
_CODE = re.compile(r"[^\s\d]*\d\S*")


def is_header(names: Sequence[str], columns: Rows) -> bool:
    """Whether `names` are words that never recur, one of them above only numbers or codes."""
    if any(kind_of([name]) != "word" and not re.match(r"\D{2}", name) for name in names if name):
        return False
    return not {cell for column in columns for cell in column} & set(filter(None, names)) and any(
        name
        and kind_of([name]) == "word"
        and kind_of(column) != "word"
        and (len(column) > 3 or len(set(column)) < len(column))
        for name, column in zip(names, columns, strict=True)
    )


def has_keys(rows: Rows) -> bool:
    """Whether each of these rows, of any lengths, is a number or a code followed by words."""
    firsts = [row[0] for row in rows[1:]]  # Less a possible header.
    rest = [cell for row in rows[1:] for cell in row[1:] if cell]
    return (
        len(firsts) >= 10
        and len(set(firsts)) > 2
        and all(row[0] and any(row[1:]) for row in rows[1:])
        and kind_of(firsts) != "word"
        and not set(firsts) & set(rest)
        and 2 * sum(not re.search(r"\d", cell) for cell in rest) > len(rest)
    )


def contrast(table: Rows) -> str | None:
    """How these columns differ in a way that the positions in a basket do not, if they do."""
    columns = _Columns(table)
    if len(columns.varying) < 2:
        return None
    for number, column in list(columns.varying.items())[:20]:
        if len(column.values) < columns.height and (oddity := columns.oddity(column)):
            return f"its column {number} {oddity}"
    kinds = columns.kinds
    differ = len(kinds - {"code"}) > 1 and (not columns.overlap or "measure" in kinds)
    if differ and columns.height >= 50:
        return "its columns hold different kinds of value"
    return None


def separation(first: Sequence[str], second: Sequence[str]) -> float:
    """How well a value tells which of two samples it is from: 0 if not at all, 1 if always.

    It is Pearson's χ² over the values that recur, less its mean under chance, as a share of the
    most that it could be. A χ² within eight standard deviations of chance gives 0.
    """
    if not first or not second:
        return 0.0
    in_first, totals = Counter(first), Counter([*first, *second])
    share = len(first) / totals.total()
    recurring = {value: total for value, total in totals.items() if total > 1}

    def chi_squared(count: float, total: int) -> float:
        return (count - total * share) ** 2 / (total * share * (1 - share))

    excess = sum(chi_squared(in_first[value], n) - 1 for value, n in recurring.items())
    if excess <= 8 * (2 * len(recurring)) ** 0.5:
        return 0.0
    return min(1.0, excess / sum(n - 1 for n in recurring.values()))


def are_sorted(rows: Rows) -> bool:
    """Whether the codes of every row ascend, as numbers or as text, or all descend."""
    pairs = [pair for row in rows for pair in pairwise(row)]
    as_numbers = {(len(a), a) < (len(b), b) for a, b in pairs}
    return all(a != b for a, b in pairs) and 1 in (len(as_numbers), len({a < b for a, b in pairs}))


def in_one_order(rows: Rows) -> bool:
    """Whether some order of the catalogue, such as that of a shop's shelves, sorts every row."""
    order: TopologicalSorter[str] = TopologicalSorter()
    for row in rows:
        for before, after in pairwise(row):
            order.add(after, before)
    try:
        order.prepare()
    except CycleError:
        return False
    return True


def counts_up(cells: Sequence[str]) -> bool:
    """Whether the cells are sorted, and several of them repeat."""
    runs = count_runs(cells)
    as_numbers = all((len(a), a) <= (len(b), b) for a, b in pairwise(cells))
    return (as_numbers or list(cells) == sorted(cells)) and 3 <= runs <= 0.9 * len(cells) - 1


def count_runs(cells: Sequence[str]) -> int:
    """The number of stretches of equal cells."""
    return 1 + sum(a != b for a, b in pairwise(cells))


def kind_of(cells: Sequence[str]) -> str:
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


def shapes_of(cells: Iterable[str]) -> set[str]:
    """The patterns of these cells: A-0 for A-17, and nothing for any word."""
    return {re.sub(r"\d+", "0", cell) if re.search(r"\d", cell) else "" for cell in set(cells)}


class _Column:
    """A column's distinct values and their patterns: A-17 has the mask A-00 and the shape A-0."""

    def __init__(self, cells: Sequence[str]) -> None:
        self.cells = cells
        self.values = set(cells) - {""}
        self.kind = kind_of(cells)
        self.masks = {re.sub(r"\d", "0", value) for value in self.values}
        self.shapes = shapes_of(self.values)

    @property
    def span(self) -> tuple[float, float]:
        numbers = [float(value) for value in self.values if _NUMBER.fullmatch(value)]
        return min(numbers), max(numbers)


class _Columns:
    """The columns of a rectangle, and the facts about them all that the tests on each one use."""

    def __init__(self, table: Rows) -> None:
        rows = list(zip(*table, strict=True))
        self.width, self.height, self.distinct_rows = len(table), len(rows), len(set(rows))
        self.varying = {n: _Column(c) for n, c in enumerate(table, 1) if len(set(c)) > 1}
        columns = self.varying.values()
        self.homes = Counter(value for column in columns for value in column.values)
        self.kinds = {column.kind for column in columns}
        self.numeric = self.kinds == {"number"}
        self.overlap = max(self.homes.values(), default=0) > 1
        self.ordered = "word" not in self.kinds and are_sorted(rows)
        # The same rows over and over are choices from a few categories, not distinct purchases.
        self.varied = 4 * self.distinct_rows >= 3 * self.height
        self.recurring = all(len(column.values) < 0.85 * self.height for column in columns)
        self.ample = self.recurring and self.varied and self.height >= 10

    def oddity(self, column: _Column) -> str | None:
        """What sets a column whose values repeat apart from the others, if anything does."""
        rest = [other for other in self.varying.values() if other is not column]
        apart = all(self.homes[value] == 1 for value in column.values)
        own_pattern = self._has_own_pattern(column, rest)
        kinds, height = self.kinds, self.height
        if apart and own_pattern and (len(kinds) > 1 or (len(rest) == 1 and self.varied)):
            sure = height >= 6 or kinds != {"number", "code"}
            return "repeats numbers or codes that are unlike the rest" if sure else None
        if column.shapes == {""} and apart and kinds & {"number", "measure"} and height >= 6:
            return "holds words, and another only numbers"
        if self.numeric:
            return self._odd_numbers(column, rest)
        alike = column.kind != "word" or (self.overlap and len(kinds) == 1)
        return self._as_key(column, apart) if apart and (own_pattern or not alike) else None

    def _has_own_pattern(self, column: _Column, rest: list[_Column]) -> bool:
        own_shape = not any(column.shapes & other.shapes for other in rest)
        own_mask = not any(column.masks & other.masks for other in rest)
        return column.kind != "word" and (
            own_shape or (own_mask and self.ample and not self.numeric)
        )

    def _odd_numbers(self, column: _Column, rest: list[_Column]) -> str | None:
        (low, high), spans = column.span, [other.span for other in rest]
        apart = all(high < start or low > stop for start, stop in spans)
        if self.ample and low > 2 * max(stop for _, stop in spans):
            return "holds numbers of another range than the rest"
        fewer = max(len(other.values) for other in rest) > 3 * len(column.values)
        narrow = apart or 3 * (high - low) < max(stop - start for start, stop in spans)
        if not self.ordered and self.varied and self.height >= 50 and fewer and narrow:
            return "holds far fewer values than another"
        return self._as_key(column, apart) if apart or not self.ordered else None

    def _as_key(self, column: _Column, apart: bool) -> str | None:
        runs, height = count_runs(column.cells), self.height
        in_blocks = runs == len(column.values) and 2 * runs <= height and height >= 6
        telling = (
            self.recurring
            or (height >= 20 and not self.overlap)
            or (self.numeric and not self.ordered)
        )
        if in_blocks and telling and 5 * self.distinct_rows >= 2 * height:
            return "runs in blocks of one value, as order numbers do"
        if apart and self.ample and (self.width == 2 or len(self.kinds) > 1):
            return "shares no value with the rest, as a key does not"
        return None
