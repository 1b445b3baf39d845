"""Arguments that several commands share."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Annotated, Any

import typer

from dkdpp.errors import InputError

CONNECT_SECONDS = 5

_WHERE = "Where to run"

ModelPath = Annotated[
    str, typer.Argument(metavar="MODEL", help="A model's Zarr store: a path or an fsspec URL.")
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON value.")]
Seed = Annotated[int | None, typer.Option(min=0, help="Seed of the random numbers.")]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Replace a store of the same kind at the output path.")
]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.", rich_help_panel=_WHERE),
]
Workers = Annotated[
    int | None,
    typer.Option(
        min=1, help="Threads, without a cluster.", show_default="all cores", rich_help_panel=_WHERE
    ),
]
WorkerTimeout = Annotated[
    float | None,
    typer.Option(
        metavar="SECONDS",
        help="Give up when the cluster has had no worker, or given no answer, for this long.",
        show_default="300",
        rich_help_panel=_WHERE,
    ),
]


@contextmanager
def connected(scheduler: str | None) -> Iterator[Any]:
    """A client of that scheduler, which is also the current client; None without an address."""
    if scheduler is None:
        yield None
        return
    if not scheduler.strip():  # Dask would look for an address in its configuration.
        raise InputError("--scheduler is empty. Give an address, or leave out --scheduler.")
    try:
        client = _connect(scheduler)
    except Exception as error:  # Whatever answers at a wrong address, Dask fails in its own way.
        raise InputError(
            f"Cannot reach a Dask scheduler at {scheduler} ({error.__cause__ or error}). Check "
            "the address, that `dask scheduler` runs there, and the certificates if it uses TLS; "
            "or leave out --scheduler to run on this machine."
        ) from None
    try:
        with client.as_current():
            yield client
    finally:
        with suppress(OSError):  # A lost scheduler says no goodbye.
            client.close(timeout=2)


def _connect(address: str) -> Any:
    """Dask's own timeout does not cover a port that accepts the connection and then is silent."""
    from concurrent.futures import Future, wait

    from distributed import Client

    # Dask logs tracebacks about a lost scheduler, which the error that follows explains.
    for name in "distributed.client", "distributed.batched":
        logging.getLogger(name).setLevel(logging.CRITICAL)
    outcome: Future[Client] = Future()

    def connect() -> None:
        try:
            outcome.set_result(Client(address, timeout=CONNECT_SECONDS, set_as_default=False))
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=connect, daemon=True).start()
    if not wait([outcome], 2 * CONNECT_SECONDS).done:
        raise TimeoutError(f"no answer in {2 * CONNECT_SECONDS:g} s")
    return outcome.result()
