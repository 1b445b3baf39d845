"""The `Learner` of a LowRankDPP: a start from the counts, and then L-BFGS."""

import logging
import math
from collections.abc import Iterator
from functools import partial
from typing import Any, ClassVar

import numpy as np

from dkdpp.errors import InputError
from dkdpp.kernels.base import Parameters
from dkdpp.kernels.lowrank.features import MAX_RANK
from dkdpp.labels import Catalogue
from dkdpp.learn import lbfgs
from dkdpp.learn.counts import independent_odds
from dkdpp.learn.learner import Iterate, Start, check_memory
from dkdpp.learn.lowrank import objective
from dkdpp.learn.options import Options, one_of
from dkdpp.learn.passes import Passes, PassPlan, Spread
from dkdpp.learn.source import Source
from dkdpp.model import LowRankDPP
from dkdpp.numeric.arrays import Floats, Integers

_log = logging.getLogger(__name__)

PRIOR = 3.0
_MOST_COLUMNS = 16
_STARTING_SQUARE = 0.5
"""‖u_i‖² at the start. At U = 0 the correlations would have no gradient."""
_LEAST_OWN_SHARE = 1e-3
"""A start keeps at least this share of L[i, i] in `diagonal`, so that every subset is possible."""
_COPIES = 2 * lbfgs.PAIRS + 18
"""Arrays of the size of U that a fit holds at its peak."""


class LowRankLearner:
    """Learns L = diag(w) + F Fᵀ. `objective` has the mathematics."""

    keywords: ClassVar[frozenset[str]] = frozenset({"rank"})
    starts: ClassVar[tuple[str, ...]] = ("counts",)
    window = 20

    def __init__(self, options: Options, init: Any) -> None:
        self._options = options
        self.given_start: Parameters | None = None
        if isinstance(init, str):
            return
        if not isinstance(init, LowRankDPP):
            raise InputError(
                f"For model 'lowrank', init must be 'counts' or a LowRankDPP, not {init!r:.60}. "
                "To start from features, pass init=LowRankDPP(features, diagonal, items)."
            )
        if options.rank not in (None, rank := init.features.shape[1]):
            raise InputError(
                f"init has rank {rank}, not {options.rank}. Leave out rank: the start decides it."
            )
        self.given_start = {"features": init.features, "diagonal": init.diagonal}

    @staticmethod
    def with_defaults(options: Options) -> Options:
        one_of("For model 'lowrank', method", options.method, ("auto", "lbfgs"))
        if (options.rank or 0) > MAX_RANK:
            raise InputError(
                f"rank is at most {MAX_RANK:,}, not {options.rank:,}. Use a lower one."
            )
        return options.or_else(prior=PRIOR)

    def start(self, source: Source, catalogue: Catalogue) -> Start:
        rank, chosen, n_items = self._options.rank, None, len(catalogue)
        if self.given_start:
            rank = self.given_start["features"].shape[1]
        elif rank is None:
            rank = _rank_for(source, n_items)
            chosen = {"rank": rank}
            _log.info("Chose rank %d.", rank)
        subject = f"Rank {rank:,} for {n_items:,} items"
        check_memory(8 * _COPIES * n_items * (rank + 1), subject, "a lower rank")
        odds = independent_odds(source.counts_in(catalogue), source.subsets, self._options.nonempty)
        u = np.random.default_rng(source.seed).normal(size=(n_items, rank))
        u *= math.sqrt(_STARTING_SQUARE / max(rank, 1))
        w = odds / (1 + np.einsum("ij,ij->i", u, u))
        u *= np.sqrt(w)[:, None]
        parameters = {"features": u, "diagonal": w}
        if self.given_start:
            _inherit(parameters, self.given_start, odds)
        return Start(catalogue, Iterate(parameters), chosen)

    def plan(self, parameters: Parameters, numbers: Integers) -> PassPlan:
        return PassPlan(partial(objective.arrange, numbers))

    def iterates(self, data: Passes, start: Iterate) -> Iterator[Iterate]:
        climbed = objective.Objective(data, self._options.prior or 0, self._options.nonempty)
        return lbfgs.iterates(
            climbed, start, lambda: climbed(objective.vector_of(start.parameters))
        )

    def log_likelihood(self, subsets: Spread, parameters: Parameters) -> float:
        return objective.log_likelihood(subsets, parameters, self._options.nonempty)


def _rank_for(source: Source, n_items: int) -> int:
    """As many columns as an item has pairs to inform them, ten a column, from 2 up to 16."""
    sizes = np.arange(len(source.data.sizes))
    pairs = float(source.data.sizes @ (sizes * (sizes - 1.0))) * source.subsets / len(source.data)
    return min(max(2, int(pairs / n_items / 10)), _MOST_COLUMNS, n_items - 1)


def _inherit(parameters: Parameters, old: Parameters, odds: Floats) -> None:
    """Give the first items the rows of an earlier model, but for those that it rules out."""
    features, diagonal = old["features"], old["diagonal"]
    squares = np.einsum("ij,ij->i", features, features)
    (known,) = np.nonzero(diagonal + squares > 1e-80 * odds[: len(diagonal)])
    too_long = squares[known] >= diagonal[known] * objective.LARGEST_SQUARE
    parameters["features"][known] = features[known]
    parameters["diagonal"][known] = np.where(
        too_long, _LEAST_OWN_SHARE * squares[known], diagonal[known]
    )
