"""SIGINT and SIGTERM as exceptions, so that work is saved and cleaned up on the way out."""

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_RETRY_SECONDS = 0.02


class Terminated(SystemExit):
    """The process got SIGTERM. Left uncaught, it exits with the customary status."""


@contextmanager
def raising_on_sigterm() -> Iterator[None]:
    """Raise `Terminated` on SIGTERM, unless the program has a handler of its own."""
    if not _is_main_thread() or signal.getsignal(signal.SIGTERM) is not signal.SIG_DFL:
        yield
        return
    report = sys.unraisablehook

    def signal_again(lost: Any) -> None:
        """Python drops an exception that is raised in a finaliser, such as a Dask future's."""
        if issubclass(lost.exc_type, KeyboardInterrupt | Terminated):
            number = signal.SIGTERM if lost.exc_type is Terminated else signal.SIGINT
            threading.Timer(_RETRY_SECONDS, _thread.interrupt_main, [number]).start()
        else:
            report(lost)

    try:
        signal.signal(signal.SIGTERM, _terminate)
        sys.unraisablehook = signal_again
        yield
    finally:
        sys.unraisablehook = report
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


@contextmanager
def holding_signals() -> Iterator[None]:
    """Put off one SIGINT or SIGTERM until the block ends. A second one does not wait."""
    numbers = (signal.SIGINT, signal.SIGTERM) if _is_main_thread() else ()
    handlers = {n: handler for n in numbers if callable(handler := signal.getsignal(n))}
    held: list[int] = []

    def hold(number: Any, frame: Any) -> None:
        if held:
            held.clear()
            handlers[number](number, frame)
        else:
            held.append(number)

    try:
        for number in handlers:
            signal.signal(number, hold)
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if held:
            signal.raise_signal(held[0])


def _terminate(number: int, _frame: object) -> None:
    raise Terminated(128 + number)


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
