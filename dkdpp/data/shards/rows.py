"""From rows of item numbers to subsets: drop what repeats, and unite the rows of a group."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from dkdpp.data.limits import LARGE_SUBSET, MAX_SUBSET
from dkdpp.data.shards import Members, Offsets, Shard, offsets_of
from dkdpp.errors import InputError
from dkdpp.numeric.jit import jit


def row_subsets(
    offsets: Offsets,
    codes: NDArray[np.integer],
    keep_empty: bool,
    refuse: Callable[[int, str], Exception],
) -> Shard:
    """A subset for each row of codes, less repeats and -1. `refuse(row, problem)` is its error."""
    narrow = np.require(codes, np.int32, ["C", "W"])
    ends, members = np.zeros(len(offsets), np.int64), np.empty(len(codes), np.int32)
    seen = np.full(codes.max(initial=0) + 1, -1, np.int32)
    _drop_repeats(np.require(offsets, np.int64, ["C", "W"]), narrow, seen, ends, members)
    sizes = np.diff(ends)
    if sizes.max(initial=0) > MAX_SUBSET:
        raise refuse(int(np.argmax(sizes > MAX_SUBSET)), LARGE_SUBSET)
    if not keep_empty and not sizes.all():
        ends = offsets_of(sizes[sizes > 0])
    return Shard(ends, members[: ends[-1]])


def group_subsets(
    groups: NDArray[np.integer], rows: Shard, name: Callable[[int], str]
) -> tuple[Offsets, Shard]:
    """Unite the rows of each group, in order of first appearance. Also gives each one's group."""
    order = np.full(groups.max(initial=-1) + 1, len(groups), np.int64)
    order[groups[::-1]] = np.arange(len(groups))[::-1]
    present = groups[np.sort(order[order < len(groups)])].astype(np.int64)
    order[present] = np.arange(len(present))
    ranks = order[groups]
    offsets = offsets_of(np.bincount(ranks, rows.sizes).astype(np.int64))
    codes = np.empty(len(rows.members), np.int32)
    members = np.require(rows.members, np.int32, ["C", "W"])
    _gather(ranks, np.require(rows.offsets, np.int64, ["C", "W"]), members, offsets.copy(), codes)

    def refuse(row: int, problem: str) -> InputError:
        return InputError(f"The group {name(int(present[row]))} {problem}, or check --group.")

    return present, row_subsets(offsets, codes, True, refuse)


def single_items(codes: NDArray[np.integer]) -> Shard:
    """Rows of one item each, or of none where the code is -1."""
    return Shard(offsets_of(codes >= 0), codes[codes >= 0].astype(np.int32))


@jit
def _drop_repeats(
    offsets: Offsets, codes: Members, seen: Members, ends: Offsets, members: Members
) -> None:
    size = 0
    for row in range(len(offsets) - 1):
        for at in range(offsets[row], offsets[row + 1]):
            code = codes[np.uint64(at)]
            if code >= 0 and seen[np.uint64(code)] != row:
                seen[np.uint64(code)] = row
                members[np.uint64(size)] = code
                size += 1
        ends[row + 1] = size


@jit
def _gather(
    groups: Offsets, offsets: Offsets, members: Members, cursors: Offsets, gathered: Members
) -> None:
    for row, group in enumerate(groups):
        for at in range(offsets[row], offsets[row + 1]):
            gathered[cursors[group]] = members[at]
            cursors[group] += 1
