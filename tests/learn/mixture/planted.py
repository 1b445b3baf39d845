"""Synthetic subsets from known distributions, with the true likelihood of a test part."""

from dataclasses import dataclass

import numpy as np

import dkdpp

TEST_SUBSETS = 3000


@dataclass
class Planted:
    truth: dkdpp.MixtureDPP
    train: list
    test: list

    @classmethod
    def of(cls, chances, subsets, *, sizes=None, u=None, nonempty=False, seed=0):
        """`chances` has a row for each bundle and a column for each component."""
        n_bundles, components = chances.shape
        sizes = np.ones(n_bundles, int) if sizes is None else np.array(sizes)
        u = np.zeros((n_bundles, 0)) if u is None else u
        bundle_of = np.repeat(np.arange(n_bundles), sizes)
        parameters = {
            "weights": np.full(components, 1 / components),
            "log_w": np.log(chances / (1 - chances) / (1 + (u * u).sum(axis=1, keepdims=True))),
            "u": u,
            "bundle_of": bundle_of,
            "mode_weights": np.ones((n_bundles, 1)),
            "item_chances": np.where(sizes[bundle_of] > 1, 0.65, 1.0)[:, None],
        }
        truth = dkdpp.MixtureDPP(parameters, nonempty=nonempty)
        draws = truth.sample(subsets + TEST_SUBSETS, rng=seed)
        return cls(truth, draws[:subsets], draws[subsets:])

    def fit(self, **options):
        options = {"items": self.truth.items, "nonempty": self.truth.nonempty, "rng": 0} | options
        return dkdpp.fit(self.train, model="mixture", **options)

    def gains(self, model):
        """What the model, and then the truth, gain over counting on the test part."""
        score = dkdpp.score(model, self.test)
        best = self.truth.log_prob(self.test).mean()
        counting = score.independent_log_likelihood
        return score.log_likelihood - counting, best - counting


def tastes(n_bundles, components, high=0.35, low=0.02):
    """Each component favours its own share of the bundles."""
    favours = np.arange(n_bundles)[:, None] % components == np.arange(components)
    return np.where(favours, high, low) * np.linspace(0.6, 1.4, n_bundles)[:, None]


def long_tail(n_items, size):
    """One component whose subsets have about `size` items, most of them rare."""
    shares = 1 / np.arange(3, n_items + 3)
    return np.minimum(size * shares / shares.sum(), 0.9)[:, None]


def repelling(n_bundles, rank, seed=0):
    return 6 * np.random.default_rng(seed).normal(size=(n_bundles, rank))
