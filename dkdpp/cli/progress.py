"""A fit's progress: a live bar on a terminal, and plain lines in a log."""

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from dkdpp.cli.output import tell

if TYPE_CHECKING:
    from dkdpp.model.history import Record

_LOG_SECONDS = 5.0


def describe(record: "Record") -> str:
    parts = [f"log-likelihood {'~' * record.estimated}{record.log_likelihood:.5f}"]
    if record.validation is not None:
        parts.append(f"held out {record.validation:.5f}")
    if record.shortened:
        parts.append(f"step shortened to {record.step:.3g}")
    return ", ".join([*parts, f"{record.passes:.5g} passes", f"{record.seconds:.1f} s"])


@contextmanager
def progress(max_iter: int) -> Iterator[Callable[["Record"], None]]:
    """A callback for `fit`."""
    if not sys.stderr.isatty():
        yield _logger()
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, SpinnerColumn, TextColumn

    text = TextColumn("{task.description}", markup=False)
    columns = SpinnerColumn(), BarColumn(bar_width=12), MofNCompleteColumn(), text
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("reading the data and placing the items", total=max_iter)
        yield lambda record: bar.update(
            task, completed=record.iteration, description=describe(record)
        )


def _logger() -> Callable[["Record"], None]:
    """Logs the first iterations, then those with a round number, and one every few seconds."""
    last = -math.inf

    def log(record: "Record") -> None:
        nonlocal last
        is_round = len(str(record.iteration).rstrip("0")) == 1
        if is_round or record.seconds - last >= _LOG_SECONDS:
            last = record.seconds
            tell(f"iteration {record.iteration}: {describe(record)}")

    return log
