"""A KrK-Picard sweep, which gains most from a poor start, then L-BFGS, which is quick after it."""

from collections.abc import Iterator

from dkdpp.learn.options import Options
from dkdpp.learn.rules import krk, lbfgs
from dkdpp.learn.rules.base import Data, Iterate
from dkdpp.learn.rules.scale import rescaled


def iterates(data: Data, start: Iterate, options: Options) -> Iterator[Iterate]:
    if not start.iteration:
        yield (start := next(krk.iterates(data, rescaled(data, start, options), options)))
    yield from lbfgs.iterates(data, start, options)
