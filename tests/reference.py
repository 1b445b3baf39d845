"""Readable NumPy versions of the fast paths: the tests' reference and the benchmarks' baseline."""

from functools import reduce

import numpy as np


def random_factors(rng, shape, scale=1.0):
    """Well-conditioned positive definite factors with sizeable correlations."""
    roots = [rng.normal(size=(size, size + 3)) for size in shape]
    return [scale * root @ root.T / root.shape[1] for root in roots]


def random_subsets(rng, n_items, count, largest):
    sizes = rng.integers(0, min(largest, n_items) + 1, count)
    return [rng.choice(n_items, size, replace=False).tolist() for size in sizes]


def as_arrays(subsets):
    offsets = np.cumsum([0, *map(len, subsets)])
    return offsets, np.array([item for subset in subsets for item in subset], np.int64)


def dense(factors, n_items=None):
    return reduce(np.kron, factors)[:n_items, :n_items]


def stack_by_size(subsets):
    by_size = {}
    for subset in filter(len, subsets):
        by_size.setdefault(len(subset), []).append(subset)
    return [np.array(group) for group in by_size.values()]


def stacked_a_matrix(factors, indices, k):
    """The sum behind A_k, from the `pair_indices` of stacks, with `linalg.inv` and `bincount`."""
    total = np.zeros(factors[k].size)
    for pairs in indices:
        entries = [factor.take(pair) for factor, pair in zip(factors, pairs, strict=True)]
        own, others = entries[k], entries[:k] + entries[k + 1 :]
        for other in others:
            own *= other
        terms = np.linalg.inv(own)
        for other in others:
            terms *= other
        total += np.bincount(pairs[k].ravel(), terms.ravel(), len(total))
    return total.reshape(factors[k].shape)


def pair_indices(shape, stacks):
    """For each stack and factor, where the entries of its L_Y lie in the flattened factor."""
    return [
        [
            c[:, :, None] * size + c[:, None, :]
            for c, size in zip(np.unravel_index(cells, shape), shape, strict=True)
        ]
        for cells in stacks
    ]


def dense_theta(kernel, subsets):
    theta = np.zeros_like(kernel)
    for subset in filter(len, subsets):
        theta[np.ix_(subset, subset)] += np.linalg.inv(kernel[np.ix_(subset, subset)])
    return theta / len(subsets)


def dense_resolvent(kernel, n_items):
    """(I + L_R)⁻¹ on the real items, and zero on spare cells."""
    inverse = np.linalg.inv(np.eye(n_items) + kernel[:n_items, :n_items])
    return np.pad(inverse, (0, len(kernel) - n_items))


def dense_log_likelihood(kernel, subsets, nonempty=False):
    normalizer = np.linalg.slogdet(np.eye(len(kernel)) + kernel)[1]
    if nonempty:
        normalizer = np.log(np.expm1(normalizer))
    return np.mean([np.linalg.slogdet(kernel[np.ix_(y, y)])[1] for y in subsets]) - normalizer


def contract(matrix, others, k):
    """Entry (i, j) is Tr[(others[0] ⊗ … ⊗ E_ij ⊗ … ⊗ others[-1]) matrix], with E_ij in place k."""
    size = len(others[k])
    result = np.empty((size, size))
    for i, j in np.ndindex(size, size):
        unit = np.zeros((size, size))
        unit[i, j] = 1
        result[i, j] = np.sum(dense([*others[:k], unit, *others[k + 1 :]]) * matrix)
    return result


def dense_krk_sweep(factors, subsets, step=1.0, n_items=None):
    """One sweep by the partial traces of L Δ L, on N × N matrices."""
    factors = list(factors)
    for k in range(len(factors)):
        kernel = dense(factors)
        delta = dense_theta(kernel, subsets) - dense_resolvent(kernel, n_items or len(kernel))
        trace = contract(kernel @ delta @ kernel, [np.linalg.inv(f) for f in factors], k)
        factors[k] = factors[k] + step * trace * len(factors[k]) / len(kernel)
    return factors
