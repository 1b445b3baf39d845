"""KrK-Picard sweeps, which are safe from any start, then L-BFGS, which is quick near the end."""

from collections.abc import Iterator

from dkdpp.learn.options import Options
from dkdpp.learn.rules import krk, lbfgs
from dkdpp.learn.rules.base import Data, Iterate

SWEEPS = 3


def iterates(data: Data, start: Iterate, options: Options) -> Iterator[Iterate]:
    sweeps = krk.iterates(data, start, options)
    while start.iteration < SWEEPS:
        yield (start := next(sweeps))
    del sweeps  # Frees its matrices.
    yield from lbfgs.iterates(data, start, options)
