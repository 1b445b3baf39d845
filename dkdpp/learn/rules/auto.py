"""A KrK-Picard sweep, which is safe from any start, then L-BFGS, which is quick from a fair one."""

from collections.abc import Iterator

from dkdpp.learn.options import Options
from dkdpp.learn.rules import krk, lbfgs
from dkdpp.learn.rules.base import Data, Iterate


def iterates(data: Data, start: Iterate, options: Options) -> Iterator[Iterate]:
    if not start.iteration:
        yield (start := next(krk.iterates(data, start, options)))
    yield from lbfgs.iterates(data, start, options)
