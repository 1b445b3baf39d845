"""A sum on the threads of this process: the caller's own, and those of Dask's threaded scheduler.

A pass may last only milliseconds, and Dask needs half of one to start a graph and collect its
results. So the caller begins on the work at once, while another thread starts the graph. Each task
of the graph takes the next piece of work itself, until none is left.
"""

import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from functools import partial
from typing import Any, TypeAlias

import dask.threaded
from dask.task_spec import Task

from dkdpp.cluster.tree import Arrivals, S

Step: TypeAlias = Callable[[], object]


class _Caller(threading.local):
    def __init__(self) -> None:
        self.starter = ThreadPoolExecutor(1, "dkdpp-scheduler")


_caller = _Caller()


def sum_on_threads(
    leaves: Sequence[Callable[[], S]], threads: int, meanwhile: Sequence[Step] = ()
) -> S:
    """The sum of what the leaves return. The steps of `meanwhile` are taken along with them."""
    arrivals: Arrivals[S] = Arrivals()

    def add(position: int) -> None:
        arrivals.add(position, leaves[position]())

    # The later steps go to whichever thread runs out of leaves first, which evens the load.
    adding = (partial(add, position) for position in range(len(leaves)))
    _share(deque([*meanwhile[:1], *adding, *meanwhile[1:]]), threads)
    return arrivals.total()


def _share(waiting: deque[Step], threads: int) -> None:
    """Take all the steps, each on the first thread that is free."""
    keys = [("work", number) for number in range(1, min(threads, len(waiting)))]
    graph = {key: Task(key, partial(_work, waiting)) for key in keys}
    helpers: Future[Any] = _caller.starter.submit(
        copy_context().run, dask.threaded.get, graph, keys, num_workers=threads - 1
    )
    _work(waiting)
    if not helpers.cancel():  # They never start in a forked process, or within another sum.
        helpers.result()


def _work(waiting: deque[Step]) -> None:
    try:
        while True:
            try:
                step = waiting.popleft()
            except IndexError:
                return
            step()
    finally:
        waiting.clear()  # After an error or an interrupt, nothing more is begun.
