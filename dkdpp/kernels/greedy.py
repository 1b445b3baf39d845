"""Complete a basket and select a diverse set, by what each item adds to a subset's probability."""

import numpy as np

from dkdpp.errors import InputError
from dkdpp.kernels.base import Candidates, Process
from dkdpp.kernels.limits import check_size
from dkdpp.numeric.arrays import Floats, Integers


def complete(process: Process, basket: Integers, top: int) -> tuple[Integers, Floats]:
    """The `top` likeliest items to complete the basket, and their probabilities."""
    gains = process.gains(process.n_items, basket, len(basket) + 1)
    gains.drop_rounding()
    values = gains.values
    total, best = values.sum(), int(values.argmax())
    ranked = np.flatnonzero(values)
    if 0 < top < len(ranked):
        ranked = np.flatnonzero(values >= np.partition(values, -top)[-top])
    ranked = ranked[np.argsort(-values[ranked], kind="stable")[:top]]
    scores = values[ranked]
    if total == 0 or not gains.add(best):
        cause = (
            "holds every item" if len(basket) == process.n_items else "uses up the kernel's rank"
        )
        raise InputError(f"No item can complete this basket: it {cause}. Pass a smaller basket.")
    return ranked, scores / total


def select(
    process: Process, candidates: Candidates, quality: Floats | None, given: Integers, k: int
) -> list[int]:
    """The given items, then greedy picks for P(Y) Π q_i² until there are k."""
    if k < len(given):
        raise InputError(f"k={k} is less than the {len(given)} given items, which it counts too.")
    count = candidates if isinstance(candidates, int) else len(np.union1d(candidates, given))
    if k > count:
        raise InputError(
            f"k={k:,} is more than the {count:,} distinct items to choose from, which bound the "
            "rank. Ask for fewer."
        )
    check_size(k)
    gains = process.gains(candidates, given, k)
    while len(gains.chosen) < k:
        scores = gains.values if quality is None else quality * np.sqrt(gains.values.clip(min=0))
        best = int(scores.argmax())
        if scores[best] <= 0:
            raise InputError(
                f"k={k} is more than the rank allows: after {len(gains.chosen)} items, every "
                "other candidate duplicates a combination of them or has quality 0. "
                f"Ask for k={len(gains.chosen)} or fewer."
            )
        gains.add(best)
    return gains.chosen
