"""EM for components without repulsion, whose bundles are independent."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from dkdpp.learn.learner import Iterate
from dkdpp.learn.mixture.components import Components
from dkdpp.learn.mixture.prior import Prior, fitted_odds
from dkdpp.learn.passes import Spread

_STARTING_SPREAD = 0.5
"""The standard deviation of log w about overall popularity at the start."""


def random_start(
    prior: Prior, size: int, mixtures: int, nonempty: bool, rng: np.random.Generator
) -> Components:
    """Mixtures of `size` components, each of them overall popularity with noise."""
    n_bundles, columns = len(prior.frequencies), size * mixtures
    log_w = rng.normal(0, _STARTING_SPREAD, (n_bundles, columns))
    log_w += np.log(prior.frequencies / (1 - prior.frequencies))[:, None]
    weights = np.full(columns, 1 / columns)
    return Components(weights, log_w, np.zeros((n_bundles, 0)), nonempty, mixtures)


def iterates(data: Spread, here: Components, prior: Prior, start: Iterate) -> Iterator[Iterate]:
    """The steps of EM from `here`, numbered on from `start`. The first takes two passes."""
    nonempty, mixtures, u, shape = here.nonempty, here.mixtures, here.u, here.log_w.shape
    sums = here.sums(data).components
    steps, memory = count(start.iteration + 1), start.memory
    for iteration in steps:
        totals, seen = sums.dense(shape)
        odds = fitted_odds(seen, totals, prior, nonempty)
        del seen, sums, here  # In a large catalogue, each is as large as the model.
        weights = (totals + 1) / (totals + 1).sum()
        here = Components(weights, np.log(odds, out=odds), u, nonempty, mixtures)
        sums = here.sums(data).components
        yield Iterate(here.parameters, iteration, sums.log_score / data.subsets, memory=memory)
