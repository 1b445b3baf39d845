"""The items that tell each component from the mixture as a whole."""

import numpy as np

from dkdpp.kernels.mixture.process import Mixture
from dkdpp.numeric.arrays import Integers

_NOTHING = np.empty(0, np.int64)
_TIE_BREAK = 1e-9
"""Where a component is like the whole, as the only one is, its most probable items come first."""


def telling_items(mixture: Mixture, top: int) -> Integers:
    """Each component's `top` most telling items, best first, with shape (C, min(top, N)).

    An item that makes up the share s of the items that a component draws, and the share t in the
    whole mixture, scores s log(s / t): its term in the divergence between the two. So it must be
    both common in the component and rarer elsewhere.
    """
    bundles, top = mixture.bundles, min(top, mixture.n_items)
    part_sizes = np.bincount(bundles.bundle_of, bundles.shares)
    whole = np.bincount(bundles.bundle_of, mixture.marginals(_NOTHING))
    whole /= whole.sum() * part_sizes
    result = np.empty((len(mixture.components.weights), top), np.int64)
    for rows, block in mixture.components.marginals(_NOTHING):
        for best, present in zip(result[rows], block, strict=True):
            shares = present / (present @ part_sizes)
            scores = (shares * (np.log(shares / whole) + _TIE_BREAK))[bundles.bundle_of]
            scores *= bundles.shares
            (near,) = np.nonzero(scores >= np.partition(scores, -top)[-top])
            best[:] = near[np.argsort(-scores[near], kind="stable")[:top]]
    return result
