"""The prior that pulls each component towards overall popularity, and the M-step under it.

Component c is expected to give item i the odds μ_ci = t_c · f_i / (1 − f_i), where f_i is the
item's overall frequency and t_c says how large the component's subsets are. The prior is a Beta
distribution with those odds as its mean: a (1 + μ) made-up presences and a (1 + 1/μ) absences.

So a rare item has about `a` made-up occurrences in each component, however many items and subsets
there are. That is why one range of strengths serves small and large catalogues alike.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from dkdpp.numeric.arrays import Floats, Integers
from dkdpp.numeric.jit import frozen, jit

_WEAKEST = 1e-6
"""Even a prior of 0 keeps this strength, so that every subset stays possible."""
_POPULARITY_POWER = 0.25
"""Popular items vary less between components, so their prior is a little stronger."""
_MADE_UP_COUNTS = 2.0 ** np.array([-4, -3, -2, -1.5, -1, -0.5, 0, 1, 2, 3, 5, 8])
_ALMOST_SURE = 1 - 1e-12
_NEWTON_STEPS, _NEWTON_TOLERANCE = 12, 1e-5


@dataclass(frozen=True)
class Prior:
    """For each item, its overall frequency f and the strength a of the pull towards it."""

    frequencies: Floats
    strengths: Floats

    @classmethod
    def of(cls, counts: Floats, subsets: int, strength: float) -> Self:
        """The prior whose strengths have this mean, for items that `counts` subsets hold."""
        frequencies = _smoothed_frequencies(counts, subsets)
        shape = frequencies**_POPULARITY_POWER
        return cls(frequencies, shape * (max(strength, _WEAKEST) / shape.mean()))

    def scales_of(self, chances: Floats) -> Floats:
        """t for components that give the items these chances, of shape (items, C)."""
        result: Floats = (1 - self.frequencies) @ chances / (self.frequencies @ (1 - chances))
        return result

    def made_up(self, scales: Floats) -> tuple[Floats, Floats]:
        """The made-up presences, and presences plus absences, each of shape (items, C)."""
        odds = np.outer(self.frequencies / (1 - self.frequencies), scales)
        presences = self.strengths[:, None] * (1 + odds)
        return presences, presences * (1 + 1 / odds)


def fitted_odds(
    seen: Floats, totals: Floats, prior: Prior, nonempty: bool, group_of: Integers | None = None
) -> Floats:
    """The odds of independent items, of shape (items, C), that match these counts and the prior.

    Component c is responsible for totals[c] subsets, of which seen[i, c] hold item i. With
    `group_of`, each group of items has components of its own, and `totals` a row for each group.
    With `nonempty`, the counts are among the subsets that hold some item of the group.
    """
    group_of = np.zeros(len(seen), np.int64) if group_of is None else group_of
    seen, totals, group_of = frozen(seen, np.atleast_2d(totals), group_of)
    chances = np.empty(seen.shape)
    _posterior_means(seen, totals, group_of, *frozen(prior.frequencies, prior.strengths), chances)
    masses = _nonempty_masses(chances, totals, group_of) if nonempty else np.ones(totals.shape)
    _to_odds(chances, masses, group_of)
    return chances


def _smoothed_frequencies(counts: Floats, subsets: int) -> Floats:
    """Frequencies with the made-up counts that best predict each subset from all the others.

    These draw the items towards their mean where they are alike, and towards ½ where they are not.
    """
    mean = (counts.mean() + 0.5) / (subsets + 1)
    centres = mean + (0.5 - mean) * np.array([0, mean**0.75, mean**0.5, 1])
    presences = np.outer(_MADE_UP_COUNTS, 1 / (1 - centres)).ravel()
    absences = np.outer(_MADE_UP_COUNTS, 1 / centres).ravel()
    values, repeats = np.unique(counts, return_counts=True)
    held, lacked = values[:, None], subsets - values[:, None]
    left_out = (
        held * np.log((held - 1).clip(min=0) + presences)
        + lacked * np.log((lacked - 1).clip(min=0) + absences)
        - subsets * np.log(subsets - 1 + presences + absences)
    )
    best = np.argmax(repeats @ left_out)
    result: Floats = (counts + presences[best]) / (subsets + presences[best] + absences[best])
    return result


@jit
def _posterior_means(
    seen: Floats,
    totals: Floats,
    group_of: Integers,
    frequencies: Floats,
    strengths: Floats,
    means: Floats,
) -> None:
    """t is the Mantel–Haenszel estimate of a common odds ratio, with one typical subset added."""
    above, below = np.zeros(totals.shape), np.zeros(totals.shape)
    for i in range(len(seen)):
        f, g = frequencies[i], group_of[i]
        for c in range(seen.shape[1]):
            above[g, c] += (seen[i, c] + f) * (1 - f)
            below[g, c] += (totals[g, c] - seen[i, c] + (1 - f)) * f
    for g in range(len(totals)):
        for c in range(seen.shape[1]):
            above[g, c] /= below[g, c]
    for i in range(len(seen)):
        overall, strength, g = frequencies[i] / (1 - frequencies[i]), strengths[i], group_of[i]
        for c in range(seen.shape[1]):
            odds = overall * above[g, c]
            presences = strength * (1 + odds)
            mean = odds * (seen[i, c] + presences) / (odds * totals[g, c] + presences * (1 + odds))
            means[i, c] = min(mean, _ALMOST_SURE)


@jit
def _nonempty_masses(frequencies: Floats, totals: Floats, group_of: Integers) -> Floats:
    """P(not empty) for the independent items that have these frequencies among non-empty subsets.

    It is the root m of (1 − Π (1 − m f_i)) / m = 1. The left side is convex and falls, so Newton's
    method finds it. Where subsets have one item the root tends to 0, and is held at 1 / (n + 2).
    """
    masses, empty, rate = np.ones(totals.shape), np.ones(totals.shape), np.ones(totals.shape)
    for _ in range(_NEWTON_STEPS):
        empty.fill(1.0)
        rate.fill(0.0)
        for i in range(len(frequencies)):
            g = group_of[i]
            for c in range(totals.shape[1]):
                absent = 1 - masses[g, c] * frequencies[i, c]
                empty[g, c] *= absent
                rate[g, c] += frequencies[i, c] / absent
        change = 0.0
        for g in range(len(totals)):
            for c in range(totals.shape[1]):
                old = masses[g, c]
                ratio = (1 - empty[g, c]) / old
                slope = min((empty[g, c] * rate[g, c] - ratio) / old, -1e-12)
                masses[g, c] = min(1.0, max(old - (ratio - 1) / slope, 1 / (totals[g, c] + 2)))
                change = max(change, abs(masses[g, c] / old - 1))
        if change * change < _NEWTON_TOLERANCE:  # The next step would be about the square.
            break
    return masses


@jit
def _to_odds(frequencies: Floats, masses: Floats, group_of: Integers) -> None:
    for i in range(len(frequencies)):
        g = group_of[i]
        for c in range(frequencies.shape[1]):
            chance = frequencies[i, c] * masses[g, c]
            frequencies[i, c] = chance / (1 - chance)
