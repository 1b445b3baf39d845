"""Draws of bundles from one component's DPP, many at a time.

Both samplers give the number of bundles in each draw, and all those bundles, draw after draw.
"""

from itertools import chain

import numpy as np

from dkdpp.kernels.lowrank.sampling import Sampler
from dkdpp.kernels.request import Request
from dkdpp.numeric.arrays import Floats, Integers


class RepellingBundles:
    """The DPP with the kernel W^½ (I + U Uᵀ) W^½, by the low-rank sampler."""

    def __init__(self, w: Floats, u: Floats, forced: Integers, nonempty: bool) -> None:
        request = Request(None, tuple(forced.tolist()), (), nonempty)
        self._sampler = Sampler(u * np.sqrt(w)[:, None], w, request)

    def draw(self, n: int, rng: np.random.Generator) -> tuple[Integers, Integers]:
        draws = list(self._sampler.draws(n, rng))
        lengths = np.fromiter(map(len, draws), np.int64, n)
        return lengths, np.fromiter(chain.from_iterable(draws), np.int64, lengths.sum())


class IndependentBundles:
    """The same at rank 0, which is common, and needs neither a spectrum nor a compiler.

    A bundle is present if a Poisson process meets its stretch of a line, of length log(1 + w).
    """

    def __init__(self, w: Floats, forced: Integers, nonempty: bool) -> None:
        stretches = np.log1p(w)
        stretches[forced] = 0
        self._ends, self._forced = np.cumsum(stretches), forced
        self._reach = -np.expm1(-self._ends[-1]) if nonempty else 1.0

    def draw(self, n: int, rng: np.random.Generator) -> tuple[Integers, Integers]:
        going, ends = np.arange(n), self._ends
        owners, bundles = [np.repeat(going, len(self._forced))], [np.tile(self._forced, n)]
        arrivals = -np.log1p(-self._reach * rng.random(n))  # If nonempty, the first is on the line.
        while (inside := arrivals < ends[-1]).any():
            going, met = going[inside], ends.searchsorted(arrivals[inside], "right")
            owners.append(going)
            bundles.append(met)
            arrivals = ends[met] + rng.standard_exponential(len(met))
        owner_of = np.concatenate(owners)
        order = np.argsort(owner_of, kind="stable")
        return np.bincount(owner_of, minlength=n), np.concatenate(bundles)[order]
