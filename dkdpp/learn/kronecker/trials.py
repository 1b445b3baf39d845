"""Short fits on a sample of the training subsets, by which layouts and starts are compared."""

from collections import deque
from functools import partial
from itertools import islice

import numpy as np

from dkdpp.cluster.executor import Executor
from dkdpp.data.shards import Shard
from dkdpp.kernels.kronecker.grid import Factors, coordinates, named_factors, shape_of
from dkdpp.learn.kronecker.passes import KroneckerSample, arrange
from dkdpp.learn.kronecker.rules import auto, krk
from dkdpp.learn.learner import Iterate
from dkdpp.learn.options import Options
from dkdpp.learn.sample import spread
from dkdpp.numeric.arrays import Integers

_ITERATIONS = 40
_RULES = {"auto": auto.iterates, "krk": krk.iterates}


def short_fit(
    sample: Shard, order: Integers, start: Factors, options: Options, executor: Executor
) -> float:
    """The sample's mean log-likelihood after a short fit. `order` holds the item in each cell."""
    places = coordinates(np.argsort(order), shape_of(start))
    subsets = spread(
        sample, partial(arrange, places, chosen=None, merge=True), len(order), executor
    )
    data = KroneckerSample(subsets, np.bincount(sample.members, minlength=len(order))[order])
    iterates = _RULES[options.method](data, Iterate(named_factors(start)), options)
    return deque(islice(iterates, _ITERATIONS), maxlen=1)[0].log_likelihood
