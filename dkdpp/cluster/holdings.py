"""Which worker holds which pieces. As workers come and go, only what has to move is made again."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, TypeAlias

from dask.task_spec import TaskRef

from dkdpp.cluster.executor import Executor
from dkdpp.cluster.graph import Graph, Share, deal
from dkdpp.cluster.jobs import Finish, Job, Keeping, Recipe, made, make_pieces
from dkdpp.cluster.parcel import Parcel

if TYPE_CHECKING:
    from distributed import Future

Spot: TypeAlias = tuple[str, range]
"""A worker's address, and the numbers of the pieces in one of its bundles."""

_MOST_OF_MEMORY = 0.4
"""Pieces that would take more of the workers' memory are no longer held."""


class Holdings:
    """The pieces of a `Pieces` on a cluster. With an `origin`, they are a job's results on it."""

    def __init__(
        self,
        executor: Executor,
        recipes: Sequence[Recipe],
        keeping: Keeping,
        size: float,
        finish: Finish = None,
        origin: "tuple[Holdings, Job] | None" = None,
    ) -> None:
        self.keeping = keeping
        self._executor, self._recipes, self._size = executor, recipes, size
        self._finish, self._origin = finish, origin
        self._held: dict[Spot, Future] = {}

    @property
    def are_ready(self) -> bool:
        """Whether every bundle that is to be held has been made."""
        return all(future.status == "finished" for future in self._held.values())

    def deal(self, run: int) -> list[Share]:
        """Divide the pieces among the workers that are usable now."""
        workers = self._executor.workers()
        limits = [worker.memory for worker in workers.values()]
        is_too_much = all(limits) and self._size > _MOST_OF_MEMORY * sum(limits)
        if is_too_much and self.keeping == "hold" and self._origin is None:
            self.release()
            self.keeping = "stream"
        slots = [address for address, worker in workers.items() for _ in range(worker.threads)]
        return deal(len(self._recipes), run, slots, 0 if self.keeping == "stream" else self._size)

    def order(self, job: Job) -> Parcel:
        """What a task needs in order to run this job on the bundles."""
        return Parcel.of((job, self._finish if self.keeping == "stream" else None))

    def place(self, shares: Sequence[Share], sent: list["Future"]) -> dict[Spot, Parcel | TaskRef]:
        """Have each share's bundles held at its home, and give what stands for each in a task.

        The caller releases the futures that this adds to `sent`, once the pass is over.
        """
        spots = [(share.home, bundle) for share in shares for bundle in share.bundles]
        if self.keeping == "stream":
            return self._recipes_at(spots)
        self.release(keep=spots)
        missing = [spot for spot in spots if spot not in self._held]
        if self.keeping == "ship":
            for home, bundle in missing:
                pieces = [made(self._recipes[index], self._finish) for index in bundle]
                self._held[home, bundle] = self._executor.send(pieces, home)
        elif missing and self._origin is None:
            self._make(missing, Parcel.of((None, self._finish)), self._recipes_at(missing), sent)
        elif missing and self._origin is not None:
            origin, job = self._origin
            self._make(missing, origin.order(job), origin.place(shares, sent), sent)
        return {spot: TaskRef(self._held[spot].key) for spot in spots}

    def release(self, keep: Iterable[Spot] = ()) -> None:
        """Free all bundles but these, and forget any that are lost."""
        staying = set(keep)
        for spot, future in list(self._held.items()):
            if spot not in staying or future.status not in ("pending", "finished"):
                self._held.pop(spot).release()

    def _make(
        self,
        spots: list[Spot],
        order: Parcel,
        sources: dict[Spot, Parcel | TaskRef],
        sent: list["Future"],
    ) -> None:
        graph = Graph(self._executor, sent)
        orders = graph.send_to_all(order, [home for home, _ in spots])
        tasks = [graph.add(home, make_pieces, orders[home], sources[home, b]) for home, b in spots]
        self._held.update(zip(spots, graph.submit(tasks), strict=True))

    def _recipes_at(self, spots: list[Spot]) -> dict[Spot, Parcel | TaskRef]:
        return {(home, b): Parcel.of(self._recipes[b.start : b.stop]) for home, b in spots}
