"""Reading a call's data, after its other arguments have passed their checks."""

from dataclasses import dataclass
from typing import Any

from dkdpp.cluster.executor import Executor
from dkdpp.data import Subsets, as_subsets
from dkdpp.data.sources import Relabel, Source


@dataclass(frozen=True)
class Unread:
    """Arguments for `read_subsets`, so that a bad output path is refused before a long read."""

    source: Source
    flags: dict[str, Any]


def read(
    data: Source,
    executor: Executor,
    *,
    relabel: Relabel | None = None,
    announce: bool = False,
    **flags: Any,
) -> Subsets:
    """The data as `Subsets`, parsed where the rest of the work will run. See `as_subsets`."""
    if isinstance(data, Unread):
        data, flags = data.source, flags | data.flags
    if executor.client is not None:
        executor.workers()  # Names a worker without dkdpp before anything is sent to it.
    with executor.as_current():
        return as_subsets(data, relabel=relabel, announce=announce, **flags)
