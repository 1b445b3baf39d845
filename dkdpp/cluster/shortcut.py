"""A short pass on many workers, which call each other along a tree and spare the scheduler.

With a task for each thread, such a pass spends more time in Dask's bookkeeping than in computing.
Here the scheduler sees one task. It hands the arguments down the tree over the workers' own
connections, each worker sums its shares in its own thread pool, and the sums are joined on the way
up. The shares and the order of the sum are those of `graph`, so the bits are too.

The shortcut mends no fault. Whatever goes wrong, the pass is sent again as a graph of tasks.
"""

import asyncio
import logging
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias

from dask.task_spec import TaskRef

from dkdpp.cluster.jobs import Job, partial_sums
from dkdpp.cluster.parcel import Parcel
from dkdpp.cluster.tree import FAN_IN, Subtrees, runs_of

if TYPE_CHECKING:
    from distributed import Worker

Work: TypeAlias = tuple[int, list[Parcel | TaskRef]]
"""A share as a task takes it: the number of its first piece, and what stands for its bundles."""

_SHORT_SECONDS = 5.0
"""A longer pass gains little, and its tasks should show on the dashboard and to an autoscaler."""

_LEAST_WORKERS = FAN_IN + 1
_PATIENCE = 5 * _SHORT_SECONDS
_MOST_FAILURES = 3
_HANDLER = "dkdpp_sum"


class Experience:
    """How the passes over some pieces have gone, which decides the way of the next."""

    def __init__(self) -> None:
        self._short: set[str] = set()  # The functions whose last pass was short, and ended well.
        self._failures = 0

    def begin(self, job: Job, workers: int) -> bool:
        """Whether this pass should take the shortcut. Until it has ended, the next will not."""
        was_short = _name(job) in self._short
        self._short.discard(_name(job))
        return was_short and workers >= _LEAST_WORKERS and self._failures < _MOST_FAILURES

    def end(self, job: Job, seconds: float, *, took_shortcut: bool) -> None:
        if seconds < _SHORT_SECONDS:
            self._short.add(_name(job))
        if took_shortcut:
            self._failures = 0

    def fail(self) -> None:
        self._failures += 1


@dataclass(frozen=True)
class Stop:
    """A worker, and its part of a pass."""

    home: str
    shares: Sequence[Work]


@dataclass(frozen=True)
class Route:
    """The workers of a pass, or of a branch of it. Dask does not look inside it."""

    stops: Sequence[Stop]


def open_shortcut(dask_worker: "Worker") -> None:
    """Let this worker take a branch of a pass from another."""
    from distributed.protocol import to_serialize

    async def handle(order: Parcel, route: Route) -> object:
        return to_serialize(await asyncio.wait_for(_branch(dask_worker, order, route), _PATIENCE))

    dask_worker.handlers[_HANDLER] = handle


async def whole_pass(order: Parcel, route: Route) -> Subtrees | None:
    """The one task, which runs on the route's first worker. It gives None if anything fails."""
    from distributed import get_worker

    try:
        return await asyncio.wait_for(_branch(get_worker(), order, route), _PATIENCE)
    except Exception as error:
        logging.getLogger(__name__).debug("The shortcut has failed: %r", error)
        return None


async def _branch(worker: "Worker", order: Parcel, route: Route) -> Subtrees:
    """The sums of a route that begins at this worker."""
    from distributed.protocol import to_serialize

    in_thread = partial(asyncio.get_running_loop().run_in_executor, worker.executor)
    calls: list[Any] = []
    if len(route.stops) == 1:
        for first, bundles in route.stops[0].shares:
            held: list[Any] = [worker.data[b.key] if isinstance(b, TaskRef) else b for b in bundles]
            calls.append(in_thread(partial_sums, order, first, *held))
    else:
        length = 1
        while length * FAN_IN < len(route.stops):
            length *= FAN_IN
        own, *others = (Route(stops) for stops in runs_of(route.stops, length))
        calls.append(_branch(worker, order, own))
        for other in others:
            call = getattr(worker.rpc(other.stops[0].home), _HANDLER)
            calls.append(call(order=to_serialize(order), route=to_serialize(other)))
    parts: list[Subtrees] = await asyncio.gather(*calls)
    return parts[0] if len(parts) == 1 else await in_thread(Subtrees.joined, *parts)


def _name(job: Job) -> str:
    return getattr(job.function, "__qualname__", type(job.function).__name__)
