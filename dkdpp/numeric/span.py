"""The directions that a draw has not used yet, held as the first `live` rows of a matrix.

These loops are where a draw spends its time. At 50 items their overhead matters more than their
arithmetic, so they take four rows at once, and beat calls to BLAS.
"""

import math

from dkdpp.numeric.arrays import Floats
from dkdpp.numeric.jit import loops


@loops
def dot(first: Floats, second: Floats, count: int) -> float:
    """The inner product of the first `count` entries."""
    total = 0.0
    for i in range(count):
        total += first[i] * second[i]
    return total


@loops
def outside(remaining: Floats, live: int, row: Floats, part: Floats) -> float:
    """Write the row's coordinates in the remaining directions; return their squared norm."""
    for group in range(live // 4):
        i, a, b, c, d = 4 * group, 0.0, 0.0, 0.0, 0.0
        for j in range(len(row)):
            a += remaining[i, j] * row[j]
            b += remaining[i + 1, j] * row[j]
            c += remaining[i + 2, j] * row[j]
            d += remaining[i + 3, j] * row[j]
        part[i], part[i + 1], part[i + 2], part[i + 3] = a, b, c, d
    for i in range(live - live % 4, live):
        a = 0.0
        for j in range(len(row)):
            a += remaining[i, j] * row[j]
        part[i] = a
    return dot(part, part, live)


@loops
def deflate(remaining: Floats, live: int, part: Floats, scratch: Floats) -> None:
    """Reflect the remaining directions so that the last is the one along `part`, to be dropped."""
    norm = math.sqrt(dot(part, part, live))
    scale = 1 / (norm * (norm + abs(part[live - 1])))
    part[live - 1] += math.copysign(norm, part[live - 1])
    for j in range(len(scratch)):
        scratch[j] = 0.0
    for group in range(live // 4):
        i = 4 * group
        a, b, c, d = part[i], part[i + 1], part[i + 2], part[i + 3]
        for j in range(len(scratch)):
            pair = a * remaining[i, j] + b * remaining[i + 1, j]
            scratch[j] += pair + c * remaining[i + 2, j] + d * remaining[i + 3, j]
    for i in range(live - live % 4, live):
        a = part[i]
        for j in range(len(scratch)):
            scratch[j] += a * remaining[i, j]
    for i in range(live - 1):
        a = part[i] * scale
        for j in range(len(scratch)):
            remaining[i, j] -= a * scratch[j]
