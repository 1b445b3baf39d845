"""A sum whose order never depends on who computes which part of it.

Floating-point addition is not associative. Every sum over shards follows one binary tree, in
which each aligned run of 2^j leaves is a subtree. A task may take any range of leaves, and adds up
the whole subtrees in it. So threads and clusters of any size give the same bits.

A leaf is anything that supports `+`.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Generic, Protocol, Self, TypeVar


class Summable(Protocol):
    def __add__(self, other: Self, /) -> Self: ...


T = TypeVar("T")
S = TypeVar("S", bound=Summable)

FAN_IN = 8
"""On a cluster, the number of tasks whose sums one task adds."""


class Subtrees(Generic[S]):
    """The sums of the largest whole subtrees within a range of leaves, which begins at `start`."""

    def __init__(self, leaves: Iterable[S], start: int = 0) -> None:
        self._stop = start
        self._sums: list[tuple[int, S]] = []  # Each with its number of leaves, from left to right.
        for leaf in leaves:
            self._append(1, leaf)

    @classmethod
    def joined(cls, *ranges: "Subtrees[S]") -> "Subtrees[S]":
        """Consecutive ranges as one."""
        whole = cls([], ranges[0]._stop - sum(count for count, _ in ranges[0]._sums))
        for part in ranges:
            for count, value in part._sums:
                whole._append(count, value)
        return whole

    def total(self) -> S:
        """The root's sum, once the range holds every leaf."""
        total = self._sums[-1][1]
        for _, value in reversed(self._sums[:-1]):
            total = value + total
        return total

    def _append(self, count: int, value: S) -> None:
        self._stop += count
        while self._sums and self._sums[-1][0] == count and self._stop % (2 * count) == 0:
            count, value = 2 * count, self._sums.pop()[1] + value
        self._sums.append((count, value))


def tree_sum(leaves: Iterable[S]) -> S:
    """Add the leaves pairwise, holding one partial sum for each level."""
    return Subtrees(leaves).total()


def reduce_tasks(tasks: list[T], submit: Callable[..., T]) -> T:
    """Join the tasks of equal subtrees into the root's, through `submit(function, *tasks)`.

    They go in pairs, so that on one machine few large sums wait for their turn.
    """
    while len(tasks) > 1:
        tasks = [submit(add_partial_sums, *group) for group in runs_of(tasks, 2)]
    return tasks[0]


def add_partial_sums(*leaves: S) -> S:
    return tree_sum(leaves)


def runs_of(values: Sequence[T], length: int) -> list[Sequence[T]]:
    """Consecutive runs of the given length; the last may be shorter."""
    return [values[start : start + length] for start in range(0, len(values), length)]


def power_of_two_below(limit: float) -> int:
    """The largest power of two that is at most `limit`, and at least 1."""
    return 1 << (max(1, int(limit)).bit_length() - 1)
