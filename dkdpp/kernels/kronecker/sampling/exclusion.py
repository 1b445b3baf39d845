"""Exact draws that avoid cells too probable for rejection.

Under the condition, the chosen eigen-indices J are themselves determinantal, with weight
Π_J λ · |det(V[C, J] V[C, J]ᵀ − I_E)| for C the avoided cells E and the given ones. They are decided
in blocks. With the undecided indices averaged out, M = V[C] diag(chance) V[C]ᵀ − I_E over them, and
Γ = I + V[C]ᵀ M⁻¹ V[C], the picks so far and a set of the block together have weight Π λ · det Γ.

Blocks are cut short enough for Γ to be nearly diagonal in them. Independent picks, accepted with
Hadamard's ratio det Γ / Π diag Γ, are then exact and seldom rejected. The last block holds the
likely indices and is decided one by one. The cells follow from the projection DPP on the rows left.
"""

import logging
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dkdpp.errors import InputError
from dkdpp.kernels.kronecker.conditioning import NO_CELLS, Inverse, condition_matrix
from dkdpp.kernels.kronecker.eigenbasis import Eigenbasis, squared_norms
from dkdpp.kernels.kronecker.sampling.projection import Mask, Packed, cover, project
from dkdpp.kernels.kronecker.sampling.spectral import prepare_given
from dkdpp.kernels.limits import check_size
from dkdpp.kernels.sizes import Sizes, keeps
from dkdpp.numeric.arrays import Floats, Integers, absence, chance
from dkdpp.numeric.cholesky import SingularError
from dkdpp.numeric.envelope import NO_ENVELOPE, Envelope, zero_cells
from dkdpp.numeric.jit import jit
from dkdpp.numeric.stream import Stream, stream_from

_log = logging.getLogger(__name__)

_NOTICE_SECONDS = 2.0

MAX_CONDITIONED = 5_000
MAX_CELLS = 2**27
MAX_WORK = 2e12
"""The most cells × (cells conditioned on)², which is the order of the set-up."""

_DRIFT = 0.5
"""How far M may move within a block: the squared Frobenius norm of its relative change."""
_FAINT = 0.05
"""A direction with a smaller share outside the avoided cells gets a proposal of its own."""
_TRIALS = 2_000
_LAST = 256
"""The last block takes at least this many of the largest eigenvalues, which would make M drift."""


def affordable(basis: Eigenbasis, conditioned: int) -> bool:
    """Whether the set-up for so many given and avoided cells is within the limits."""
    cells = basis.table.size
    return conditioned <= MAX_CONDITIONED and cells <= min(MAX_CELLS, MAX_WORK / conditioned**2)


class Block(NamedTuple):
    """The indices from `start` on, with M⁻¹ after them and running sums of their proposal rates."""

    start: int
    inverse: Inverse
    totals: Floats


class Excluding:
    """Draws for one request that never meet the `heavy` cells, and reject the `light` ones."""

    def __init__(
        self,
        basis: Eigenbasis,
        packed: Packed,
        given: Integers,
        heavy: Integers,
        light: Integers,
        tilt: float,
        sizes: Sizes,
    ) -> None:
        check_size(basis.table.mean_count(tilt) - len(heavy))
        self._basis, self._packed, self._tilt, self._sizes = basis, packed, tilt, sizes
        self._given, self._heavy, self._light = given, heavy, light
        self._rows = basis.rows(np.concatenate([heavy, given]))
        likely = np.union1d(basis.table.coins(tilt).likely, basis.table.largest(_LAST))
        self._last = np.union1d(likely, self._anchors())
        self._blocks = list(self._cut_blocks())
        odds, inverse = tilt * basis.table.take(self._last), self._blocks[-1].inverse
        spread = np.sqrt(chance(odds) * absence(odds))
        self._last_columns = inverse.whiten(self._columns(self._last) * spread)
        self._last_kernel = inverse.form(self._last_columns, self._last_columns)
        self._last_kernel += np.diag(chance(odds))

    def draws(self, n: int, rng: np.random.Generator) -> Iterator[list[int]]:
        stream = stream_from(rng)
        for _ in range(n):
            for _ in range(_TRIALS):
                indices = self._choose_indices(rng)
                if keeps(self._sizes, len(indices), stream):
                    cells = self._project(indices, stream)
                    if cells is not None:
                        yield cells.tolist()
                        break
            else:
                return

    def _anchors(self) -> Integers:
        """Indices that span the given rows. Kept for last, they keep every M invertible."""
        if not len(self._given):
            return self._given
        given = prepare_given(self._basis, self._given, self._tilt)
        found = np.empty((4 + 32 // (len(self._given) + 1), len(self._given)), np.int64)
        stream = stream_from(np.random.default_rng(0))
        if not all(cover(self._packed, given, out, stream) for out in found):
            raise SingularError
        return found.ravel()

    def _odds(self, indices: Integers) -> Floats:
        """The tilted eigenvalues, with 0 for those that wait for the last block."""
        return self._tilt * self._basis.table.take(indices) * ~np.isin(indices, self._last)

    def _cut_blocks(self) -> Iterator[Block]:
        """Walk through the indices once, and close a block whenever M has drifted."""
        basis, avoided = self._basis, len(self._heavy)
        matrix = condition_matrix(basis, self._heavy, self._given, self._tilt)
        inverse, change = Inverse.of(matrix, avoided).dense(), np.zeros_like(matrix)
        start, stop, noticed = 0, 0, time.monotonic()
        for columns in self._weighted_columns():
            pending = [columns]
            while pending:
                if time.monotonic() > noticed + _NOTICE_SECONDS:
                    share, noticed = 100 * stop // basis.table.size, time.monotonic()
                    _log.info("Preparing draws without the excluded items: %d%%.", share)
                piece = pending.pop()
                wider = change + piece @ piece.T
                drift = inverse @ wider
                if np.vdot(drift, drift.T) <= _DRIFT or (stop == start and piece.shape[1] == 1):
                    change, stop = wider, stop + piece.shape[1]
                elif stop == start:
                    pending += reversed(np.array_split(piece, 2, axis=1))
                else:
                    matrix -= change
                    block = self._block(start, stop, Inverse.of(matrix, avoided))
                    yield block
                    inverse, change, start = block.inverse.dense(), np.zeros_like(matrix), stop
                    pending.append(piece)
        yield self._block(start, stop, Inverse.of(matrix - change, avoided))

    def _weighted_columns(self) -> Iterator[Floats]:
        """V[C] diag(√chance), a few columns at a time."""
        rows = self._rows
        count, width = rows.right.shape
        for at, _ in self._basis.table.slabs(size=max(2**21 // count, 4 * count)):
            columns = (rows.left[:, at][rows.group, :, None] * rows.right[:, None]).reshape(
                count, -1
            )
            columns *= np.sqrt(chance(self._odds(np.arange(at[0] * width, (at[-1] + 1) * width))))
            yield columns

    def _block(self, start: int, stop: int, inverse: Inverse) -> Block:
        """Bound λ Γ[j, j] by leaving out the avoided cells' share, which is negative."""
        rows, width = self._rows, len(self._basis.table.right)
        raised = squared_norms(rows, inverse.plus, np.arange(start // width, -(-stop // width)))
        bounds = 1 + raised.ravel()[start % width :][: stop - start]
        rates = np.log1p(self._odds(np.arange(start, stop)) * bounds)
        return Block(start, inverse, np.concatenate([[0.0], np.cumsum(rates)]))

    def _columns(self, indices: Integers) -> Floats:
        """V[C, indices]."""
        left, group, right = self._rows
        down, across = np.divmod(indices, right.shape[1])
        return left.take(down, axis=1)[group] * right.take(across, axis=1)

    def _choose_indices(self, rng: np.random.Generator) -> Integers:
        chosen, columns = NO_CELLS, self._columns(NO_CELLS)
        for block in self._blocks:
            fresh = self._choose_in(block, columns, rng)
            if len(fresh):
                chosen = np.concatenate([chosen, fresh])
                columns = np.concatenate([columns, self._columns(fresh)], axis=1)
            if len(chosen) > self._sizes.high:
                return chosen
        inverse = self._blocks[-1].inverse
        picked = inverse.whiten(columns)
        across = inverse.form(picked, self._last_columns)
        gamma = np.eye(len(chosen)) + inverse.form(picked, picked)
        kernel = self._last_kernel - across.T @ np.linalg.solve(gamma, across)
        return np.concatenate([chosen, self._last[_one_by_one(kernel, rng.random(len(kernel)))]])

    def _choose_in(self, block: Block, columns: Floats, rng: np.random.Generator) -> Integers:
        """The block's picks, after earlier ones with these columns of V[C]."""
        totals, inverse, picked = block.totals, block.inverse, None
        for _ in range(_TRIALS):
            count = rng.poisson(totals[-1])
            if count == 0:
                return NO_CELLS
            if picked is None:
                picked = inverse.whiten(columns)
                before = np.eye(columns.shape[1]) + inverse.form(picked, picked)
            places = np.unique(totals.searchsorted(rng.random(count) * totals[-1], "right")) - 1
            indices = block.start + places
            own = inverse.whiten(self._columns(indices))
            across = inverse.form(picked, own)
            gamma = np.eye(len(indices)) + inverse.form(own, own)
            gamma -= across.T @ np.linalg.solve(before, across)
            scales = np.maximum(gamma.diagonal(), 0)
            wanted = chance(self._tilt * self._basis.table.take(indices) * scales)
            proposed = -np.expm1(totals[places] - totals[places + 1])
            kept = np.flatnonzero(rng.random(len(indices)) * proposed < wanted)
            if len(kept) < 2 or rng.random() < np.linalg.det(gamma[kept][:, kept] / scales[kept]):
                return indices[kept]
        raise SingularError

    def _project(self, indices: Integers, stream: Stream) -> Integers | None:
        """Draw the cells from the rows outside `heavy`, whitened to have orthonormal columns."""
        basis, out = self._basis, np.empty(len(indices), np.int64)
        inside = basis.entries(self._heavy, indices)
        shares, directions = np.linalg.eigh(np.eye(len(indices)) - inside.T @ inside)
        if shares.min(initial=1) < 1e-13:
            raise InputError(
                "The excluded items carry all but 1e-13 of a direction that the draw needs, which "
                "is beyond double precision. Exclude fewer items, or pass method='mcmc'."
            )
        whitening = np.ascontiguousarray((directions / np.sqrt(shares)).T)
        faint, envelope = shares < _FAINT, NO_ENVELOPE
        if faint.any():
            envelope = Envelope.over(
                basis.table.size,
                len(basis.table.right),
                self._faint_weights(indices, whitening[faint]),
            )
        mask = Mask(self._heavy, float(1 / shares[~faint].min(initial=np.inf)), envelope)
        drawn = project(
            self._packed, indices, whitening, self._given, mask, self._light, stream, out
        )
        return out if drawn else None

    def _faint_weights(self, indices: Integers, directions: Floats) -> Iterator[Floats]:
        columns = self._basis.columns(indices)
        for at, _ in self._basis.table.slabs():
            yield zero_cells(squared_norms(columns, directions, at), at, self._heavy)


@jit
def _one_by_one(kernel: Floats, uniforms: Floats) -> np.ndarray:
    """Draw from the DPP with this marginal kernel, conditioning it in place on each decision."""
    size = len(kernel)
    taken = np.empty(size, np.bool_)
    for i in range(size):
        taken[i] = uniforms[i] < kernel[i, i]
        pivot = kernel[i, i] - (0.0 if taken[i] else 1.0)
        for row in range(i + 1, size):
            ratio = kernel[i, row] / pivot
            own, above = kernel[row, row:], kernel[i, row:]
            for j in range(size - row):
                own[j] -= ratio * above[j]
    return taken
