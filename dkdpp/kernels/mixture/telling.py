"""The items that tell each component from the mixture as a whole."""

from typing import NamedTuple

import numpy as np

from dkdpp.kernels.mixture.components import NO_BUNDLES
from dkdpp.kernels.mixture.process import Mixture
from dkdpp.numeric.arrays import Floats, Integers

_TIE_BREAK = 1e-9
"""Where a component is like the whole, as the only one is, its most probable items come first."""


class Description(NamedTuple):
    """Each component's most telling items, best first, and the mean size of its draws."""

    telling: Integers  # (C, min(top, N))
    sizes: Floats  # (C,)


def describe(mixture: Mixture, top: int) -> Description:
    """Describe every component by `top` items.

    An item that makes up the share s of the items that a component draws, and the share t in the
    whole mixture, scores s log(s / t): its term in the divergence between the two. So it must be
    both common in the component and rarer elsewhere.
    """
    components, bundles, top = mixture.components, mixture.bundles, min(top, mixture.n_items)
    whole, count = components.presence / mixture.expected_size(), len(components.weights)
    telling, sizes = np.empty((count, top), np.int64), np.empty(count)
    for rows, present in components.marginals(NO_BUNDLES):
        sizes[rows] = present @ bundles.mean_sizes
        shares = present / sizes[rows, None]
        for best, terms in zip(
            telling[rows], shares * (np.log(shares / whole) + _TIE_BREAK), strict=True
        ):
            scores = terms[bundles.bundle_of] * bundles.shares
            (near,) = np.nonzero(scores >= np.partition(scores, -top)[-top])
            best[:] = near[np.argsort(-scores[near], kind="stable")[:top]]
    return Description(telling, sizes / components.allowed)
