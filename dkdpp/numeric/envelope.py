"""Draw a position of a large table in proportion to its weight, from a small summary."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from dkdpp.numeric.arrays import Floats, Integers
from dkdpp.numeric.jit import inline
from dkdpp.numeric.search import search
from dkdpp.numeric.stream import Stream, uniform

MAX_PEAKS = 2**21


class Envelope(NamedTuple):
    """The largest weight in each run of `length` positions of a row, for rejection sampling."""

    peaks: Floats
    totals: Floats
    width: int
    length: int

    @classmethod
    def over(cls, size: int, width: int, slabs: Iterable[Floats]) -> "Envelope":
        """Summarise weights that fill a table of this size and width, a few rows at a time."""
        length = min(width, -(-size // MAX_PEAKS))
        if length > 1:
            starts = np.arange(0, width, length)
            slabs = (np.maximum.reduceat(slab, starts, axis=1) for slab in slabs)
        peaks = np.concatenate([slab.ravel() for slab in slabs])
        return cls(peaks, np.cumsum(peaks), width, length)


NO_ENVELOPE = Envelope(np.zeros(1), np.zeros(1), 1, 1)


def zero_cells(slab: Floats, rows: Integers, cells: Integers) -> Floats:
    """Set the weights of those sorted cells to 0 that lie in these consecutive rows."""
    first = rows[0] * slab.shape[1]
    low, high = np.searchsorted(cells, [first, first + slab.size])
    slab.flat[cells[low:high] - first] = 0
    return slab


@inline
def propose(envelope: Envelope, stream: Stream) -> int:
    """A position drawn in proportion to `height`, or −1 for one past the end of its row."""
    totals, length = envelope.totals, envelope.length
    run = search(totals, 0, len(totals), uniform(stream) * totals[-1])
    runs = (envelope.width + length - 1) // length
    column = run % runs * length + int(uniform(stream) * length)
    return run // runs * envelope.width + column if column < envelope.width else -1


@inline
def height(envelope: Envelope, position: int) -> float:
    """The envelope's bound on the weight at a position."""
    width, length = envelope.width, envelope.length
    runs = (width + length - 1) // length
    return envelope.peaks[position // width * runs + position % width // length]
