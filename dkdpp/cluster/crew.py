"""Tasks of Dask's threaded scheduler that help the calling thread, in one pass after another.

A pass may last only milliseconds, and Dask needs nearly one to start a graph and to end it. So
another thread starts the graph while the caller begins on the work. And the graph's tasks wait a
moment for the next pass before they end.
"""

import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import copy_context
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any, TypeAlias

import dask.threaded
from dask.callbacks import Callback
from dask.system import CPU_COUNT
from dask.task_spec import Task

from dkdpp.signals import holding_signals

Step: TypeAlias = Callable[[], object]

_PATIENCE = 0.1
"""Seconds that a task waits for more work. A crew is called again only within half of that."""

_LIFETIME = 1.0
"""Seconds after which a crew is replaced, however busy. Python cannot exit while a graph runs, and
starts no new one while it exits, so this keeps a fit in a daemon thread from holding it up."""


class _Crew:
    """One graph, with a task for each helper. The `callbacks` are as for Dask's `get`."""

    def __init__(self, size: int, callbacks: tuple[()] | None) -> None:
        self._inboxes: list[SimpleQueue[Step | None]] = [SimpleQueue() for _ in range(size)]
        self._formed = self._called = time.monotonic()
        tasks = [Task(("work", n), partial(_serve, box)) for n, box in enumerate(self._inboxes)]
        graph = {task.key: task for task in tasks}
        room = max(size, CPU_COUNT)  # Dask would keep a pool of threads for each size.
        with holding_signals():  # Or the starter may lose track of its new thread.
            self._graph: Future[Any] = _caller.starter.submit(
                dask.threaded.get, graph, list(graph), num_workers=room, callbacks=callbacks
            )

    def can_be_called(self, size: int) -> bool:
        """Whether this many helpers are still waiting."""
        latest = min(self._called + _PATIENCE / 2, self._formed + _LIFETIME)
        return size == len(self._inboxes) and time.monotonic() < latest

    def run(self, work: Step) -> None:
        """Do the work here, and on each helper that comes to it before it is done."""
        self._called = time.monotonic()
        turns: list[Future[object]] = [Future() for _ in self._inboxes]
        for inbox, turn in zip(self._inboxes, turns, strict=True):
            inbox.put(partial(_take, turn, partial(copy_context().run, work)))
        work()
        for turn in turns:
            if not turn.cancel():  # No helper comes in a forked process, or within another pass.
                turn.result()

    def dismiss(self, wait: bool = False) -> None:
        """End the graph as soon as its tasks are idle."""
        for inbox in self._inboxes:
            inbox.put(None)
        if not self._graph.cancel() and wait:
            self._graph.result()


class _Caller(threading.local):
    def __init__(self) -> None:
        self.starter = ThreadPoolExecutor(1, "dkdpp-scheduler")
        self.crew: _Crew | None = None


_caller = _Caller()


def run_together(work: Step, threads: int) -> None:
    """Call `work` on up to this many threads at once, counting the caller's, and wait for them.

    The caller's own call must be able to do all of the work.
    """
    if threads == 1:
        work()
        return
    with _crew_of(threads - 1) as crew:
        crew.run(work)


@contextmanager
def _crew_of(size: int) -> Iterator[_Crew]:
    """The crew of the pass before, if it can serve, or else a new one.

    Dask's diagnostics, such as its profiler, expect a graph to end with the call that began it.
    While any is active, each pass therefore has a crew of its own.
    """
    is_watched, crew = bool(Callback.active), _caller.crew
    if crew is None or is_watched or not crew.can_be_called(size):
        if crew is not None:
            crew.dismiss()
        crew = _Crew(size, None if is_watched else ())
        _caller.crew = None if is_watched else crew
    try:
        yield crew
    finally:
        if is_watched:
            crew.dismiss(wait=True)


def _serve(inbox: SimpleQueue[Step | None]) -> None:
    with suppress(Empty):
        while step := inbox.get(timeout=_PATIENCE):
            step()


def _take(turn: Future[object], work: Step) -> None:
    if turn.set_running_or_notify_cancel():
        try:
            turn.set_result(work())
        except BaseException as error:
            turn.set_exception(error)
