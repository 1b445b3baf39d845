"""A sum on the threads of this process. Each takes the next piece of work, until none is left."""

from collections import deque
from collections.abc import Callable, Sequence
from functools import partial

from dkdpp.cluster.blas import one_blas_thread
from dkdpp.cluster.crew import Step, run_together
from dkdpp.cluster.tree import Arrivals, S


def sum_on_threads(
    leaves: Sequence[Callable[[], S]], threads: int, meanwhile: Sequence[Step] = ()
) -> S:
    """The sum of what the leaves return. The steps of `meanwhile` are taken along with them."""
    arrivals: Arrivals[S] = Arrivals()

    def add(position: int) -> None:
        arrivals.add(position, leaves[position]())

    # The later steps go to whichever thread runs out of leaves first, which evens the load.
    # Cutting the last leaves smaller would even it further, but the extra leaves cost about as much
    # as that saves.
    adding = (partial(add, position) for position in range(len(leaves)))
    waiting: deque[Step] = deque([*meanwhile[:1], *adding, *meanwhile[1:]])
    run_together(partial(_work, waiting), min(threads, len(waiting)))
    return arrivals.total()


def _work(waiting: deque[Step]) -> None:
    try:
        with one_blas_thread():  # Held here, the limit costs the steps nothing.
            while True:
                try:
                    step = waiting.popleft()
                except IndexError:
                    return
                step()
    finally:
        waiting.clear()  # After an error or an interrupt, nothing more is begun.
