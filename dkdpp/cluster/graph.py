"""The tasks of one pass on a cluster: who sums which pieces, and how arguments and sums travel.

The scheduler's time goes by the task, the dependency and the message. So a pass is sent as one
graph, with a task for each thread, and pieces are held in bundles rather than one by one.
"""

import math
import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import Task, TaskRef

from dkdpp.cluster.executor import Executor
from dkdpp.cluster.parcel import Parcel
from dkdpp.cluster.tree import FAN_IN, Subtrees, power_of_two_below, runs_of

if TYPE_CHECKING:
    from distributed import Future

_INLINE_BYTES = 2**24
"""The most that the scheduler sends of a pass's arguments. Beyond it, workers pass them on."""

_TASK_BYTES = 2**28
"""A task's held pieces must all be in memory at once, so a task takes about this many at most."""

_BUNDLE_BYTES = 2**26
"""A bundle is made, sent and spilled whole, so it takes about this many at most."""

_BUNDLES_A_TASK = 4
"""Unless they divide evenly, a task takes at least this many, so shares differ by a quarter."""


@dataclass(frozen=True)
class Share:
    """The work of one task: consecutive bundles of pieces, and the worker that takes them."""

    home: str
    bundles: Sequence[range]


def deal(count: int, run: int, slots: Sequence[str], held_bytes: float = 0) -> list[Share]:
    """Divide `count` pieces, which go in runs, among `slots`: a worker's address for each thread.

    A bundle is a subtree of the sum, so the fewer bundles a task has, the fewer sums it returns.
    """
    runs = math.ceil(count / run)
    tasks = min(runs, len(slots) * math.ceil(max(held_bytes / _TASK_BYTES, 1) / len(slots)))
    length = power_of_two_below(runs / tasks)
    if runs != tasks * length:
        length = power_of_two_below(length / _BUNDLES_A_TASK)
    length = min(length, power_of_two_below(runs * _BUNDLE_BYTES / max(held_bytes, 1)))
    bundles = [range(i, min(i + run * length, count)) for i in range(0, count, run * length)]
    bounds = [task * len(bundles) // tasks for task in range(tasks + 1)]
    return [
        Share(slots[task * len(slots) // tasks], bundles[start:stop])
        for task, (start, stop) in enumerate(pairwise(bounds))
    ]


class Graph:
    """Tasks that are each pinned to a worker, or Dask would move held pieces to an idle one.

    What it sends ahead of its tasks is added to `sent`, for the caller to release after them.
    """

    def __init__(self, executor: Executor, sent: list["Future"]) -> None:
        self._executor, self._sent = executor, sent
        self._name = uuid.uuid4().hex  # Fits that share a cluster must never share a result.
        self._tasks: dict[str, Task] = {}
        self._homes: dict[str, str] = {}

    def add(self, home: str, function: Callable[..., object], *args: object) -> TaskRef:
        """Add the task `function(*args)`, and give a reference to its result."""
        key = f"dkdpp_{function.__name__}-{self._name}{len(self._tasks):x}"
        self._tasks[key], self._homes[key] = Task(key, function, *args), home
        return TaskRef(key)

    def send_to_all(self, parcel: Parcel, homes: Sequence[str]) -> Mapping[str, Parcel | TaskRef]:
        """For tasks at these homes, what stands for the parcel at each."""
        if parcel.nbytes * max(len(homes), 2) <= _INLINE_BYTES:
            return dict.fromkeys(homes, parcel)
        self._sent.append(future := self._executor.send(parcel, homes[0]))
        return self._spread(TaskRef(future.key), list(dict.fromkeys(homes)))

    def total(self, sums: Sequence[TaskRef]) -> TaskRef:
        """Join the `Subtrees` of consecutive tasks, each group where its first one lies."""
        while len(sums) > 1:
            sums = [
                self.add(self._homes[str(group[0].key)], add_partial_sums, *group)
                if len(group) > 1
                else group[0]
                for group in runs_of(sums, FAN_IN)
            ]
        return sums[0]

    def submit(self, wanted: Sequence[TaskRef]) -> list["Future"]:
        """Start the tasks. All results but the wanted ones are freed as soon as they are used."""
        layer = MaterializedLayer(self._tasks, annotations={"workers": self._homes.get})
        graph = HighLevelGraph({self._name: layer}, {self._name: set()})
        keys = [reference.key for reference in wanted]
        return list(self._executor.client.get(graph, keys, sync=False))

    def _spread(self, value: TaskRef, homes: Sequence[str]) -> dict[str, TaskRef]:
        """For each worker, the copy to fetch of a value that the first one holds.

        Workers pass it on along a tree, so that none has to send it to all.
        """
        if len(homes) <= FAN_IN:
            return dict.fromkeys(homes, value)
        groups = runs_of(homes, FAN_IN)
        sources = self._spread(value, [group[0] for group in groups])
        copies = [self.add(group[0], relay, sources[group[0]]) for group in groups]
        return {home: copy for group, copy in zip(groups, copies, strict=True) for home in group}


def relay(value: object) -> object:
    return value


def add_partial_sums(*ranges: Subtrees) -> Subtrees:
    return Subtrees.joined(*ranges)
