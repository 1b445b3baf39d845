"""Data in pieces that stay where the work runs, and the one way to sum a function over them."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, Self

import dask.threaded
from dask.task_spec import Task, TaskRef

from dkdpp.cluster.blas import one_blas_thread
from dkdpp.cluster.executor import Executor
from dkdpp.cluster.graph import Graph, Share, deal
from dkdpp.cluster.parcel import Parcel
from dkdpp.cluster.roster import Worker
from dkdpp.cluster.tree import S, Subtrees, reduce_tasks, runs_of

if TYPE_CHECKING:
    from distributed import Future

Keeping = Literal["stream", "hold", "ship"]
"""Where a piece is between sums.

stream
    Nowhere: the task that needs it makes it.
hold
    In the memory of the worker that made it.
ship
    As for "hold", but only the driver can make it, and sends it once.
"""

_Meanwhile = Callable[[], object] | None
_Finish = Callable[[Any], Any] | None

_MOST_OF_MEMORY = 0.4
"""Pieces that would take more of the workers' memory are no longer held."""

_INLINE_BYTES = 2**24
"""The most that the scheduler sends of a pass's arguments. Beyond it, workers pass them on."""


@dataclass(frozen=True)
class Recipe:
    """How to make a piece. It is picklable, and opaque to Dask's search for dependencies."""

    make: Callable[[], Any]


@dataclass(frozen=True)
class _Job:
    """What travels in a pass: a function with its arguments, which sees `run` pieces at a time."""

    function: Callable[..., Any]
    args: tuple[object, ...]
    run: int = 1

    def __call__(self, first: object) -> Any:
        return self.function(first, *self.args)


class Pieces:
    """Pieces of data, of `size` bytes in all. Close it to free what the workers hold.

    The function given to `sum` sees `run` consecutive pieces at a time. `brief` work is over
    before a second thread could help, so on threads the caller does it. `finish` turns what a
    recipe makes into its piece: it travels once to each worker, so it may hold large tables.
    """

    def __init__(
        self,
        executor: Executor,
        recipes: Sequence[Recipe],
        keeping: Keeping,
        size: float,
        run: int = 1,
        brief: bool = False,
        finish: _Finish = None,
    ) -> None:
        self.executor, self.keeping = executor, keeping
        self._recipes, self._size, self._run, self._brief = recipes, size, run, brief
        self._finish = finish
        self._held: dict[int, Any] = {}
        self._bundles: dict[tuple[str, range], Future] = {}  # By worker, and numbers of pieces.
        self._origin: tuple[Pieces, _Job] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._held = {}
        self._keep_only([])

    def derive(self, function: Callable[..., Any], *args: object) -> "Pieces":
        """Hold `function(piece, *args)` for each piece, beside the piece itself."""
        derived = Pieces(self.executor, self._recipes, "hold", self._size, self._run, self._brief)
        derived._origin = self, _Job(function, args)
        return derived

    def sum(self, function: Callable[..., S], *args: object, meanwhile: _Meanwhile = None) -> S:
        """The sum of `function(pieces, *args)` over runs of pieces, in a fixed order.

        The results may be of any type that supports `+`. Unless the work is brief, `meanwhile` is
        called in this process while it goes on.
        """
        job = _Job(function, args, self._run)
        with one_blas_thread():  # For a cluster too, whose workers may be in this process.
            if self.executor.client is None:
                total: S = self._sum_on_threads(job, meanwhile)
            else:
                total = self.executor.persisting(lambda: self._sum_on_cluster(job, meanwhile))
        return total

    def _sum_on_threads(self, job: _Job, meanwhile: _Meanwhile) -> Any:
        pieces = [Recipe(partial(self._local_piece, i)) for i in range(len(self._recipes))]
        if self._brief:
            return _sum_of(job, *pieces)
        graph: dict[Any, Task] = {}

        def submit(function: Callable[..., Any], *args: Any) -> TaskRef:
            key = (function.__name__, len(graph))
            graph[key] = Task(key, function, *args)
            return TaskRef(key)

        tasks = [submit(_sum_of, job, *group) for group in runs_of(pieces, self._run)]
        keys = [reduce_tasks(tasks, submit).key, *([submit(meanwhile).key] if meanwhile else [])]
        return dask.threaded.get(graph, keys, num_workers=self.executor.threads)[0]

    def _local_piece(self, index: int) -> Any:
        if index in self._held:
            return self._held[index]
        if self._origin is None:
            piece = _made(self._recipes[index], self._finish)
        else:
            piece = self._origin[1](self._origin[0]._local_piece(index))
        if self.keeping != "stream":
            self._held[index] = piece
        return piece

    def _sum_on_cluster(self, job: _Job, meanwhile: _Meanwhile) -> Any:
        workers = self.executor.workers()
        slots = [address for address, worker in workers.items() for _ in range(worker.threads)]
        if self.keeping == "hold" and self._origin is None and self._is_too_much_for(workers):
            self._keep_only([])
            self.keeping = "stream"
        held_bytes = 0 if self.keeping == "stream" else self._size
        shares = deal(len(self._recipes), self._run, slots, held_bytes)
        homes, graph = [share.home for share in shares], Graph()
        with self.executor.releasing() as futures:
            bundles = self._place(shares, futures)
            parcel = Parcel.of((job, self._finish if self.keeping == "stream" else None))
            self.executor.expect_arguments(parcel.nbytes)
            jobs = self._send_to_all(parcel, homes, graph, futures)
            sums = [
                graph.add(share.home, partial_sums, jobs[share.home], share.bundles[0].start, *own)
                for share, own in zip(shares, bundles, strict=True)
            ]
            futures += graph.submit(self.executor.client, [graph.total(sums)])
            if meanwhile:
                meanwhile()
            return self.executor.result(futures[-1], set(homes)).total()

    def _send_to_all(
        self, parcel: Parcel, homes: Sequence[str], graph: Graph, futures: list["Future"]
    ) -> Mapping[str, Parcel | TaskRef]:
        """For tasks at these homes, what stands for the parcel at each. It adds to `futures`."""
        if parcel.nbytes * max(len(homes), 2) <= _INLINE_BYTES:
            return dict.fromkeys(homes, parcel)
        futures.append(self.executor.send(parcel, homes[0]))
        return graph.spread(TaskRef(futures[-1].key), list(dict.fromkeys(homes)))

    def _is_too_much_for(self, workers: Mapping[str, Worker]) -> bool:
        """Whether so many workers have left that the rest cannot hold the pieces."""
        limits = [worker.memory for worker in workers.values()]
        return all(limits) and self._size > _MOST_OF_MEMORY * sum(limits)

    def _place(
        self, shares: Sequence[Share], futures: list["Future"]
    ) -> list[list[Parcel | TaskRef]]:
        """Have each share's bundles held at its home, and give what stands for them in a task."""
        if self.keeping == "stream":
            return [[self._recipes_of(bundle) for bundle in share.bundles] for share in shares]
        wanted = [(share.home, bundle) for share in shares for bundle in share.bundles]
        self._keep_only(wanted)
        if missing := [place for place in wanted if place not in self._bundles]:
            if self.keeping == "ship":
                for home, bundle in missing:
                    pieces = [_made(self._recipes[index], self._finish) for index in bundle]
                    self._bundles[home, bundle] = self.executor.send(pieces, home)
            else:
                self._make(shares, missing, futures)
        return [[TaskRef(self._bundles[s.home, b].key) for b in s.bundles] for s in shares]

    def _make(
        self, shares: Sequence[Share], missing: list[tuple[str, range]], futures: list["Future"]
    ) -> None:
        """Have the workers make these bundles, from their recipes or from their origin's."""
        if self._origin is None:
            parcel = Parcel.of((None, self._finish))
            sources: dict[tuple[str, range], Parcel | TaskRef] = {
                place: self._recipes_of(place[1]) for place in missing
            }
        else:
            origin, job = self._origin
            parcel = Parcel.of((job, origin._finish if origin.keeping == "stream" else None))
            wanted = [(share.home, bundle) for share in shares for bundle in share.bundles]
            sources = dict(
                zip(wanted, itertools.chain(*origin._place(shares, futures)), strict=True)
            )
        graph = Graph()
        orders = self._send_to_all(parcel, [home for home, _ in missing], graph, futures)
        tasks = [
            graph.add(home, make_pieces, orders[home], sources[home, b]) for home, b in missing
        ]
        self._bundles.update(zip(missing, graph.submit(self.executor.client, tasks), strict=True))

    def _keep_only(self, wanted: Iterable[tuple[str, range]]) -> None:
        """Free the bundles that have moved, and forget those that are lost."""
        staying = set(wanted)
        for place, future in list(self._bundles.items()):
            if place not in staying or future.status not in ("pending", "finished"):
                self._bundles.pop(place).release()

    def _recipes_of(self, bundle: range) -> Parcel:
        return Parcel.of(self._recipes[bundle.start : bundle.stop])


def partial_sums(parcel: Parcel, first: int, *bundles: Parcel | list[Any]) -> Subtrees:
    """The task of a pass on a cluster: the sums over consecutive pieces, from number `first` on."""
    job, finish = parcel.open()
    pieces = [piece for bundle in bundles for piece in _opened(bundle)]
    return _subtrees(job, pieces, first, finish)


def make_pieces(parcel: Parcel, bundle: Parcel | list[Any]) -> list[Any]:
    """The task that makes a bundle to hold. With a job, it holds that job's results instead."""
    job, finish = parcel.open()
    with one_blas_thread():
        pieces = (_made(piece, finish) for piece in _opened(bundle))
        return list(map(job, pieces) if job else pieces)


def _sum_of(job: _Job, *pieces: object) -> Any:
    return _subtrees(job, pieces, 0).total()


def _subtrees(job: _Job, pieces: Sequence[object], first: int, finish: _Finish = None) -> Subtrees:
    sums = (job(_made(piece, finish) for piece in run) for run in runs_of(pieces, job.run))
    with one_blas_thread():
        return Subtrees(sums, first // job.run)


def _opened(bundle: Parcel | list[Any]) -> list[Any]:
    """A bundle's pieces if they are held, or else their recipes."""
    return list(bundle.open()) if isinstance(bundle, Parcel) else bundle


def _made(piece: object, finish: _Finish) -> Any:
    if not isinstance(piece, Recipe):
        return piece
    return finish(piece.make()) if finish else piece.make()
