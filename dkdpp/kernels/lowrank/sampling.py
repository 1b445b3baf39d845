"""Exact draws from diag(d) + F Fᵀ.

A draw is the union of two independent draws: each item with odds d_i, and the DPP whose kernel is
G Gᵀ (see `spectrum`). The second chooses eigenvectors and then draws from their projection DPP,
proposing rows by their squared norm. So after an O(N r²) set-up for each request, a draw of k items
looks at about k log k rows of F, however large N is.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dkdpp.kernels.limits import check_size
from dkdpp.kernels.lowrank.spectrum import Conditioned, DualSpectrum
from dkdpp.kernels.request import Request
from dkdpp.kernels.sizes import Sizes, keeps, sizes_at
from dkdpp.numeric.arrays import Floats, Integers, chance
from dkdpp.numeric.cholesky import SingularError
from dkdpp.numeric.jit import frozen, loops
from dkdpp.numeric.precision import row_slices
from dkdpp.numeric.search import among, search
from dkdpp.numeric.span import deflate, dot, outside
from dkdpp.numeric.stream import Stream, stream_from, uniform

_TOTALS = 2**21
"""Running sums that a sampler keeps, 16 MB. With more entries in F, they cover runs of rows."""
_OVERTIME = 200
"""A search gives up after this many times the proposals that it needs on average."""
_SIZE_TRIALS = 100_000
_LARGEST_LOG_ODDS = 500.0


class Tables(NamedTuple):
    """A `DualSpectrum` as compiled code reads it."""

    features: Floats
    weights: Floats
    whitening: Floats
    chances: Floats  # (m,): that of choosing each eigenvector.
    totals: Floats  # (m · runs,): each eigenvector's squares, summed up to the end of each run.
    run: int
    hazards: Floats  # (N,): the running sum of log(1 + d).

    @classmethod
    def of(cls, spectrum: DualSpectrum) -> "Tables":
        features, count = spectrum.features, len(spectrum.values)
        run = max(1, -(-len(features) * count // _TOTALS))
        squares = (spectrum.eigenvectors(rows) ** 2 for rows in row_slices(features, run))
        sums = np.concatenate([np.add.reduceat(s, np.arange(0, len(s), run)) for s in squares])
        arrays = features, spectrum.weights, spectrum.whitening, chance(spectrum.values)
        totals, hazards = np.cumsum(sums.T, axis=1).ravel(), np.cumsum(np.log1p(spectrum.odds))
        return cls(*frozen(*arrays, totals), run, hazards)


class Scratch(NamedTuple):
    """Room for a draw from up to m eigenvectors."""

    columns: Integers  # (m,): those chosen.
    remaining: Floats  # (m, m): the directions among them that no item has taken yet.
    row: Floats  # (m,)
    part: Floats  # (m,)


class Sampler:
    """Exact draws for one request."""

    def __init__(self, features: Floats, diagonal: Floats, request: Request) -> None:
        kernel = Conditioned.of(features, diagonal, request.given, request.excluded)
        self._given = list(request.given_cells)
        tilt, spectrum = _tilted(kernel, request)
        low, high, discount = sizes_at(request, tilt)
        self._sizes = Sizes(max(0, low - len(self._given)), high - len(self._given), discount)
        independent = float(chance(spectrum.odds).sum())
        self._size = independent + float(chance(spectrum.values).sum())
        check_size(min(spectrum.marginals.sum() + len(self._given), high))
        # A sum of independent draws exceeds twice its mean plus 64 with probability below 1e-40.
        self._room = math.ceil(2 * independent) + 64 + len(spectrum.values)
        self._tables = Tables.of(spectrum)

    def draws(self, n: int, rng: np.random.Generator) -> Iterator[list[int]]:
        """n draws, each in ascending order."""
        # Short batches bound the buffer, and let an interrupt through.
        work = (self._size + 1) ** 2.5 * (self._tables.features.shape[1] + 1)
        batch = max(1, min(2**20 // self._room, int(1e9 / work)))
        m = len(self._tables.chances)
        scratch = Scratch(np.empty(m, np.int64), np.empty((m, m)), np.empty(m), np.empty(m))
        for start in range(0, n, batch):
            ends = np.empty(min(batch, n - start), np.int64)
            items = np.empty(len(ends) * self._room, np.int64)
            if not _draw_many(self._tables, self._sizes, scratch, stream_from(rng), items, ends):
                raise SingularError
            flat, bounds = items[: ends[-1]].tolist(), [0, *ends.tolist()]
            for i in range(len(ends)):
                yield sorted(flat[bounds[i] : bounds[i + 1]] + self._given)


def _tilted(kernel: Conditioned, request: Request) -> tuple[float, DualSpectrum]:
    """The multiple of L to draw from, and its spectrum. `kernels.sizes` says why."""
    if request.k is None:
        spectrum = DualSpectrum(kernel, request.scale)
        if not request.could_be_empty or spectrum.marginals.sum() >= 0.6:
            return request.scale, spectrum
    wanted = (request.k or 1) - len(request.given)
    if wanted > kernel.rank:
        raise request.beyond_rank(kernel.rank + len(request.given))
    # Aiming a little low keeps the tilt finite at the rank. No draw is larger than the trace.
    target, entries = wanted - 0.2, kernel.diagonal + kernel.free * kernel.squares
    ceiling = _LARGEST_LOG_ODDS - max(0.0, math.log(entries.max()))
    low, high, reach = -math.inf, math.inf, 1.0
    x = max(math.log(target / entries.sum()), -math.inf if request.k else 0.0)
    while high - low > 1e-6 and x < ceiling:
        spectrum = DualSpectrum(kernel, math.exp(x))
        size = float(spectrum.marginals.sum())
        if abs(size - target) <= 0.2 + 0.2 * math.sqrt(wanted - 1) * (wanted < kernel.rank):
            return math.exp(x), spectrum
        low, high = (x, high) if size < target else (low, x)
        step = reach * min(max(math.log(target / max(size, 1e-300)), 0.25), 8.0)
        x, reach = (x + step, 2 * reach) if high == math.inf else ((low + high) / 2, reach)
    raise request.beyond_rank()


@loops
def _draw_many(
    tables: Tables, sizes: Sizes, scratch: Scratch, stream: Stream, items: Integers, ends: Integers
) -> bool:
    """Write draws to `items`, which has equal room for each, and their ends to `ends`."""
    columns, room = scratch.columns, len(items) // len(ends)
    done = used = failures = 0
    while done < len(ends) and failures < _SIZE_TRIALS:
        failures += 1
        count = 0
        for column in range(len(columns)):
            if uniform(stream) < tables.chances[column]:
                columns[count] = column
                count += 1
        out = items[used : used + room]
        size = count + _independent(tables.hazards, stream, out[count:])
        if size < sizes.low or max(count, size - count) > sizes.high:
            continue  # No union of the two could have a size that is kept.
        if not _project(tables, scratch, count, stream, out):
            return False
        kept = count
        for position in range(count, size):
            if not among(out, count, out[position]):
                out[kept] = out[position]
                kept += 1
        if keeps(sizes, kept, stream):
            used += kept
            ends[done] = used
            done, failures = done + 1, 0
    return done == len(ends)


@loops
def _independent(hazards: Floats, stream: Stream, out: Integers) -> int:
    """Take each item with odds d: if a Poisson process meets its stretch of length log(1 + d)."""
    count, arrival = 0, -math.log(1 - uniform(stream))
    while arrival < hazards[-1] and count < len(out):
        out[count] = search(hazards, 0, len(hazards), arrival)
        arrival = hazards[out[count]] - math.log(1 - uniform(stream))
        count += 1
    return count


@loops
def _project(tables: Tables, scratch: Scratch, size: int, stream: Stream, out: Integers) -> bool:
    """Draw from the projection DPP on the first `size` chosen eigenvectors, an item for each."""
    columns, remaining, row, part = (
        scratch.columns,
        scratch.remaining,
        scratch.row[:size],
        scratch.part,
    )
    live = size
    for i in range(size):
        for j in range(size):
            remaining[i, j] = i == j
    for _ in range(int(_OVERTIME * (size + 1) * (1 + math.log(size + 1)))):
        if live == 0:
            break
        item = _item_of(tables, columns[int(uniform(stream) * size)], stream)
        for i in range(size):
            row[i] = _entry(tables, item, columns[i])
        weight = outside(remaining, live, row, part)
        if uniform(stream) * dot(row, row, size) < weight and not among(out, size - live, item):
            out[size - live] = item
            deflate(remaining, live, part, row)
            live -= 1
    return live == 0


@loops
def _item_of(tables: Tables, column: int, stream: Stream) -> int:
    """An item drawn in proportion to its squared entry in one eigenvector."""
    runs = len(tables.totals) // len(tables.chances)
    first = column * runs
    level = uniform(stream) * tables.totals[first + runs - 1]
    run = search(tables.totals, first, runs, level)
    level -= tables.totals[first + run - 1] if run else 0.0
    item, last = run * tables.run, min((run + 1) * tables.run, len(tables.weights)) - 1
    while item < last:
        level -= _entry(tables, item, column) ** 2
        if level < 0:
            break
        item += 1
    return item


@loops
def _entry(tables: Tables, item: int, column: int) -> float:
    rank = tables.features.shape[1]
    return tables.weights[item] * dot(tables.features[item], tables.whitening[column], rank)
