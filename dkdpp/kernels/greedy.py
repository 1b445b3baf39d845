"""Complete a basket and select a diverse set, by what each item adds to a subset's probability."""

import numpy as np

from dkdpp.errors import InputError
from dkdpp.kernels.base import Candidates, Process
from dkdpp.kernels.completion import best_chances
from dkdpp.kernels.limits import check_size
from dkdpp.numeric.arrays import Floats, Integers


def complete(
    process: Process, basket: Integers, candidates: Candidates, top: int
) -> tuple[Integers, Floats]:
    """One row of `Process.completions`, from a pass over all items that tracks rounding."""
    gains = process.gains(process.n_items, basket, len(basket) + 1)
    gains.drop_rounding()
    items, chances = best_chances(gains.values[None], candidates, top)
    if not gains.values.any() or not gains.add(int(gains.values.argmax())):
        cause = (
            "holds every item" if len(basket) == process.n_items else "uses up the kernel's rank"
        )
        raise InputError(f"No item can complete this basket: it {cause}. Pass a smaller basket.")
    return items[0], chances[0]


def select(
    process: Process,
    candidates: Candidates,
    quality: Floats | None,
    given: Integers,
    k: int,
    excluded: Integers,
) -> list[int]:
    """The given items, then greedy picks for P(Y) Π q_i² until there are k."""
    if k < len(given):
        raise InputError(f"k={k} is less than the {len(given)} given items, which it counts too.")
    if isinstance(candidates, int):
        count, barred = candidates - len(excluded), excluded
    else:
        barred = np.flatnonzero(np.isin(candidates, excluded))
        count = len(np.union1d(candidates, given)) - len(barred)
    if k > count:
        raise InputError(
            f"k={k:,} is more than the {count:,} distinct items to choose from, which bound the "
            "rank. Ask for fewer."
        )
    check_size(k)
    gains = process.gains(candidates, given, k)
    while len(gains.chosen) < k:
        scores = gains.values.clip(min=0)
        if quality is not None:
            scores = quality * np.sqrt(scores)
        scores[barred] = 0
        best = int(scores.argmax())
        if scores[best] <= 0:
            raise InputError(
                f"k={k} is more than the rank allows: after {len(gains.chosen)} items, every "
                "other candidate duplicates a combination of them or has quality 0. "
                f"Ask for k={len(gains.chosen)} or fewer."
            )
        gains.add(best)
    return gains.chosen
