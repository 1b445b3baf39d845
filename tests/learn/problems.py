"""Small synthetic problems for the learners."""

import numpy as np

import dkdpp
from tests import reference


def problem(seed, shape, spare=0, count=30, nonempty=False):
    """Random starting factors, subsets, and the number of items."""
    rng = np.random.default_rng(seed)
    n_items = int(np.prod(shape)) - spare
    subsets = [*reference.random_subsets(rng, n_items, count, 5), [0]]
    subsets = [subset for subset in subsets if subset or not nonempty]
    return reference.random_factors(rng, shape), subsets, n_items


def fit_from(factors, subsets, n_items, **options):
    options = {"method": "krk", "max_iter": 1, "tol": 0, "rng": 0} | options
    return dkdpp.fit(subsets, init=factors, items=range(n_items), layout="order", **options)


def likelihoods(model):
    return np.array([record.log_likelihood for record in model.history])


def repelling_factors(size, rng):
    """Factors of unit diagonal whose rows come in strongly correlated groups."""
    factors = []
    for _ in range(2):
        features = np.repeat(rng.normal(size=(size // 2, size)), 2, axis=0)
        features += 0.4 * rng.normal(size=features.shape) + rng.normal(size=size)
        features /= np.linalg.norm(features, axis=1, keepdims=True)
        factors.append(0.4 * features @ features.T)
    return factors
