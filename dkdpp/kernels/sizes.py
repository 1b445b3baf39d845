"""Meeting a condition on a draw's size by rejection.

Drawing from t · L in place of L multiplies the weight of a subset of s items by t^s. That leaves
the distribution at each fixed size as it is, so a sampler picks the multiple t, which the code
calls the *tilt*, that makes the wanted size common.
"""

from typing import NamedTuple

from dkdpp.kernels.request import Request
from dkdpp.numeric.jit import jit
from dkdpp.numeric.stream import Stream, uniform

_ANY_SIZE = 2**62


class Sizes(NamedTuple):
    """Keep a draw whose size s lies in [low, high], with probability discount^(s − low)."""

    low: int
    high: int
    discount: float


def sizes_at(request: Request, tilt: float) -> Sizes:
    """Which draws from tilt · L to keep."""
    if request.k is not None:
        return Sizes(request.k, request.k, 1.0)
    return Sizes(1, _ANY_SIZE, 1 / tilt) if request.could_be_empty else Sizes(0, _ANY_SIZE, 1.0)


@jit
def keeps(sizes: Sizes, size: int, stream: Stream) -> bool:
    """Decide whether a draw of this size stays."""
    if not sizes.low <= size <= sizes.high:
        return False
    return sizes.discount == 1 or uniform(stream) < sizes.discount ** float(size - sizes.low)
