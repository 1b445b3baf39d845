"""The pass over small subsets: eight at a time, one in each lane of a vector.

A lane with a shorter subset than its group's last is padded with the identity. The lower triangle
is packed by rows, so that entry (a, b) is vector a (a + 1) / 2 + b, and every step works in place.
"""

from typing import Any

from dkdpp.numeric.arrays import Floats, Integers
from dkdpp.numeric.jit import jit
from dkdpp.numeric.lanes import (
    WIDTH,
    allocate,
    gather,
    load,
    scatter_add,
    store,
)
from dkdpp.numeric.ldl import factorise, invert, row_start


@jit
def visit(
    table: Floats,
    shape: tuple[int, ...],
    places: Any,
    sizes: Integers,
    weights: Floats,
    log_dets: Floats,
    sums: Floats,
    sum_starts: tuple[int, ...],
    inverses: Floats,
) -> None:
    """Visit a stack. See `statistics` for the arguments."""
    m, largest = len(shape), sizes[-1]
    entries, matrix = allocate(m * row_start(largest)), allocate(row_start(largest))
    reciprocals, x, y = allocate(largest), allocate(largest), allocate(largest)
    top = size = written = 0

    for group in range(len(sizes) // WIDTH):
        head = group * WIDTH
        top, size = top + size, sizes[head + WIDTH - 1]
        short_lanes = WIDTH if sizes[head] < size else 0  # Those that may need padding.
        pairs, start = row_start(size), 0
        for k in range(m):
            for a in range(size):
                row = row_start(a)
                for b in range(a + 1):
                    entry = gather(table, start, shape[k], places, top + a, top + b, k)
                    store(entries, k * pairs + row + b, entry)
                    store(matrix, row + b, entry * load(matrix, row + b) if k else entry)
            start += shape[k] * shape[k]
        for lane in range(short_lanes):
            for a in range(sizes[head + lane], size):
                for b in range(a + 1):
                    matrix[(row_start(a) + b) * WIDTH + lane] = a == b

        store(log_dets, group, factorise(matrix, size, reciprocals, load(sizes, group)))
        if len(sums) == 0 and len(inverses) == 0:
            continue
        for lane in range(short_lanes):  # The padding's inverse is then 0, and adds nothing.
            for a in range(sizes[head + lane], size):
                reciprocals[a * WIDTH + lane] = 0.0
        invert(matrix, size, reciprocals, load(weights, group), x, y)
        for lane in range(WIDTH if len(inverses) else 0):
            for pair in range(row_start(sizes[head + lane])):
                inverses[written] = matrix[pair * WIDTH + lane]
                written += 1

        for k in range(m):
            for a in range(size if sum_starts[k] >= 0 else 0):
                row = row_start(a)
                for b in range(a + 1):
                    term = load(matrix, row + b)
                    for other in range(m):
                        if other != k:
                            term = term * load(entries, other * pairs + row + b)
                    scatter_add(sums, sum_starts[k], shape[k], places, top + a, top + b, k, term)
