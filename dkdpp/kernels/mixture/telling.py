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
    favoured: Integers  # (C,): how many items have a larger share in it than in the whole.
    sizes: Floats  # (C,)


def describe(mixture: Mixture, top: int) -> Description:
    """Describe every component by `top` items.

    An item that makes up the share s of the items that a component draws, and the share t in the
    whole mixture, scores s log(s / t): its term in the divergence between the two. So it must be
    both common in the component and rarer elsewhere. Items with s < t follow, by falling s / t.
    """
    components, bundles, top = mixture.components, mixture.bundles, min(top, mixture.n_items)
    whole, count = components.presence / mixture.expected_size(), len(components.weights)
    result = Description(
        np.empty((count, top), np.int64), np.empty(count, np.int64), np.empty(count)
    )
    for rows, block in components.marginals(NO_BUNDLES):
        for component, present in enumerate(block, rows.start):
            size = present @ bundles.mean_sizes
            scores = (np.log(present / size / whole) + _TIE_BREAK)[bundles.bundle_of]
            scores *= np.where(scores > 0, present[bundles.bundle_of] / size * bundles.shares, 1)
            (near,) = np.nonzero(scores >= np.partition(scores, -top)[-top])
            result.telling[component] = near[np.argsort(-scores[near], kind="stable")[:top]]
            result.favoured[component] = np.count_nonzero(scores > 0)
            result.sizes[component] = size / components.allowed[component]
    return result
