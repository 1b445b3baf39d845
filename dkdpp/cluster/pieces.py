"""Data in pieces that stay where the work runs, and the one way to sum a function over them."""

import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Self, TypeAlias

from dask.task_spec import TaskRef

from dkdpp.cluster import shortcut
from dkdpp.cluster.blas import one_blas_thread
from dkdpp.cluster.crew import Step
from dkdpp.cluster.executor import Executor
from dkdpp.cluster.graph import Graph
from dkdpp.cluster.holdings import Holdings
from dkdpp.cluster.jobs import Finish, Job, Keeping, Recipe, made, partial_sums
from dkdpp.cluster.parcel import Parcel
from dkdpp.cluster.threads import sum_on_threads
from dkdpp.cluster.tree import S, runs_of
from dkdpp.cluster.watch import WorkerLostError

__all__ = ["Keeping", "Meanwhile", "Pieces", "Recipe"]

Meanwhile: TypeAlias = Sequence[Step]
"""Steps of the driver's own work, to be done during a pass if that saves time.

A step may run in another thread, beside another step, twice or never. So it must do no more than
fill a cache.
"""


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
        finish: Finish = None,
    ) -> None:
        self.executor = executor
        self._recipes, self._size, self._run, self._brief = recipes, size, run, brief
        self._finish = finish
        self._origin: tuple[Pieces, Job] | None = None
        self._held: dict[int, Any] = {}  # On threads.
        self._holdings = Holdings(executor, recipes, keeping, size, finish)  # On a cluster.
        self._experience = shortcut.Experience()

    @property
    def keeping(self) -> Keeping:
        """Where the pieces are between sums. A cluster that shrinks may stop holding them."""
        return self._holdings.keeping

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._held = {}
        self._holdings.release()

    def derive(self, function: Callable[..., Any], *args: object) -> "Pieces":
        """Hold `function(piece, *args)` for each piece, beside the piece itself."""
        derived = Pieces(self.executor, self._recipes, "hold", self._size, self._run, self._brief)
        derived._origin = self, (job := Job(function, args))
        derived._holdings = Holdings(
            self.executor, self._recipes, "hold", self._size, origin=(self._holdings, job)
        )
        return derived

    def sum(self, function: Callable[..., S], *args: object, meanwhile: Meanwhile = ()) -> S:
        """The sum of `function(pieces, *args)` over runs of pieces, in a fixed order.

        The results may be of any type that supports `+`. Unless the work is brief, the steps of
        `meanwhile` are taken in this process while it goes on.
        """
        job = Job(function, args, self._run)
        with one_blas_thread():  # For a cluster too, whose workers may be in this process.
            if self.executor.client is None:
                total: S = self._sum_on_threads(job, meanwhile)
            else:
                total = self.executor.persisting(lambda: self._sum_on_cluster(job, meanwhile))
        return total

    def _sum_on_threads(self, job: Job, meanwhile: Meanwhile) -> Any:
        pieces = [Recipe(partial(self._local_piece, i)) for i in range(len(self._recipes))]
        if self._brief or self.executor.threads == 1:
            return _sum_of(job, *pieces)
        leaves = [partial(_sum_of, job, *run) for run in runs_of(pieces, self._run)]
        return sum_on_threads(leaves, self.executor.threads, meanwhile)

    def _local_piece(self, index: int) -> Any:
        if index in self._held:
            return self._held[index]
        if self._origin is None:
            piece = made(self._recipes[index], self._finish)
        else:
            piece = self._origin[1](self._origin[0]._local_piece(index))
        if self.keeping != "stream":
            self._held[index] = piece
        return piece

    def _sum_on_cluster(self, job: Job, meanwhile: Meanwhile) -> Any:
        shares, began = self._holdings.deal(self._run), time.monotonic()
        homes, order = [share.home for share in shares], self._holdings.order(job)
        self.executor.expect_arguments(order.nbytes)
        with self.executor.releasing() as futures:
            graph, placed = Graph(self.executor, futures), self._holdings.place(shares, futures)
            work = [(s.bundles[0].start, [placed[s.home, b] for b in s.bundles]) for s in shares]
            is_direct = self._experience.begin(job, len(set(homes))) and self._holdings.are_ready
            root = (_by_shortcut if is_direct else _by_tasks)(graph, order, homes, work)
            futures += graph.submit([root])
            for step in meanwhile:
                step()
            if (sums := self.executor.result(futures[-1], set(homes))) is None:
                self._experience.fail()
                raise WorkerLostError("a worker did not pass its sums on")
        self._experience.end(job, time.monotonic() - began, took_shortcut=is_direct)
        return sums.total()


def _by_tasks(graph: Graph, order: Parcel, homes: list[str], work: list[shortcut.Work]) -> TaskRef:
    orders = graph.send_to_all(order, homes)
    sums = [
        graph.add(home, partial_sums, orders[home], first, *bundles)
        for home, (first, bundles) in zip(homes, work, strict=True)
    ]
    return graph.total(sums)


def _by_shortcut(
    graph: Graph, order: Parcel, homes: list[str], work: list[shortcut.Work]
) -> TaskRef:
    by_home = defaultdict(list)
    for home, own in zip(homes, work, strict=True):
        by_home[home].append(own)
    route = shortcut.Route([shortcut.Stop(*stop) for stop in by_home.items()])
    sent = graph.send_to_all(order, homes[:1])[homes[0]]
    return graph.add(homes[0], shortcut.whole_pass, sent, route)


def _sum_of(job: Job, *pieces: object) -> Any:
    return job.sums(pieces).total()
