"""The update rules. Each is a generator of iterates that knows nothing of Dask, Zarr or labels."""

from dataclasses import dataclass

from dkdpp.learn.kronecker.rules import auto, em, joint, krk, lbfgs, picard, stochastic
from dkdpp.learn.kronecker.rules.base import Rule
from dkdpp.learn.options import Options


@dataclass(frozen=True)
class Method:
    iterates: Rule
    window: int  # Iterations over which the gain is averaged, to outlast a plateau.
    matrices: int  # Copies of the factors that it holds at its peak.


_METHODS = {
    "auto": Method(auto.iterates, window=20, matrices=30),
    "krk": Method(krk.iterates, window=5, matrices=14),
    "lbfgs": Method(lbfgs.iterates, window=20, matrices=30),
    "joint": Method(joint.iterates, window=5, matrices=16),
    "picard": Method(picard.iterates, window=5, matrices=10),
    "em": Method(em.iterates, window=5, matrices=20),
}
METHODS = tuple(_METHODS)
FULL_KERNEL = ("picard", "em")
_STOCHASTIC = Method(stochastic.iterates, window=50, matrices=14)


def method_for(options: Options) -> Method:
    return _STOCHASTIC if options.batch_size else _METHODS[options.method]
