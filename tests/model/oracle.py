"""The distribution of a small model by enumeration, and a goodness-of-fit test against it."""

from collections import Counter
from itertools import combinations

import numpy as np
from scipy import stats

from tests.reference import dense

SIGNIFICANCE = 1e-4


def factor_with(values, rng):
    """A factor with these eigenvalues and random eigenvectors."""
    vectors = np.linalg.qr(rng.normal(size=(len(values), len(values))))[0]
    return (vectors * values) @ vectors.T


def smooth_factor(size, width, scale=1.0):
    """A Gaussian kernel on a line."""
    return scale * np.exp(-0.5 * (np.subtract.outer(*2 * [np.arange(size)]) / width) ** 2)


def law(model, k=None, given=(), exclude=()):
    """The probability of each subset under the conditions, for a model labelled by its cells."""
    kernel = dense(model.factors, len(model.items))
    free = [i for i in model.items if i not in given and i not in exclude]
    sizes = range(len(free) + 1) if k is None else [k - len(given)]
    subsets = [tuple(sorted((*given, *rest))) for s in sizes for rest in combinations(free, s)]
    weights = {y: max(0, np.linalg.det(kernel[np.ix_(y, y)])) for y in subsets if y}
    if () in subsets and not model.nonempty:
        weights[()] = 1.0
    total = sum(weights.values())
    return {subset: weight / total for subset, weight in weights.items()}


def p_value(draws, probabilities):
    """Pearson's test, with rare subsets pooled. A subset that cannot occur gives 0."""
    counts = Counter(map(tuple, draws))
    if any(probabilities.get(subset, 0) < 1e-13 for subset in counts):
        return 0.0
    observed, expected = [0], [0.0]
    for subset in sorted(probabilities, key=probabilities.get):
        if expected[-1] >= 8:
            observed.append(0)
            expected.append(0.0)
        observed[-1] += counts[subset]
        expected[-1] += probabilities[subset] * len(draws)
    assert len(expected) > 1, "the test needs more than one likely outcome"
    return stats.chisquare(observed, expected).pvalue


def dense_marginals(model, given=(), exclude=()):
    """P(i ∈ Y | conditions) by dense algebra on L, for a model that allows the empty subset."""
    kernel = dense(model.factors, len(model.items))
    kept = np.setdiff1d(np.arange(len(kernel)), exclude)
    free = np.diag(~np.isin(kept, given)).astype(float)
    result = np.zeros(len(kernel))
    result[kept] = 1 - np.linalg.inv(kernel[np.ix_(kept, kept)] + free).diagonal()
    result[list(given)] = 1
    return result
