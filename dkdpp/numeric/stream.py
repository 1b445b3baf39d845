"""Uniform random numbers inside compiled code, by Blackman and Vigna's xoshiro256+.

Each compiled call gets a stream seeded from the caller's generator. Handing Numba the generator
itself would cost as much as a draw of 50 items, and would bypass its lock.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from dkdpp.numeric.jit import inline

Stream: TypeAlias = NDArray[np.uint64]


def stream_from(rng: np.random.Generator) -> Stream:
    """A fresh state of 256 bits."""
    return rng.integers(2**64, size=4, dtype=np.uint64)


@inline
def uniform(stream: Stream) -> float:
    """The next number, in [0, 1)."""
    a, b, c, d = stream[0], stream[1], stream[2] ^ stream[0], stream[3] ^ stream[1]
    bits = (a + stream[3]) >> np.uint64(11)
    stream[0], stream[1], stream[2] = a ^ d, b ^ c, c ^ (b << np.uint64(17))
    stream[3] = (d << np.uint64(45)) | (d >> np.uint64(19))
    return float(np.int64(bits)) * 2.0**-53
