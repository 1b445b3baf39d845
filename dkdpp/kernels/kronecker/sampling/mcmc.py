"""Approximate draws from a Metropolis chain that adds, deletes and exchanges items.

The chain reads only entries of L. It keeps the Cholesky factor of L_Y, so a move costs O(|Y|²).
New items are proposed in proportion to L[i, i] / (1 + L[i, i]), which bounds their marginals.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpstrf

from dkdpp.errors import InputError
from dkdpp.kernels.kronecker.grid import Factors, shape_of
from dkdpp.kernels.kronecker.sampling.envelope import Envelope, height, propose, zero_cells
from dkdpp.kernels.kronecker.table import ProductTable
from dkdpp.kernels.limits import check_size
from dkdpp.kernels.request import Request
from dkdpp.numeric.arrays import Floats, Integers, chance
from dkdpp.numeric.jit import inline, jit
from dkdpp.numeric.search import holds
from dkdpp.numeric.stream import Stream, stream_from, uniform

_PIVOT = 1e-12
"""An item whose gain is below this share of its diagonal entry counts as impossible."""
_BURN_IN = 5
_ADD, _DELETE, _EXCHANGE = range(3)


class Kernel(NamedTuple):
    """The factors end to end, and the distribution that proposes new items."""

    entries: Floats
    offsets: Integers
    shape: Integers
    n_items: int
    barred: Integers
    envelope: Envelope
    tilt: float
    total: float


class State(NamedTuple):
    """The chain's cells, given ones first, with their coordinates and L_Y = root rootᵀ."""

    cells: Integers
    places: Integers
    root: Floats


class Chain:
    """A Markov chain whose stationary distribution meets the request."""

    def __init__(
        self, factors: Factors, n_items: int, request: Request, rng: np.random.Generator
    ) -> None:
        self._request, self._stream = request, stream_from(rng)
        self._low = request.k or max(len(request.given), int(request.nonempty))
        self._high = n_items - len(request.excluded) if request.k is None else request.k
        if request.k is None:
            check_size(_least_mean_size(factors) - (math.prod(shape_of(factors)) - self._high))
        self._kernel = _kernel(factors, n_items, request)
        if self._kernel.total == 0:
            self._high = len(request.given)
        if self._low > self._high or (self._low > 0 and not _has_rank(factors, self._low)):
            raise request.beyond_rank()
        self._state = State(np.empty(0, np.int64), np.empty((0, 0), np.int64), np.empty((0, 0)))
        self._size = 0
        self._make_room(self._low)
        self._size = _start(self._kernel, self._state, request.given, self._low, self._stream)
        if self._size < self._low:
            raise InputError(
                f"The chain found no start: beyond {self._size} items, each one that it tried "
                "duplicates the others to 12 digits, so the kernel's rank is likely too low. "
                "Ask for fewer items, or pass method='exact'."
            )

    def draws(self, n: int, steps: int | None) -> Iterator[list[int]]:
        """The states `steps` moves apart, after a burn-in that lasts until Y stops growing."""
        largest = -1
        while self._size > 1.1 * largest:
            largest = max(largest, self._size) + 1
            self._run(_BURN_IN * (steps or _default_steps(largest)))
        for _ in range(n):
            self._run(steps or _default_steps(largest))
            yield sorted(self._state.cells[: self._size].tolist())

    def _run(self, moves: int) -> None:
        fixed = len(self._request.given)
        while moves > 0 and self._high > fixed:
            self._make_room(self._size)
            # Short runs let an interrupt through.
            now = min(moves, 1 + 10**9 // (self._size + 30) ** 2)
            self._size, made = _walk(
                self._kernel,
                self._state,
                self._size,
                fixed,
                self._low,
                self._high,
                now,
                self._stream,
            )
            moves -= made

    def _make_room(self, size: int) -> None:
        old, used = self._state, self._size
        if size + 1 < len(old.cells):
            return
        check_size(size)
        room, axes = size + size // 4 + 16, len(self._kernel.shape)
        self._state = State(
            np.empty(room, np.int64), np.empty((room, axes), np.int64), np.empty((room, room))
        )
        if used:
            self._state.cells[:used], self._state.places[:used] = (
                old.cells[:used],
                old.places[:used],
            )
            self._state.root[:used, :used] = old.root[:used, :used]


def _default_steps(size: int) -> int:
    """Enough moves to offer each item a few dozen chances to leave."""
    return 100 + int(20 * size * math.log(size + 2))


def _least_mean_size(factors: Factors) -> float:
    """A lower bound on Σ λ / (1 + λ), by Cauchy–Schwarz. Leaving out a cell takes at most 1 off."""
    trace = math.prod(float(factor.trace()) for factor in factors)
    squares = math.prod(float(np.vdot(factor, factor)) for factor in factors)
    return trace**2 / (trace + squares) if trace > 0 else 0.0


def _has_rank(factors: Factors, rank: int) -> bool:
    """Whether L has at least this rank, by pivoted Cholesky on the factors' correlations."""
    found = 1
    for factor in factors:
        scales = np.sqrt(np.where(factor.diagonal() > 0, factor.diagonal(), np.inf))
        if np.isinf(scales).all():
            return False
        # A corner nearly always has the rank that is needed, at far less cost than the whole.
        for part in (slice(2 * rank), slice(None)):
            block = factor[part, part] / scales[part] / scales[part, None]
            if found * (own := dpstrf(block, overwrite_a=True)[2]) >= rank:
                return True
        found *= own
    return False


def _kernel(factors: Factors, n_items: int, request: Request) -> Kernel:
    table = ProductTable([factor.diagonal().clip(min=0) for factor in factors])
    tilt = table.tilt_for(request.k) if request.k else 1.0
    barred, totals = np.union1d(request.excluded, request.given), []

    def weights() -> Iterator[Floats]:
        for rows, odds in table.slabs(tilt):
            slab = zero_cells(chance(odds), rows, barred)
            slab.ravel()[max(0, n_items - rows[0] * slab.shape[1]) :] = 0
            totals.append(slab.sum())
            yield slab

    envelope, shape = Envelope.over(table, weights()), np.array(shape_of(factors))
    entries = np.concatenate([factor.ravel() for factor in factors])
    offsets = np.cumsum(shape**2) - shape**2
    return Kernel(entries, offsets, shape, n_items, barred, envelope, tilt, math.fsum(totals))


@jit
def _start(kernel: Kernel, state: State, given: Integers, wanted: int, stream: Stream) -> int:
    """Take the given cells, then the least dependent of a few proposals at a time."""
    for size in range(wanted):
        best, share = (given[size], 1.0) if size < len(given) else (-1, 0.0)
        for trial in range(20_000 if best < 0 and kernel.total > 0 else 0):
            cell = _newcomer(kernel, state, size, stream)
            if cell >= 0:
                gain = _gain(kernel, state, size, size) / _entry(kernel, state, size, size)
                if gain > share:
                    best, share = cell, gain
            if share > 0.5 or (trial >= 32 and share > 1e-6):
                break
        if best < 0:
            return size
        _place(kernel, state, size, best)
        gain = _gain(kernel, state, size, size)
        if not gain > (0.0 if size < len(given) else _PIVOT * _entry(kernel, state, size, size)):
            return size
        state.root[size, size] = math.sqrt(gain)
    return wanted


@jit
def _walk(
    kernel: Kernel,
    state: State,
    size: int,
    fixed: int,
    low: int,
    high: int,
    moves: int,
    stream: Stream,
) -> tuple[int, int]:
    """Make moves until they or the state's room run out. Return the size and the moves made."""
    root = state.root
    for made in range(moves):
        if size + 1 >= len(state.cells):
            return size, made
        move = _EXCHANGE if low == high else int(3 * uniform(stream))
        if size == (high if move == _ADD else low if move == _DELETE else fixed):
            continue
        # The ratio of det(L_Y) times the chance of the reverse move, after and before.
        ratio, kept = 1.0, size
        if move != _ADD:
            kept = size - 1
            _move_to_end(state, size, fixed + int(uniform(stream) * (size - fixed)))
            ratio *= _offered(kernel, state, kept) * (size - fixed) / root[kept, kept] ** 2
        gain = 0.0
        if move != _DELETE:
            cell = _newcomer(kernel, state, size, stream)
            if cell < 0:
                continue
            gain = _gain(kernel, state, kept, size)
            if not gain > _PIVOT * _entry(kernel, state, size, size):
                continue
            ratio *= gain / (_offered(kernel, state, size) * (kept + 1 - fixed))
        if not uniform(stream) < ratio:
            continue
        if move != _DELETE:
            for j in range(kept):
                root[kept, j] = root[size, j]
            _place(kernel, state, kept, state.cells[size])
            root[kept, kept] = math.sqrt(gain)
        size = kept + (move != _DELETE)
    return size, moves


@jit
def _newcomer(kernel: Kernel, state: State, size: int, stream: Stream) -> int:
    """Propose a cell and put it in the first free slot; −1 if the state holds it already."""
    for _ in range(100 * kernel.envelope.length):
        cell = propose(kernel.envelope, stream)
        if cell < 0 or cell >= kernel.n_items or holds(kernel.barred, cell):
            continue
        _place(kernel, state, size, cell)
        weight = _offered(kernel, state, size) * kernel.total
        if uniform(stream) * height(kernel.envelope, cell) < weight:
            for i in range(size):
                if state.cells[i] == cell:
                    return -1
            return cell
    return -1


@jit
def _gain(kernel: Kernel, state: State, size: int, slot: int) -> float:
    """What the cell in `slot` adds to the determinant of the first `size`. Fills its root row."""
    root = state.root
    gain = _entry(kernel, state, slot, slot)
    for i in range(size):
        value = _entry(kernel, state, slot, i)
        for j in range(i):
            value -= root[i, j] * root[slot, j]
        root[slot, i] = value / root[i, i]
        gain -= root[slot, i] ** 2
    return gain


@jit
def _move_to_end(state: State, size: int, slot: int) -> None:
    """Swap a cell past its neighbours, keeping the root triangular with Givens rotations."""
    cells, places, root = state
    for i in range(slot, size - 1):
        cells[i], cells[i + 1] = cells[i + 1], cells[i]
        for axis in range(places.shape[1]):
            places[i, axis], places[i + 1, axis] = places[i + 1, axis], places[i, axis]
        root[i, i + 1] = 0.0
        for j in range(i + 2):
            root[i, j], root[i + 1, j] = root[i + 1, j], root[i, j]
        norm = math.sqrt(root[i, i] ** 2 + root[i, i + 1] ** 2)
        cos, sin = root[i, i] / norm, root[i, i + 1] / norm
        for row in range(i, size):
            first, second = root[row, i], root[row, i + 1]
            root[row, i], root[row, i + 1] = cos * first + sin * second, sin * first - cos * second


@inline
def _place(kernel: Kernel, state: State, slot: int, cell: int) -> None:
    state.cells[slot] = cell
    for axis in range(len(kernel.shape) - 1, -1, -1):
        state.places[slot, axis] = cell % kernel.shape[axis]
        cell //= kernel.shape[axis]


@inline
def _entry(kernel: Kernel, state: State, first: int, second: int) -> float:
    """L between the cells in two slots."""
    value = 1.0
    for axis in range(len(kernel.shape)):
        row = kernel.offsets[axis] + state.places[first, axis] * kernel.shape[axis]
        value *= kernel.entries[row + state.places[second, axis]]
    return value


@inline
def _offered(kernel: Kernel, state: State, slot: int) -> float:
    """The probability with which the cell in a slot is proposed."""
    odds = kernel.tilt * _entry(kernel, state, slot, slot)
    return odds / (1 + odds) / kernel.total
