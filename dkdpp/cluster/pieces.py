"""Data in pieces that stay where the work runs, and the one way to sum a function over them."""

import itertools
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, Self

import dask.threaded
from dask.task_spec import Task, TaskRef

from dkdpp.cluster.blas import one_blas_thread
from dkdpp.cluster.executor import Executor
from dkdpp.cluster.tree import power_of_two_below, reduce_tasks, runs_of, tree_sum
from dkdpp.numeric.arrays import Floats

Keeping = Literal["stream", "hold", "ship"]
"""Where a piece is between sums.

stream
    Nowhere: the task that needs it makes it.
hold
    In the memory of the worker that made it.
ship
    As for "hold", but only the driver can make it, and sends it once.
"""

_Meanwhile = Callable[[], Any] | None

_TASK_BYTES = 2**28
"""A task's held pieces must all be in memory at once, so a task takes about this many at most."""


@dataclass(frozen=True)
class Recipe:
    """How to make a piece. It is picklable, and opaque to Dask's search for dependencies."""

    make: Callable[[], Any]


@dataclass(frozen=True)
class _Job:
    """What travels in a pass: a function of a run of pieces, with its arguments bound."""

    function: Callable[..., Any]
    run: int = 1


class Pieces:
    """Pieces of data, of `size` bytes in all. Close it to free what the workers hold.

    The function given to `sum` sees `run` consecutive pieces at a time. `brief` work is over
    before a second thread could help, so on threads the caller does it.
    """

    def __init__(
        self,
        executor: Executor,
        recipes: Sequence[Recipe],
        keeping: Keeping,
        size: float,
        run: int = 1,
        brief: bool = False,
    ) -> None:
        self.executor, self.keeping = executor, keeping
        self._recipes, self._size, self._run, self._brief = recipes, size, run, brief
        self._held: dict[int, Any] = {}
        self._homes: dict[int, str] = {}
        self._origin: tuple[Pieces, _Job] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        held, self._held = self._held, {}
        if self.executor.client is not None:
            for future in held.values():
                future.release()

    def derive(self, function: Callable[..., Any], *args: Any) -> "Pieces":
        """Hold `function(piece, *args)` for each piece, beside the piece itself."""
        derived = Pieces(self.executor, self._recipes, "hold", self._size, self._run, self._brief)
        derived._origin = self, _Job(partial(_apply, function, args))
        return derived

    def sum(
        self, function: Callable[..., Floats], *args: Any, meanwhile: _Meanwhile = None
    ) -> Floats:
        """The sum of `function(pieces, *args)` over runs of pieces, in a fixed order.

        Unless the work is brief, `meanwhile` is called in this process while it goes on.
        """
        job = _Job(partial(_apply, function, args), self._run)
        with one_blas_thread():  # For a cluster too, whose workers may be in this process.
            if self.executor.client is None:
                return self._sum_on_threads(job, meanwhile)
            result: Floats = self.executor.persisting(lambda: self._sum_on_cluster(job, meanwhile))
        return result

    def _sum_on_threads(self, job: _Job, meanwhile: _Meanwhile) -> Floats:
        pieces = [Recipe(partial(self._local_piece, i)) for i in range(len(self._recipes))]
        if self._brief:
            return partial_sums(job, *pieces)
        graph: dict[Any, Task] = {}

        def submit(function: Callable[..., Any], *args: Any) -> TaskRef:
            key = (function.__name__, len(graph))
            graph[key] = Task(key, function, *args)
            return TaskRef(key)

        tasks = [submit(partial_sums, job, *group) for group in runs_of(pieces, self._run)]
        keys = [reduce_tasks(tasks, submit).key, *([submit(meanwhile).key] if meanwhile else [])]
        result: Floats = dask.threaded.get(graph, keys, num_workers=self.executor.threads)[0]
        return result

    def _local_piece(self, index: int) -> Any:
        if index in self._held:
            return self._held[index]
        if self._origin is None:
            piece = self._recipes[index].make()
        else:
            piece = self._origin[1].function(self._origin[0]._local_piece(index))
        if self.keeping != "stream":
            self._held[index] = piece
        return piece

    def _sum_on_cluster(self, job: _Job, meanwhile: _Meanwhile) -> Floats:
        # One slot a thread. The tasks grow with the cluster, not with the data.
        slots = [a for a, worker in self.executor.workers().items() for _ in range(worker.threads)]
        count = len(self._recipes)
        length = count / (len(slots) * (1 if len(slots).bit_count() == 1 else 2))
        if self.keeping != "stream":
            length = min(length, count * _TASK_BYTES / max(self._size, 1))
        groups = runs_of(range(count), self._run * power_of_two_below(length / self._run))
        with self.executor.releasing() as futures:

            def submit(function: Callable[..., Any], *args: Any, home: str | None = None) -> Any:
                futures.append(self._submit(function, *args, home=home))
                return futures[-1]

            shared, tasks, homes = submit(_share, job), [], set()
            for position, group in enumerate(groups):
                if self.keeping == "stream":
                    tasks.append(submit(partial_sums, shared, *(self._recipes[i] for i in group)))
                    continue
                # Pinned, or Dask would now and then move a piece to an idle worker.
                home = slots[position * len(slots) // len(groups)]
                pieces = [self._remote_piece(index, home) for index in group]
                tasks.append(submit(partial_sums, shared, *pieces, home=home))
                homes.add(home)
            root = reduce_tasks(tasks, submit)
            while len(futures) > 1:  # So that each partial sum is freed as soon as it is added.
                futures.pop(-2).release()
            if meanwhile:
                meanwhile()
            result: Floats = self.executor.result(root, homes)
        return result

    def _remote_piece(self, index: int, home: str) -> Any:
        if (held := self._held.get(index)) is not None:
            if self._homes[index] == home and held.status in ("pending", "finished"):
                return held
            self._held.pop(index).release()
        if self._origin is not None:
            source, job = self._origin
            held = self._submit(derive_piece, job, source._remote_piece(index, home), home=home)
        elif self.keeping == "hold":
            held = self._submit(make_piece, self._recipes[index], home=home)
        else:
            held = self.executor.send(self._recipes[index].make(), home)
        self._held[index], self._homes[index] = held, home
        return held

    def _submit(self, function: Callable[..., Any], *args: Any, home: str | None) -> Any:
        # A fresh key each time: fits that share a cluster must never share a result.
        key = f"dkdpp_{function.__name__.strip('_')}-{uuid.uuid4().hex}"
        return self.executor.client.submit(function, *args, key=key, workers=home and [home])


def partial_sums(job: _Job, *pieces: Any) -> Floats:
    """The task of a pass: a subtree of the sum."""
    made = map(make_piece, pieces)
    runs = range(0, len(pieces), job.run)
    with one_blas_thread():
        return tree_sum(job.function(itertools.islice(made, job.run)) for _ in runs)


def make_piece(piece: Any) -> Any:
    return piece.make() if isinstance(piece, Recipe) else piece


def derive_piece(job: _Job, piece: Any) -> Any:
    with one_blas_thread():
        return job.function(piece)


def _share(job: _Job) -> _Job:
    return job


def _apply(function: Callable[..., Any], args: tuple[Any, ...], first: Any) -> Any:
    return function(first, *args)
