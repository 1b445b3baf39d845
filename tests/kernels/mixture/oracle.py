"""Random tiny mixtures, and their probabilities by the definition, one subset at a time."""

from itertools import combinations

import numpy as np
from scipy.special import logsumexp

from dkdpp import MixtureDPP


def random_parameters(seed, sizes=(3, 1, 2, 1), components=3, rank=2, modes=2, level=0.0):
    """Bundles of these sizes, with their items scattered over the catalogue."""
    rng = np.random.default_rng(seed)
    bundle_of = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    chances = rng.uniform(0.05, 0.95, (len(bundle_of), modes))
    chances[np.array(sizes)[bundle_of] == 1] = 1
    return {
        "weights": rng.dirichlet(np.full(components, 3.0)),
        "log_w": level
        + rng.normal(-0.7, 1, (len(sizes), components))
        + rng.normal(size=components),
        "u": rng.normal(size=(len(sizes), rank)),
        "bundle_of": bundle_of,
        "mode_weights": rng.dirichlet(np.ones(modes), len(sizes)),
        "item_chances": chances,
    }


def powerset(count):
    return [subset for size in range(count + 1) for subset in combinations(range(count), size)]


class Oracle:
    """`joint` holds log P(subset, component), with a row for each of `subsets`."""

    def __init__(self, parameters, nonempty=False):
        self.model, self._p = MixtureDPP(parameters, nonempty=nonempty), parameters
        bundle_of, u, log_w = parameters["bundle_of"], parameters["u"], parameters["log_w"]
        self.n_items, self.subsets = len(bundle_of), powerset(len(bundle_of))
        similarity, sets = np.eye(len(u)) + u @ u.T, powerset(len(u))
        scores = {
            t: np.linalg.slogdet(similarity[np.ix_(t, t)])[1] + log_w[list(t)].sum(axis=0)
            for t in sets
        }
        if nonempty:
            scores[()] = np.full(log_w.shape[1], -np.inf)
        with np.errstate(divide="ignore"):
            priors = np.log(parameters["weights"]) - logsumexp(list(scores.values()), axis=0)
        rows = []
        for subset in self.subsets:
            present = tuple(sorted({bundle_of[item] for item in subset}))
            rows.append(priors + scores[present] + sum(self._log_part(b, subset) for b in present))
        self.joint = np.array(rows)
        self.logs = dict(zip(self.subsets, logsumexp(self.joint, axis=1), strict=True))

    def log_prob(self, subset):
        return self.logs[tuple(sorted(subset))]

    def conditional(self, k=None, given=(), exclude=()):
        """The probability of each subset that meets the conditions."""
        logs = {
            subset: log
            for subset, log in self.logs.items()
            if k in (None, len(subset))
            and set(given) <= set(subset)
            and not set(exclude) & set(subset)
            and log > -np.inf
        }
        total = logsumexp(list(logs.values())) if logs else 0
        return {subset: np.exp(log - total) for subset, log in logs.items()}

    def _log_part(self, bundle, subset):
        (items,) = np.nonzero(self._p["bundle_of"] == bundle)
        if len(items) == 1:
            return 0.0
        q, held = self._p["item_chances"][items], np.isin(items, subset)
        logs = np.where(held[:, None], np.log(q), np.log1p(-q)).sum(axis=0)
        logs -= np.log(-np.expm1(np.log1p(-q).sum(axis=0)))
        with np.errstate(divide="ignore"):
            return np.logaddexp.reduce(logs + np.log(self._p["mode_weights"][bundle]))
