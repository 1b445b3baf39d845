"""Suspicions about the first field of each row: a count, a row number or a user, and no item."""

import re
from collections import Counter
from itertools import pairwise

from dkdpp.data.detect.contrast import (
    are_sorted,
    counts_up,
    has_keys,
    in_one_order,
    separation,
    shapes_of,
)
from dkdpp.data.detect.sample import Finding, Rows, Sample, group_flags

_ROWS, _CELLS = 400, 12
"""The first rows, and the first cells of each, that are enough to show a key."""


def counts(sample: Sample) -> Finding | None:
    """A field that says how many items follow it. Up to two keys may come before it."""
    rows = sample.filled
    for column in range(3):
        if len(rows) >= 8 and len(set(map(len, rows))) > 1 and _are_counts(rows, column):
            what = "the number of its items" if not column else "a key and the number of its items"
            fate = "was skipped" if sample.sep else "was read as an item"
            return Finding(
                f"Each row starts with {what}, which {fate}",
                group_flags(range(column + 1)),
                columns=column + 1,
            )
    return None


def leading_key(sample: Sample) -> Finding | None:
    """A first field that does not behave as the items after it do."""
    first, *whole = sample.filled[:_ROWS]  # The first may be a header.
    rows = [row[:_CELLS] for row in whole]
    if _are_serial([first, *rows]) or (len(rows) >= 10 and _are_serial(rows)):
        evidence = "a serial number"
    elif len(rows) >= 5 and _are_counts(whole, 0) and not are_sorted(rows):
        evidence = "the number of its items"
    elif has_keys([first, *rows]):
        evidence = "a number or a code before words"
    elif len(rows) < 8 or 10 * sum(len(row) > 1 for row in rows) < 9 * len(rows):
        return None
    elif _are_of_another_kind(rows):
        evidence = "a value of another kind than the rest"
    elif _never_recur(rows):
        evidence = "a value that starts no other row"
    elif _break_the_order(rows) or _recur_in_their_rows(rows) or _are_unlike_the_rest(rows):
        evidence = "a value unlike the rest, perhaps a user or a class"
    else:
        return None
    return Finding(f"Each row starts with {evidence}, which was read as an item")


def _are_counts(rows: Rows, column: int) -> bool:
    return all(row[column : column + 1] == [str(len(row) - column - 1)] for row in rows)


def _are_serial(rows: Rows) -> bool:
    """Whether the first fields count up, as T1, T2, T3 do, and the second fields do not."""
    if len({row[0] for row in rows}) < len(rows):
        return False
    firsts = [re.fullmatch(r"(\D*)(\d{1,18})[:.)]?", row[0]) for row in rows]
    numbers = [int(first[2]) for first in firsts if first]
    stems = {first[1] for first in firsts if first}
    rest = {cell for row in rows for cell in row[1:]}
    if len(numbers) < max(len(rows), 3) or len(stems) > 1 or not rest:
        return False
    steps = Counter(b - a for a, b in pairwise(numbers))
    if set(steps) == {1} and not rest & {row[0] for row in rows}:
        return True
    # Windows that slide along the catalogue, such as (1, 2), (2, 3), (3, 4), are subsets.
    seconds = [re.sub(r"\D", "", row[1])[:18] for row in rows if len(row) > 1]
    slides = sum(bool(a and b) and int(b) == int(a) + 1 for a, b in pairwise(seconds))
    ascends = min(steps) > 0 and 4 * steps[1] >= 3 * steps.total()
    return ascends and len(rows) >= 8 and 2 * slides < len(rows) < 2 * len(seconds)


def _are_of_another_kind(rows: Rows) -> bool:
    """Whether the first fields have a pattern of their own, or are numbers above all the rest."""
    firsts, rest = {row[0] for row in rows}, {cell for row in rows for cell in row[1:]}
    if (
        len(firsts) < 2
        or firsts & rest
        or (len(set(map(len, rows))) < 3 and len(firsts) < len(rows))
    ):
        return False  # One choice from each of several categories.
    if all(cell.isdecimal() and len(cell) < 19 for cell in firsts | rest):
        return len(firsts) > 2 and min(map(int, firsts)) > max(map(int, rest))
    return not shapes_of(firsts) & shapes_of(rest)


def _never_recur(rows: Rows) -> bool:
    """Whether no first field recurs, though a dozen pairs would match if they were items."""
    rest = Counter(cell for row in rows for cell in row[1:])
    chance = sum(n * (n - 1) for n in rest.values()) / rest.total() ** 2
    expected = chance * len(rows) * (len(rows) - 1) / 2
    return len({row[0] for row in rows}) == len(rows) and expected > (
        40 if are_sorted(rows) else 12
    )


def _break_the_order(rows: Rows) -> bool:
    """Whether the numbers or codes of each row are sorted, all but the first."""
    tails = [row[1:] for row in rows]
    if sum(len(tail) - 1 for tail in tails if tail) < 25 or not are_sorted(tails):
        return False
    model = [tail for tail in tails if len(tail) > 1][:5]  # These fix the direction.
    broken = sum(not are_sorted([row, *model]) for row in rows[:100])
    # The order of words depends on the language.
    are_codes = all(re.search(r"\d", cell) for row in rows for cell in row)
    return 5 * broken > len(rows[:100]) and are_codes and not in_one_order(rows)


def _recur_in_their_rows(rows: Rows) -> bool:
    """Whether only first fields come twice in a row: often, or with the rows sorted by them."""
    if any(len(set(row[1:])) < len(row) - 1 for row in rows):
        return False
    repeats = sum(row[0] in row[1:] for row in rows)
    if repeats and counts_up([row[0] for row in rows]):
        return True
    share = sum(len(row) - 1 for row in rows) / sum(len(row) * (len(row) - 1) / 2 for row in rows)
    return bool(share**repeats < 1e-4)


def _are_unlike_the_rest(rows: Rows) -> bool:
    """Whether first fields have values of their own, for another reason than a sorted basket's.

    Rows of one length are left out: they may well be one choice from each of several categories.
    """
    if len(set(map(len, rows))) < 3:
        return False
    firsts, rest = [row[0] for row in rows], [cell for row in rows for cell in row[1:]]
    apart = separation(firsts, rest)
    if not set(firsts) & set(rest):
        return apart > 0 and len(set(firsts)) > 3
    seconds = [cell for row in rows for cell in row[1:2]]
    later = [cell for row in rows for cell in row[2:]]
    return apart > 0.4 and separation(seconds, later) < apart / 5 and not in_one_order(rows)
