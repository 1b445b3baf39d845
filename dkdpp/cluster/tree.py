"""A sum whose order never depends on who computes which part of it.

Floating-point addition is not associative. Every sum over shards follows one binary tree, in
which each aligned run of 2^j leaves is a subtree. A task may take any such run, so threads and
clusters of any size give the same bits.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

from dkdpp.numeric.arrays import Floats

T = TypeVar("T")

_FAN_IN = 8


def tree_sum(leaves: Iterable[Floats]) -> Floats:
    """Add the leaves pairwise, holding one partial sum for each level."""
    partial: list[Floats] = []
    for count, leaf in enumerate(leaves, start=1):
        partial.append(leaf)
        while count % 2 == 0:
            partial.append(partial.pop() + partial.pop())
            count //= 2
    while len(partial) > 1:
        partial.append(partial.pop() + partial.pop())
    return partial[0]


def reduce_tasks(tasks: list[T], submit: Callable[..., T]) -> T:
    """Join the tasks of equal subtrees into the root's, through `submit(function, *tasks)`."""
    while len(tasks) > 1:
        tasks = [submit(add_partial_sums, *group) for group in runs_of(tasks, _FAN_IN)]
    return tasks[0]


def add_partial_sums(*leaves: Floats) -> Floats:
    return tree_sum(leaves)


def runs_of(values: Sequence[Any], length: int) -> list[Sequence[Any]]:
    """Consecutive runs of the given length; the last may be shorter."""
    return [values[start : start + length] for start in range(0, len(values), length)]


def power_of_two_below(limit: float) -> int:
    """The largest power of two that is at most `limit`, and at least 1."""
    return 1 << (max(1, int(limit)).bit_length() - 1)
