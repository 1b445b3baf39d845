"""Approximate draws from a Metropolis chain that adds, deletes and exchanges items.

The chain reads only entries of L. It keeps the Cholesky factor of L_Y, so a move costs O(|Y|²).
New items are proposed in proportion to L[i, i] / (1 + L[i, i]), which bounds their marginals.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np
from numba import types
from numba.extending import overload_method

from dkdpp.errors import InputError
from dkdpp.kernels.limits import check_size
from dkdpp.kernels.request import Request
from dkdpp.numeric.arrays import Floats, Integers
from dkdpp.numeric.envelope import Envelope, height, propose
from dkdpp.numeric.jit import inline, jit
from dkdpp.numeric.search import holds
from dkdpp.numeric.stream import Stream, stream_from, uniform

_PIVOT = 1e-12
"""An item whose gain is below this share of its diagonal entry counts as impossible."""
_BURN_IN = 5
_ADD, _DELETE, _EXCHANGE = range(3)


class Entries(Protocol):
    """A named tuple of arrays from which compiled code reads L. Numba compiles its two methods.

    A *place* is a row of integers that makes an item's entries quick to find.
    """

    def locate(self, item: int, places: Integers, slot: int) -> None:
        """Write the item's place to places[slot]."""

    def entry(self, places: Integers, first: int, second: int) -> float:
        """L between the items whose places are in two slots."""


# These two let compiled code call the methods of whichever `Entries` it is given.
_INLINED: dict[str, Any] = {"strict": False, "jit_options": {"forceinline": True}}


@overload_method(types.BaseNamedTuple, "locate", **_INLINED)
def _compiled_locate(self: Any, item: Any, places: Any, slot: Any) -> Any:
    return self.instance_class.locate


@overload_method(types.BaseNamedTuple, "entry", **_INLINED)
def _compiled_entry(self: Any, places: Any, first: Any, second: Any) -> Any:
    return self.instance_class.entry


class Ground(NamedTuple):
    """A kernel's entries, and the distribution that proposes new items.

    An item that is not `barred` is proposed with probability chance(tilt · L[i, i]) / total, and
    `envelope` bounds those chances.
    """

    entries: Entries
    place_length: int
    n_items: int
    barred: Integers
    envelope: Envelope
    tilt: float
    total: float


class State(NamedTuple):
    """The chain's items, given ones first, with their places and L_Y = root rootᵀ."""

    items: Integers
    places: Integers
    root: Floats


class Chain:
    """A Markov chain whose stationary distribution meets the request."""

    def __init__(self, ground: Ground, request: Request, rng: np.random.Generator) -> None:
        self._ground, self._request, self._stream = ground, request, stream_from(rng)
        self._low = request.least_size
        self._high = ground.n_items - len(request.excluded) if request.k is None else request.k
        if ground.total == 0:
            self._high = len(request.given)
        if self._low > self._high:
            raise request.beyond_rank()
        self._state = State(np.empty(0, np.int64), np.empty((0, 0), np.int64), np.empty((0, 0)))
        self._size = 0
        self._make_room(self._low)
        self._size = _start(self._ground, self._state, request.given, self._low, self._stream)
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
            yield sorted(self._state.items[: self._size].tolist())

    def _run(self, moves: int) -> None:
        fixed = len(self._request.given)
        while moves > 0 and self._high > fixed:
            self._make_room(self._size)
            # Short runs let an interrupt through.
            now = min(moves, 1 + 10**9 // (self._size + 30) ** 2)
            self._size, made = _walk(
                self._ground,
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
        if size + 1 < len(old.items):
            return
        check_size(size)
        room, axes = size + size // 4 + 16, self._ground.place_length
        self._state = State(
            np.empty(room, np.int64), np.empty((room, axes), np.int64), np.empty((room, room))
        )
        if used:
            self._state.items[:used], self._state.places[:used] = (
                old.items[:used],
                old.places[:used],
            )
            self._state.root[:used, :used] = old.root[:used, :used]


def _default_steps(size: int) -> int:
    """Enough moves to offer each item a few dozen chances to leave."""
    return 100 + int(20 * size * math.log(size + 2))


@jit
def _start(ground: Ground, state: State, given: Integers, wanted: int, stream: Stream) -> int:
    """Take the given items, then the least dependent of a few proposals at a time."""
    for size in range(wanted):
        best, share = (given[size], 1.0) if size < len(given) else (-1, 0.0)
        for trial in range(20_000 if best < 0 and ground.total > 0 else 0):
            item = _newcomer(ground, state, size, stream)
            if item >= 0:
                gain = _gain(ground, state, size, size) / _entry(ground, state, size, size)
                if gain > share:
                    best, share = item, gain
            if share > 0.5 or (trial >= 32 and share > 1e-6):
                break
        if best < 0:
            return size
        _place(ground, state, size, best)
        gain = _gain(ground, state, size, size)
        if not gain > (0.0 if size < len(given) else _PIVOT * _entry(ground, state, size, size)):
            return size
        state.root[size, size] = math.sqrt(gain)
    return wanted


@jit
def _walk(
    ground: Ground,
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
        if size + 1 >= len(state.items):
            return size, made
        move = _EXCHANGE if low == high else int(3 * uniform(stream))
        if size == (high if move == _ADD else low if move == _DELETE else fixed):
            continue
        # The ratio of det(L_Y) times the chance of the reverse move, after and before.
        ratio, kept = 1.0, size
        if move != _ADD:
            kept = size - 1
            _move_to_end(state, size, fixed + int(uniform(stream) * (size - fixed)))
            ratio *= _offered(ground, state, kept) * (size - fixed) / root[kept, kept] ** 2
        gain = 0.0
        if move != _DELETE:
            item = _newcomer(ground, state, size, stream)
            if item < 0:
                continue
            gain = _gain(ground, state, kept, size)
            if not gain > _PIVOT * _entry(ground, state, size, size):
                continue
            ratio *= gain / (_offered(ground, state, size) * (kept + 1 - fixed))
        if not uniform(stream) < ratio:
            continue
        if move != _DELETE:
            for j in range(kept):
                root[kept, j] = root[size, j]
            _place(ground, state, kept, state.items[size])
            root[kept, kept] = math.sqrt(gain)
        size = kept + (move != _DELETE)
    return size, moves


@jit
def _newcomer(ground: Ground, state: State, size: int, stream: Stream) -> int:
    """Propose an item and put it in the first free slot; −1 if the state holds it already."""
    for _ in range(100 * ground.envelope.length):
        item = propose(ground.envelope, stream)
        if item < 0 or item >= ground.n_items or holds(ground.barred, item):
            continue
        _place(ground, state, size, item)
        weight = _offered(ground, state, size) * ground.total
        if uniform(stream) * height(ground.envelope, item) < weight:
            for i in range(size):
                if state.items[i] == item:
                    return -1
            return item
    return -1


@jit
def _gain(ground: Ground, state: State, size: int, slot: int) -> float:
    """What the item in `slot` adds to the determinant of the first `size`. Fills its root row."""
    root = state.root
    gain = _entry(ground, state, slot, slot)
    for i in range(size):
        value = _entry(ground, state, slot, i)
        for j in range(i):
            value -= root[i, j] * root[slot, j]
        root[slot, i] = value / root[i, i]
        gain -= root[slot, i] ** 2
    return gain


@jit
def _move_to_end(state: State, size: int, slot: int) -> None:
    """Swap an item past its neighbours, keeping the root triangular with Givens rotations."""
    items, places, root = state
    for i in range(slot, size - 1):
        items[i], items[i + 1] = items[i + 1], items[i]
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
def _place(ground: Ground, state: State, slot: int, item: int) -> None:
    state.items[slot] = item
    ground.entries.locate(item, state.places, slot)


@inline
def _entry(ground: Ground, state: State, first: int, second: int) -> float:
    """L between the items in two slots."""
    return ground.entries.entry(state.places, first, second)


@inline
def _offered(ground: Ground, state: State, slot: int) -> float:
    """The probability with which the item in a slot is proposed."""
    odds = ground.tilt * _entry(ground, state, slot, slot)
    return odds / (1 + odds) / ground.total
