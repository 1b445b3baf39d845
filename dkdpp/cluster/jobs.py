"""What a pass does with pieces of data, in whichever thread or on whichever worker it runs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from dkdpp.cluster.blas import one_blas_thread
from dkdpp.cluster.parcel import Parcel
from dkdpp.cluster.tree import Subtrees, runs_of

Keeping: TypeAlias = Literal["stream", "hold", "ship"]
"""Where a piece is between sums.

stream
    Nowhere: the task that needs it makes it.
hold
    In the memory of the worker that made it.
ship
    As for "hold", but only the driver can make it, and sends it once.
"""

Finish: TypeAlias = Callable[[Any], Any] | None
"""Turns what a recipe makes into its piece. It travels once to a worker, so it may be large."""

Bundle: TypeAlias = list[Any] | Parcel
"""Consecutive pieces that a worker holds, or else their recipes."""


@dataclass(frozen=True)
class Recipe:
    """How to make a piece. It is picklable, and opaque to Dask's search for dependencies."""

    make: Callable[[], Any]


@dataclass(frozen=True)
class Job:
    """What travels in a pass: a function with its arguments, which sees `run` pieces at a time."""

    function: Callable[..., Any]
    args: tuple[object, ...]
    run: int = 1

    def __call__(self, first: object) -> Any:
        return self.function(first, *self.args)

    def sums(self, pieces: Sequence[object], first: int = 0, finish: Finish = None) -> Subtrees:
        """The sums over consecutive pieces or their recipes, from piece number `first` on."""
        sums = (self(made(piece, finish) for piece in run) for run in runs_of(pieces, self.run))
        with one_blas_thread():
            return Subtrees(sums, first // self.run)


def made(piece: object, finish: Finish) -> Any:
    """The piece itself, or the one that this recipe makes."""
    if not isinstance(piece, Recipe):
        return piece
    return finish(piece.make()) if finish else piece.make()


def partial_sums(order: Parcel, first: int, *bundles: Bundle) -> Subtrees:
    """A worker's task in a pass. `order` holds a `Job` and a `Finish`."""
    job, finish = order.open()
    sums: Subtrees = job.sums([p for bundle in bundles for p in _opened(bundle)], first, finish)
    return sums


def make_pieces(order: Parcel, bundle: Bundle) -> list[Any]:
    """A worker's task that makes a bundle to hold; or, if `order` has a job, its results."""
    job, finish = order.open()
    with one_blas_thread():
        pieces = (made(piece, finish) for piece in _opened(bundle))
        return list(map(job, pieces) if job else pieces)


def _opened(bundle: Bundle) -> list[Any]:
    return list(bundle.open()) if isinstance(bundle, Parcel) else bundle
