"""Subset clustering: group subsets so that each cluster touches fewer than Z items.

This is the memory–time trade-off of Mariet and Sra (2016): a cluster's share of Θ has fewer than
Z² entries. Finding the fewest clusters is NP-hard. Here each is grown greedily, by the waiting
subset with the smallest share of new items. A budget on the look-ups keeps the time linear.
"""

import numpy as np

from dkdpp.data.shards import Members, Offsets, Shard, offsets_of
from dkdpp.errors import InputError
from dkdpp.numeric.jit import jit

_LOOK_UPS = 32
"""Waiting subsets examined when an item joins a cluster. Those taken at once are free."""

_GRADES = 32


def check_max_union(max_union: int, largest: int = 0) -> None:
    """Refuse a bound that is not a number, or that the largest subset breaks alone."""
    if isinstance(max_union, bool) or not isinstance(max_union, int | np.integer) or max_union < 2:
        raise InputError(f"--max-union must be an integer of at least 2, not {max_union!r}.")
    if largest >= max_union:
        raise InputError(
            f"A subset has {largest:,} items, so no cluster that holds it touches fewer than "
            f"{max_union:,}. Raise --max-union to at least {largest + 1}."
        )


def cluster(shard: Shard, max_union: int) -> Shard:
    """The same subsets, reordered into clusters that each touch fewer than `max_union` items."""
    items, members = np.unique(shard.members, return_inverse=True)
    holders = np.repeat(np.arange(len(shard), dtype=np.int32), shard.sizes)
    holders = holders[np.argsort(members, kind="stable")]
    bounds = offsets_of(np.bincount(members, minlength=len(items)))
    order, starts = np.empty(len(shard), np.int64), np.zeros(len(shard) + 1, np.int64)
    limit = min(int(max_union) - 1, len(items))
    count = _grow(shard.offsets, members.astype(np.int32), bounds, holders, limit, order, starts)
    ordered = shard.take(order)
    return Shard(ordered.offsets, ordered.members, starts[: count + 1])


@jit
def _grow(
    offsets: Offsets,
    members: Members,
    bounds: Offsets,
    holders: Members,
    limit: int,
    order: Offsets,
    starts: Offsets,
) -> int:
    """Fill `order` and `starts` with clusters of at most `limit` items, and return their number.

    ``holders[bounds[i]:bounds[i + 1]]`` are the subsets that hold item i. Candidates wait in
    stacks, one for each grade of the share of their items that would be new.
    """
    n = len(order)
    placed = np.zeros(n, np.int64)
    inside = np.zeros(len(bounds), np.int64)  # the last cluster, from 1, that each item joined
    cursors = bounds.copy()
    tops = np.zeros(_GRADES, np.int64)  # stacks, as linked lists of entries counted from 1
    entries = np.zeros((min(limit * _LOOK_UPS, len(members)) + 2, 2), np.int64)
    done = count = seed = 0
    while done < n:
        count += 1
        union = used = 0
        tops[:] = 0
        lowest = _GRADES
        while done < n:
            while lowest < _GRADES and tops[lowest] == 0:
                lowest += 1
            if lowest < _GRADES:
                subset = entries[tops[lowest], 0]
                tops[lowest] = entries[tops[lowest], 1]
                if placed[subset]:
                    continue
            else:
                while placed[seed]:
                    seed += 1
                subset = seed
            fresh = 0
            for at in range(offsets[subset], offsets[subset + 1]):
                fresh += inside[members[at]] != count
            if union + fresh > limit:
                if lowest == _GRADES:
                    break
                continue
            union += fresh
            placed[subset] = 1
            order[done] = subset
            done += 1
            for at in range(offsets[subset], offsets[subset + 1]):
                item = members[at]
                if inside[item] == count:
                    continue
                inside[item] = count
                while cursors[item] < bounds[item + 1] and placed[holders[cursors[item]]]:
                    cursors[item] += 1
                looks = 0
                for position in range(cursors[item], bounds[item + 1]):
                    other = holders[position]
                    size = offsets[other + 1] - offsets[other]
                    looks += 1 if placed[other] else 1 + size // 32
                    if looks > _LOOK_UPS:
                        break
                    if placed[other]:
                        continue
                    missing = 0
                    for at_other in range(offsets[other], offsets[other + 1]):
                        missing += inside[members[at_other]] != count
                    if missing == 0:
                        placed[other] = 1
                        order[done] = other
                        done += 1
                        looks -= 1
                    else:
                        used += 1
                        grade = (_GRADES - 1) * missing // size
                        entries[used, 0], entries[used, 1] = other, tops[grade]
                        tops[grade] = used
                        lowest = min(lowest, grade)
        starts[count] = done
    return count
