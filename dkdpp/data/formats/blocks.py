"""Blocks: what every reader makes of a piece of its input, numbered on its own."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from dkdpp.data.arrow import from_numpy, to_numpy
from dkdpp.data.files import File
from dkdpp.data.limits import LARGE_SUBSET, MAX_SUBSET
from dkdpp.data.shards import Members, Offsets, Shard, join, offsets_of
from dkdpp.errors import InputError
from dkdpp.numeric.jit import jit

NO_GROUP = "Rows with no value in the group column were left out"
NO_ITEM = "Rows with no value in the item column were left out"


@dataclass(frozen=True)
class Block:
    """Subsets whose members are numbers into the distinct strings `labels`.

    From a long table, subset i is this block's part of the group named ``groups[i]``. `notes`
    counts what the user should be warned of, and `lines` the lines of text that were read.
    """

    labels: pa.Array
    shard: Shard
    groups: pa.Array | None = None
    notes: Counter[str] = field(default_factory=Counter)
    lines: int = 0


@dataclass(frozen=True)
class Piece:
    """A range of a file, in its reader's units, that starts at this line if that is known."""

    reader: "Reader"
    start: int = 0
    stop: int | None = None
    line: int = 1


class Reader(Protocol):
    """A file whose form has been settled."""

    @property
    def file(self) -> File:
        """The file."""

    def describe(self) -> dict[str, Any]:
        """How the file is understood."""

    def pieces(self) -> list[Piece]:
        """Ranges that tasks can try to read side by side. One may fail for starting amid a row."""

    def blocks(self, piece: Piece) -> Iterator[Block]:
        """The subsets of a range."""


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


def long_block(
    names: pa.Array,
    groups: NDArray[np.integer],
    labels: pa.Array,
    rows: Shard,
    notes: Counter[str],
    where: str,
) -> Block:
    """The block of a long table's rows, whose `groups` are numbers into `names`, or -1."""
    if (groups < 0).any():
        if lost := int(np.count_nonzero(rows.sizes[groups < 0])):
            notes[NO_GROUP] += lost
        rows, groups = rows.take(np.flatnonzero(groups >= 0)), groups[groups >= 0]
    present, shard = group_subsets(groups, rows, lambda g: f"{names[g].as_py()!r} of {where}")
    return Block(*used_labels(labels, shard), names.take(from_numpy(present)), notes)


def single_items(codes: NDArray[np.integer]) -> Shard:
    """Rows of one item each, or of none where the code is -1."""
    return Shard(offsets_of(codes >= 0), codes[codes >= 0].astype(np.int32))


def used_labels(labels: pa.Array, shard: Shard) -> tuple[pa.Array, Shard]:
    """The same subsets, without the labels that none of them holds."""
    used = np.zeros(len(labels), bool)
    used[shard.members] = True
    if used.all():
        return labels, shard
    numbers = np.cumsum(used, dtype=np.int32) - 1
    return labels.take(from_numpy(np.flatnonzero(used))), Shard(
        shard.offsets, numbers[shard.members]
    )


def unite(arrays: Sequence[pa.Array]) -> tuple[pa.Array, list[Members]]:
    """The distinct strings of all the arrays, and each array's numbers into them."""
    coded = pa.concat_arrays([pa.nulls(0, pa.large_string()), *arrays]).dictionary_encode()
    ends = np.cumsum([len(array) for array in arrays], dtype=np.int64)
    return coded.dictionary, np.split(to_numpy(coded.indices), ends)[:-1]


def merge(blocks: Sequence[Block], keep_empty: bool) -> tuple[pa.Array, Shard]:
    """All the subsets under one numbering, with the parts of each group united."""
    labels, numbers = unite([block.labels for block in blocks])
    whole = join(
        Shard(block.shard.offsets, number[block.shard.members])
        for block, number in zip(blocks, numbers, strict=True)
    )
    if blocks and blocks[0].groups is not None:
        whole = merge_groups(pa.concat_arrays([b.groups for b in blocks]), whole, keep_empty)
    return labels, whole


def merge_groups(groups: pa.Array, parts: Shard, keep_empty: bool) -> Shard:
    """One subset for each distinct string of `groups`, from its parts."""
    names, (numbers,) = unite([groups])
    _, whole = group_subsets(numbers, parts, lambda group: repr(names[group].as_py()))
    sizes = whole.sizes
    return whole if keep_empty else Shard(offsets_of(sizes[sizes > 0]), whole.members)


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
