"""How highly a mixture ranks each item of a subset as a completion of the others.

Each held-out item leaves a basket with its own posterior, and `gains` says what every item would
add to that basket. A rank needs only comparisons, and a posterior lies on few components. So those
few give bounds on every gain, and a gain is summed in full only if its bounds leave a doubt.
"""

import numpy as np

from dkdpp.kernels.mixture.algebra import slices, softmax
from dkdpp.kernels.mixture.bundles import Bundles, Parts
from dkdpp.kernels.mixture.components import Components
from dkdpp.kernels.ranking import TIE
from dkdpp.numeric.arrays import Floats, Integers
from dkdpp.numeric.jit import jit

_NEGLIGIBLE = 1e-4
"""A less probable component is left out of the bounds. This sets the speed, not the result."""


def rivals(components: Components, bundles: Bundles, subset: Integers) -> tuple[Integers, Integers]:
    """`Process.rivals` for a mixture."""
    parts = bundles.parts(np.array([0, len(subset)]), subset)
    places = np.searchsorted(parts.bundles, bundles.bundle_of[subset])
    is_alone = np.bincount(places)[places] == 1
    modes, odds = softmax(parts.log_modes), np.exp(bundles.log_odds[subset])
    # P(Y) / P(Y − j), for an item that leaves others behind in its part.
    own = 1 / (modes[places] / odds).sum(axis=1)
    outside = _Outside(components, bundles, parts)

    mates, mate_places = bundles.items_of(parts.bundles)
    outside.alone[mates] = 0
    absent = np.ones(len(bundles.bundle_of), bool)
    absent[subset] = False
    mates, mate_places = mates[absent[mates]], mate_places[absent[mates]]
    weighted_odds = modes[mate_places] * np.exp(bundles.log_odds[mates])

    counts = np.zeros((2, len(subset)), np.int64)
    for rows in slices(len(subset), len(absent) + len(components.weights)):
        outside.count(subset[rows], is_alone[rows], own[rows], counts[:, rows])
        # The other items of the subset's bundles: to swap one for a mate changes only the part.
        with np.errstate(divide="ignore", over="ignore"):
            joining = weighted_odds.sum(axis=1) / own[rows, None]
        swapping = (1 / odds[rows]) @ weighted_odds.T
        ratios = np.where(places[rows, None] == mate_places, swapping, joining)
        counts[0, rows] += (ratios > 1 + TIE).sum(axis=1)
        counts[1, rows] += (ratios >= 1 - TIE).sum(axis=1)
    return counts[0], counts[1] - counts[0]


class _Outside:
    """The items whose bundles are not in the subset."""

    def __init__(self, components: Components, bundles: Bundles, parts: Parts) -> None:
        self._components, self._bundles, u = components, bundles, components.u
        self.alone = bundles.alone.copy()
        self._log_scores = components.log_priors + components.log_w[parts.bundles].sum(axis=0)
        if components.rank:
            gram = np.eye(components.rank) + u[parts.bundles].T @ u[parts.bundles]
            self._whitened = np.linalg.inv(np.linalg.cholesky(gram)) @ u.T
            self._squares = np.einsum("jb,jb->b", self._whitened, self._whitened)

    def count(self, items: Integers, is_alone: np.ndarray, own: Floats, counts: Integers) -> None:
        """Count those that beat each held-out item, and those that at least tie with it.

        For an item that is alone in its part, this first puts its gain in `own`.
        """
        components, held = self._components, self._bundles.bundle_of[items]
        posteriors = softmax(self._log_scores - is_alone[:, None] * components.log_w[held])
        similarities = np.ones((1, len(components.u)))
        entering = np.einsum("jc,jc->j", posteriors, np.exp(components.log_w[held]))
        if components.rank:  # Sherman and Morrison's formula takes a bundle out of the subset.
            rests = np.where(is_alone, 1 - self._squares[held], np.inf)
            similarities = (self._whitened[:, held] / np.sqrt(rests)).T @ self._whitened
            similarities *= similarities
            similarities += 1 + self._squares
            entering /= rests
        own[is_alone] = (entering * self._bundles.alone[items])[is_alone]

        likely = posteriors.max(axis=0) > _NEGLIGIBLE
        if 2 * np.count_nonzero(likely) > len(likely):
            lower, slacks = posteriors @ components.w, np.zeros(len(items))
        else:
            lower, slacks = posteriors[:, likely] @ components.w[likely], posteriors @ ~likely
        sums = lower, slacks, components.largest_w, posteriors, components.w
        counts += _count(*sums, self._bundles.bundle_of, self.alone, similarities, own)


@jit
def _count(
    lower: Floats,
    slacks: Floats,
    largest_w: Floats,
    posteriors: Floats,
    w: Floats,
    bundle_of: Integers,
    alone: Floats,
    similarities: Floats,
    own: Floats,
) -> Integers:
    """Σ_c posteriors[j, c] w[c, b] exceeds lower[j, b] by slacks[j] · largest_w[b] at most."""
    counts = np.empty((2, len(own)), np.int64)
    for j in range(len(own)):
        high, low, above, tied = own[j] * (1 + TIE), max(own[j] * (1 - TIE), 5e-324), 0, 0
        row, similarity, slack = lower[j], similarities[min(j, len(similarities) - 1)], slacks[j]
        for item in range(len(alone)):
            b = np.uint64(bundle_of[item])
            factor = alone[item] * similarity[b]
            gain = factor * row[b]
            if (gain <= high) & (gain + factor * slack * largest_w[b] >= low):
                if slack:
                    gain = 0.0
                    for c in range(len(w)):
                        gain += factor * posteriors[j, c] * w[c, b]
                tied += low <= gain <= high
            above += gain > high
        counts[0, j], counts[1, j] = above, above + tied
    return counts
