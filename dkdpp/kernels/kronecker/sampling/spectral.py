"""Exact draws from the factors' eigenvectors, with rejection of the draws that must be avoided."""

import math
from collections.abc import Iterator

import numpy as np

from dkdpp.kernels.kronecker.conditioning import mean_size, tilt_for_size
from dkdpp.kernels.kronecker.eigenbasis import Eigenbasis, squared_norms
from dkdpp.kernels.kronecker.sampling.projection import Given, Packed, draw_many
from dkdpp.kernels.limits import check_size
from dkdpp.kernels.request import Request
from dkdpp.kernels.sizes import Sizes, sizes_at
from dkdpp.numeric.arrays import Integers, chance
from dkdpp.numeric.cholesky import inverse_root
from dkdpp.numeric.envelope import Envelope
from dkdpp.numeric.stream import stream_from


def tilt_and_sizes(basis: Eigenbasis, request: Request, avoided: Integers) -> tuple[float, Sizes]:
    """The multiple t of L to draw from with these cells left out, and which sizes to keep.

    A fixed size ignores t, so t is chosen to make that size common. A non-empty draw from a weak
    kernel is taken at a t > 1 that makes it common too, and kept with probability t^(1 − size).
    """
    if request.k is None and not request.could_be_empty:
        return request.scale, sizes_at(request, request.scale)
    if (request.k or 1) > basis.rank:
        raise request.beyond_rank(
            None if len(basis.spare) or request.excluded_cells else basis.rank
        )
    if request.k is None:
        size = (
            mean_size(basis, avoided, request.given, 1.0)
            if len(avoided)
            else basis.table.mean_count(1.0)
        )
        if size >= 0.6:
            return 1.0, sizes_at(request, 1.0)
    tilt = tilt_for_size(basis, avoided, request.given, request.k or 1)
    if tilt is None:
        raise request.beyond_rank()
    return tilt, sizes_at(request, tilt)


def prepare_given(basis: Eigenbasis, cells: Integers, tilt: float) -> Given:
    """Two passes over the spectrum, after which draws that hold these cells need none."""
    table, rows = basis.table, basis.rows(cells)
    whitening = inverse_root(basis.gram(rows, rows, chance, tilt))
    shares = (chance(odds) * squared_norms(rows, whitening, at) for at, odds in table.slabs(tilt))
    return Given(
        cells,
        whitening,
        Envelope.over(table.size, len(table.right), shares),
        tilt * table.left,
        table.right,
    )


def patience_for(size: float) -> int:
    """How many rejections in a row cost about as much as setting up another method."""
    return int(min(1000, max(30, 1e9 / (size + 1) ** 3)))


class Spectral:
    """Draws for one request. They dry up if the avoided cells turn up in nearly every draw."""

    def __init__(
        self,
        basis: Eigenbasis,
        packed: Packed,
        given: Integers,
        avoided: Integers,
        tilt: float,
        sizes: Sizes,
    ) -> None:
        self._size = basis.table.mean_count(tilt) + len(given)
        check_size(min(self._size, sizes.high))
        coins = basis.table.coins(tilt)
        # A Poisson count exceeds twice its mean plus 64 with probability below 1e-40.
        self._room = len(given) + len(coins.likely) + math.ceil(2 * coins.row_totals[-1]) + 64
        prepared = prepare_given(basis, given, tilt) if len(given) else None
        self._arguments = packed, coins, prepared, sizes, avoided, patience_for(self._size)

    def draws(self, n: int, rng: np.random.Generator) -> Iterator[list[int]]:
        # Short batches bound the buffer, and let an interrupt through.
        batch = max(1, min(2**20 // self._room, int(1e9 / (self._size + 1) ** 3)))
        for start in range(0, n, batch):
            ends = np.empty(min(batch, n - start), np.int64)
            cells = np.empty(len(ends) * self._room, np.int64)
            done = draw_many(*self._arguments, stream_from(rng), cells, ends, self._room)
            bounds = [0, *ends[:done].tolist()]
            flat = cells[: bounds[-1]].tolist()
            yield from (flat[bounds[i] : bounds[i + 1]] for i in range(done))
            if done < len(ends):
                return
