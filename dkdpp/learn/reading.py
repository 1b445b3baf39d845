"""Reading a call's data, after its other arguments have passed their checks."""

from dataclasses import dataclass
from typing import Any

from dkdpp.cluster.executor import Executor
from dkdpp.data import Subsets, as_subsets, read_subsets


@dataclass(frozen=True)
class Unread:
    """Arguments for `read_subsets`, so that a bad output path is refused before a long read."""

    source: Any
    flags: dict[str, Any]


def read(data: Any, executor: Executor) -> Subsets:
    """The data as `Subsets`, parsed where the rest of the work will run."""
    if executor.client is not None:
        executor.workers()  # Names a worker without dkdpp before anything is sent to it.
    with executor.as_current():
        if isinstance(data, Unread):
            return read_subsets(data.source, **data.flags)
        return as_subsets(data)
