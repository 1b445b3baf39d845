"""Starting from an earlier LowRankDPP, and placing the items that are new to it."""

import math
from collections import deque
from itertools import islice

import numpy as np

from dkdpp.cluster.executor import Executor
from dkdpp.data.shards import Shard, offsets_of
from dkdpp.kernels.base import Parameters
from dkdpp.learn.lbfgs import Probe
from dkdpp.learn.learner import Iterate
from dkdpp.learn.lowrank.objective import LARGEST_SQUARE, LowRankObjective
from dkdpp.learn.lowrank.trials import arranged
from dkdpp.learn.passes import Spread
from dkdpp.learn.sample import spread
from dkdpp.numeric.arrays import Floats, Integers

_LEAST_OWN_SHARE = 1e-3
"""A start keeps at least this share of L[i, i] in `diagonal`, so that every subset is possible."""
_STAGES = ((5.0, 10), (math.inf, 10))
"""The cap on ‖u_i‖², as in `trials`, and the iterations of each stage of placing."""


def inherit(start: Parameters, old: Parameters) -> None:
    """Give the start's first items an earlier model's rows, but for those that it rules out."""
    features, diagonal = old["features"], old["diagonal"]
    squares = np.einsum("ij,ij->i", features, features)
    (known,) = np.nonzero(diagonal + squares > 1e-80 * start["diagonal"][: len(diagonal)])
    too_long = squares[known] >= diagonal[known] * LARGEST_SQUARE
    start["features"][known] = features[known]
    start["diagonal"][known] = np.where(
        too_long, _LEAST_OWN_SHARE * squares[known], diagonal[known]
    )


def placed(
    start: Parameters,
    inherited: int,
    sample: Shard,
    prior: float,
    nonempty: bool,
    executor: Executor,
) -> Parameters:
    """The start, with the rows from `inherited` on fitted to the sample, and the others held.

    Only the subsets with a new item depend on those rows, so only they are visited.
    """
    n_items = len(start["diagonal"])
    holders = np.flatnonzero(np.diff(offsets_of(sample.members >= inherited)[sample.offsets]))
    if not len(holders):
        return start
    pieces = spread(sample.take(holders), arranged, n_items, executor).pieces
    subsets, counts = (
        Spread(pieces, len(sample), n_items, None),
        np.bincount(sample.members, None, n_items),
    )
    fitted = start
    for cap, iterations in _STAGES:
        objective = _NewRows(inherited, subsets, counts, prior * (cap == math.inf), nonempty, cap)
        fitted = deque(islice(objective.iterates(Iterate(fitted)), iterations), 1)[0].parameters
    return {
        name: np.concatenate([start[name][:inherited], fitted[name][inherited:]]) for name in start
    }


class _NewRows(LowRankObjective):
    """The objective with a scale of 0 for the old items, along which L-BFGS then never moves."""

    def __init__(
        self,
        inherited: int,
        data: Spread,
        counts: Integers,
        prior: float,
        nonempty: bool,
        cap: float,
    ) -> None:
        super().__init__(data, counts, prior, nonempty, cap)
        self._inherited = inherited

    def scales(self, probe: Probe) -> Floats:
        scales = super().scales(probe)
        for part in self._parts(scales):
            part[: self._inherited] = 0
        return scales
