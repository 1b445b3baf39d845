"""Exact sampling: try the cheapest method, and move on if excluded cells make it stall.

Every method gives independent draws from the same distribution, so where one stops and the next
begins has no bearing on the result.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Protocol

import numpy as np

from dkdpp.errors import InputError
from dkdpp.kron.grid import Factors, Integers, submatrix
from dkdpp.kron.spectrum import Spectrum
from dkdpp.model import exclusion
from dkdpp.model.conditioning import NO_CELLS, SingularError
from dkdpp.model.eigenbasis import Eigenbasis
from dkdpp.model.greedy import diagonal_at
from dkdpp.model.projection import Packed
from dkdpp.model.request import Request
from dkdpp.model.spectral import Spectral, tilt_and_sizes

FEW_LEFT = 512
MAX_LEFT = 10_000
_RESOLVED = 1e11
"""The largest tilted eigenvalue beside which those near 1 survive a dense decomposition."""
_LIGHT = 0.2
"""Cells are left to rejection while a draw avoids them all with probability e^-0.2 or more."""


class Method(Protocol):
    def draws(self, n: int, rng: np.random.Generator) -> Iterator[list[int]]:
        """Up to n draws, each a sorted list of cells."""


class ExactSampler:
    """Exact draws from one kernel. The set-up for the latest requests is kept."""

    def __init__(self, factors: Factors, basis: Eigenbasis) -> None:
        self._factors, self._basis, self._packed = factors, basis, Packed.of(basis)
        self._set_up = lru_cache(maxsize=4)(_call)

    def draws(self, request: Request, n: int, rng: np.random.Generator) -> Iterator[list[int]]:
        """n draws, each a sorted list of cells."""
        left = self._basis.n_items - len(request.excluded)
        if len(request.given) in (request.k, left):
            yield from (list(request.given_cells) for _ in range(n))
            return
        if request.k == left and self._basis.rank == self._basis.table.size:
            yield from (self._left(request).tolist() for _ in range(n))
            return
        stages = [self.rejecting, self.restricting, self.excluding_heavy, self.excluding_all]
        if left <= min(len(request.excluded), 4 * FEW_LEFT):
            stages[:2] = self.restricting, self.rejecting
        for stage in stages:
            method = self._set_up(stage, request)
            for draw in method.draws(n, rng) if method else ():
                n -= 1
                yield draw
            if n == 0:
                return
        conditioned = len(self._avoided(request)) + len(request.given)
        if conditioned == 0 or exclusion.affordable(self._basis, conditioned):
            raise SingularError
        raise InputError(
            f"The {len(self._avoided(request)):,} excluded items and spare cells turn up in nearly "
            "every draw, and are too many to condition on exactly in a catalogue of "
            f"{self._basis.n_items:,}. Pass method='mcmc', or exclude fewer items."
        )

    def rejecting(self, request: Request) -> Method:
        """Draw from the whole grid, and start again whenever an avoided cell comes up."""
        tilt, sizes = tilt_and_sizes(self._basis, request, NO_CELLS)
        avoided = self._avoided(request)
        return Spectral(self._basis, self._packed, request.given, avoided, tilt, sizes)

    def restricting(self, request: Request) -> Method | None:
        """Decompose the kernel on the items that are left, if they are few."""
        basis, avoided = self._basis, len(self._avoided(request))
        left = basis.n_items - len(request.excluded)
        if not avoided or left > min(MAX_LEFT, max(FEW_LEFT, 2 * avoided)):
            return None
        largest = basis.table.left.max() * basis.table.right.max()
        too_wide = largest * tilt_and_sizes(basis, request, NO_CELLS)[0] > _RESOLVED
        if too_wide and exclusion.affordable(basis, avoided + len(request.given)):
            return None
        return _Restricted(self._factors, self._left(request), request)

    def excluding_heavy(self, request: Request) -> Method | None:
        """Condition on the avoided cells that carry the mass, and reject the others."""
        avoided = self._avoided(request)
        diagonal = diagonal_at(self._factors, avoided)
        order = np.argsort(diagonal)
        tilt, sizes = tilt_and_sizes(self._basis, request, NO_CELLS)
        light, heavy = avoided, NO_CELLS
        # Under any condition, cell i is drawn with odds of at most tilt · L[i, i].
        # Leaving cells out raises the tilt, which may make more of them heavy.
        for _ in range(3):
            count = np.searchsorted(np.cumsum(np.log1p(tilt * diagonal[order])), _LIGHT)
            if count >= len(light):
                break
            light, heavy = np.sort(avoided[order[:count]]), np.sort(avoided[order[count:]])
            if not exclusion.affordable(self._basis, len(heavy) + len(request.given)):
                return None
            tilt, sizes = tilt_and_sizes(self._basis, request, heavy)
        if not len(heavy):
            return None
        given = request.given
        return exclusion.Excluding(self._basis, self._packed, given, heavy, light, tilt, sizes)

    def excluding_all(self, request: Request) -> Method | None:
        """Condition on every avoided cell."""
        avoided, given = self._avoided(request), request.given
        if not len(avoided) or not exclusion.affordable(self._basis, len(avoided) + len(given)):
            return None
        tilt, sizes = tilt_and_sizes(self._basis, request, avoided)
        return exclusion.Excluding(self._basis, self._packed, given, avoided, NO_CELLS, tilt, sizes)

    def _left(self, request: Request) -> Integers:
        return np.delete(np.arange(self._basis.n_items), request.excluded)

    def _avoided(self, request: Request) -> Integers:
        return np.concatenate([request.excluded, self._basis.spare])


def _call(stage: Callable[[Request], Method | None], request: Request) -> Method | None:
    return stage(request)


class _Restricted:
    """Draws from the kernel on some cells, as a model of one factor."""

    def __init__(self, factors: Factors, cells: Integers, request: Request) -> None:
        basis = Eigenbasis(Spectrum([submatrix(factors, cells, cells)], len(cells)))
        if (request.k or request.could_be_empty) > basis.rank:
            raise request.beyond_rank(basis.rank)
        given = np.searchsorted(cells, request.given)
        inner = Request(request.k, tuple(given.tolist()), (), request.nonempty)
        tilt, sizes = tilt_and_sizes(basis, inner, NO_CELLS)
        self._method = Spectral(basis, Packed.of(basis), given, NO_CELLS, tilt, sizes)
        self._cells = cells.tolist()

    def draws(self, n: int, rng: np.random.Generator) -> Iterator[list[int]]:
        return ([self._cells[i] for i in draw] for draw in self._method.draws(n, rng))
