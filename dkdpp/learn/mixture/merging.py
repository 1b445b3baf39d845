"""What the likelihood would gain if two bundles became one.

Apart, each bundle has a chance of its own in every component. Merged, the union has one, and
whether the first, the second or both are present is the same draw in every component. With the
responsibilities held fixed, both likelihoods follow from counts. The chances are integrated over
their prior, so that a merge is neither blamed nor praised for fitting noise.

Pairs are counted for one bundle at a time, in a scratch row. No table of all the pairs exists.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dkdpp.data.shards import Shard, offsets_of
from dkdpp.numeric.arrays import Floats, Integers
from dkdpp.numeric.jit import frozen, inline, jit

MAX_SIZE = 16
"""The most items that merging puts in a bundle. The modes of a larger one blur its pairs."""

_PARTNERS = 4
"""Each bundle is tried with this many others: those with which it overlaps most."""
_OVERLAP_DAMPING = 10.0
"""Added to the count of a union, so that two chance meetings are no large overlap."""


class Merges(NamedTuple):
    """Pairs of bundles, and the gain in nats over all the subsets from merging each pair."""

    first: Integers
    second: Integers
    gains: Floats


def candidate_merges(
    subsets: Shard,
    posteriors: Floats,
    masses: Floats,
    sizes: Integers,
    overlap: float,
    surprise: float,
) -> Merges:
    """The most promising partners of every bundle.

    Parameters
    ----------
    subsets
        Their members are bundles.
    posteriors, masses
        The responsibilities, of shape (subsets, C), and `ComponentArrays.masses`.
    sizes
        The number of items in each bundle.
    overlap
        The least share of the subsets that hold either bundle which hold both, beyond chance.
    surprise
        The least log-likelihood ratio, against chance, of how often a pair meets.
    """
    counts = np.bincount(subsets.members, minlength=len(sizes))
    owners = np.arange(len(subsets), dtype=np.int32).repeat(subsets.sizes)
    by_bundle = offsets_of(counts), owners[np.argsort(subsets.members, kind="stable")]
    seen = np.zeros((len(sizes), len(masses)))
    _sum_rows(*frozen(*by_bundle, posteriors), seen)
    trials = posteriors.sum(axis=0) / masses
    shares = (seen.sum(axis=0) + 1) / (trials + 1) / (counts.sum() + 1)

    partners = np.full((len(sizes), _PARTNERS), -1)
    both = frozen(subsets.offsets, subsets.members, *by_bundle)
    _find_partners(*both, *frozen(sizes), float(trials @ shares**2), overlap, surprise, partners)
    first, second = np.nonzero(partners >= 0)[0], partners[partners >= 0]
    keys = np.unique(np.minimum(first, second) * len(sizes) + np.maximum(first, second))
    first, second = np.divmod(keys, len(sizes))
    gains = np.empty(len(first))
    _gains(*frozen(*by_bundle, posteriors, seen, trials, shares, first, second), gains)
    return Merges(first, second, gains)


@jit
def _sum_rows(starts: Integers, holders: NDArray[np.int32], rows: Floats, sums: Floats) -> None:
    for a in range(len(sums)):
        for i in range(starts[a], starts[a + 1]):
            subset = holders[i]
            for c in range(sums.shape[1]):
                sums[a, c] += rows[subset, c]


@jit
def _find_partners(
    offsets: Integers,
    members: NDArray[np.int32],
    starts: Integers,
    holders: NDArray[np.int32],
    sizes: Integers,
    rate: float,
    least_overlap: float,
    surprise: float,
    partners: Integers,
) -> None:
    """By chance, and as some subsets are larger, bundles a and b meet rate · n_a · n_b times."""
    together, met = np.zeros(len(sizes), np.int64), np.zeros(len(sizes) + 1, np.int64)
    overlaps = np.zeros(_PARTNERS)
    for a in range(len(sizes)):
        count, own = 0, starts[a + 1] - starts[a]
        for i in range(starts[a], starts[a + 1]):
            for j in range(offsets[holders[i]], offsets[holders[i] + 1]):
                b = np.uint32(members[np.uint64(j)])
                met[np.uint64(count)] = b
                count += together[b] == 0
                together[b] += 1
        overlaps.fill(least_overlap)
        for i in range(count):
            b = met[i]
            both, other, together[b] = together[b], starts[b + 1] - starts[b], 0
            if both < 2 or b == a or sizes[a] + sizes[b] > MAX_SIZE:
                continue
            expected, slot = rate * own * other, _PARTNERS - 1
            overlap = (both - expected) / (own + other - both + _OVERLAP_DAMPING)
            if overlap <= overlaps[slot] or _deviance(both, expected, min(own, other)) < surprise:
                continue
            while slot and overlap > overlaps[slot - 1]:
                overlaps[slot], partners[a, slot] = overlaps[slot - 1], partners[a, slot - 1]
                slot -= 1
            overlaps[slot], partners[a, slot] = overlap, b


@inline
def _deviance(successes: int, expected: float, trials: int) -> float:
    """The log-likelihood ratio of a binomial count that is above its expectation."""
    failures, value = trials - successes, successes * math.log(successes / expected)
    return value + failures * math.log(failures / (trials - expected)) if failures else value


@jit
def _gains(
    starts: Integers,
    holders: NDArray[np.int32],
    posteriors: Floats,
    seen: Floats,
    trials: Floats,
    shares: Floats,
    first: Integers,
    second: Integers,
    gains: Floats,
) -> None:
    """The pairs come in the order of `first`, whose subsets are marked once for all its pairs."""
    marks, union = np.full(len(posteriors), -1), np.zeros(len(trials))
    apart = np.zeros(len(seen))  # Each bundle's evidence, or 0 until it is needed.
    for pair in range(len(first)):
        a, b = first[pair], second[pair]
        both = 0
        if pair == 0 or a != first[pair - 1]:
            for i in range(starts[a], starts[a + 1]):
                marks[holders[i]] = a
        for c in range(len(union)):
            union[c] = seen[a, c] + seen[b, c]
        for i in range(starts[b], starts[b + 1]):
            subset = holders[i]
            if marks[subset] == a:
                both += 1
                for c in range(len(union)):
                    union[c] -= posteriors[subset, c]
        if apart[a] == 0:
            apart[a] = _evidence(seen[a], trials, shares)
        if apart[b] == 0:
            apart[b] = _evidence(seen[b], trials, shares)
        only_a, only_b = starts[a + 1] - starts[a] - both, starts[b + 1] - starts[b] - both
        merged = _evidence(union, trials, shares) + _split_evidence(only_a, only_b, both)
        gains[pair] = merged - apart[a] - apart[b]


@jit
def _evidence(seen: Floats, trials: Floats, shares: Floats) -> float:
    """The log-probability of a bundle's presences, under a Beta(1, ·) prior in each component."""
    count, value = 0.5, 0.0
    for c in range(len(seen)):
        count += seen[c]
    for c in range(len(seen)):
        absences = 1 / min(count * shares[c], 0.9) - 1
        value += math.log(absences) + math.lgamma(seen[c] + 1)
        value += math.lgamma(max(trials[c] - seen[c], 0.0) + absences)
        value -= math.lgamma(trials[c] + absences + 1)
    return value


@inline
def _split_evidence(only_a: int, only_b: int, both: int) -> float:
    """The log-probability of the three kinds of presence, under Jeffreys' prior.

    It is refunded the cost of one parameter, ½ log n, since the union saves an overall frequency.
    """
    union = only_a + only_b + both
    ways = math.lgamma(only_a + 0.5) + math.lgamma(only_b + 0.5) + math.lgamma(both + 0.5)
    return ways - math.lgamma(union + 1.5) - math.log(2 * math.pi) + math.log(union) / 2
