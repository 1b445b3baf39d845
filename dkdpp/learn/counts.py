"""What the items' counts alone say, for starts, priors and the baseline of independent items."""

import math

import numpy as np
from scipy.optimize import brentq

from dkdpp.numeric.arrays import Floats, Integers


def independent_odds(counts: Integers, subsets: int, nonempty: bool) -> Floats:
    """The odds of independent items that occur with the frequencies (count + ½) / (subsets + 1)."""
    return odds_for((counts + 0.5) / (subsets + 1), nonempty)


def independent_log_likelihood(counts: Integers, subsets: int, nonempty: bool) -> float:
    """The mean log-likelihood of those independent items, on the subsets that were counted."""
    odds = independent_odds(counts, subsets, nonempty)
    log_normalizer = float(np.log1p(odds).sum())
    allowed = -math.expm1(-log_normalizer) if nonempty else 1.0
    return float(counts @ np.log(odds)) / subsets - log_normalizer - math.log(allowed)


def odds_for(frequencies: Floats, nonempty: bool) -> Floats:
    """The odds that give these frequencies; with `nonempty`, among the non-empty subsets."""
    chances = frequencies * _nonempty_mass(frequencies) if nonempty else frequencies
    return chances / (1 - chances)


def prior_counts(strength: float, counts: Integers) -> Floats:
    """What a prior adds to the counts: `strength` uniform occurrences, and `smoothed`'s moves."""
    return strength / len(counts) + min(strength, 1) * (smoothed(counts) - counts)


def smoothed(counts: Integers) -> Floats:
    """Counts with the same total, in which unseen items have their Good–Turing share.

    Together they are due as many occurrences as there are items seen once. Every seen item gives
    up the same amount, at most a half.
    """
    unseen = counts == 0
    missing, seen = int(unseen.sum()), int((~unseen).sum())
    if not missing or not seen:
        return counts.astype(np.float64)
    moved = min(np.count_nonzero(counts == 1) + 0.5, missing / 2, seen / 2)
    return np.where(unseen, moved / missing, counts - moved / seen)


def _nonempty_mass(frequencies: Floats) -> float:
    """P(Y ≠ ∅) for the independent items that have these frequencies among non-empty subsets."""

    def excess(mass: float) -> float:
        return -math.expm1(np.log1p(-mass * frequencies).sum()) / mass - 1

    least = 1e-9  # Where subsets have a single item, the mass tends to 0.
    return float(brentq(excess, least, 1, xtol=1e-14)) if excess(least) > 0 else least
