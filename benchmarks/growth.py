"""A catalogue that grows by an eighth: going on from the old model, against starting again."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import dkdpp
from benchmarks.harness import Row
from benchmarks.public_data import split


def rows() -> Iterator[Row]:
    for name in "bath", "groceries":
        train, test, items = split(name)
        new = set(np.random.default_rng(0).choice(items, len(items) // 8, replace=False).tolist())
        earlier = ([item for item in subset if item not in new] for subset in train)
        old = [subset for subset in earlier if subset][: 2 * len(train) // 3]
        for model in "kronecker", "lowrank", "mixture":
            fit = partial(dkdpp.fit, model=model, nonempty=True, rng=0)
            both = fit(train, items=items, init=fit(old)), fit(train, items=items)
            grown, fresh = (learned.history[-1].passes for learned in both)
            loss = both[1].log_prob(test).mean() - both[0].log_prob(test).mean()
            yield Row(
                f"{name}, {model}: passes when grown, and from nothing; held-out loss",
                f"{grown:.0f} against {fresh:.0f}; {loss:.3f} nats",
                "fewer",
                grown < fresh,
            )
