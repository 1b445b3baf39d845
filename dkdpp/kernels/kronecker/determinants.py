"""log det L_Y of small subsets: eight at a time, one in each lane of a vector.

This is all that scoring needs, so it is compiled apart from the pass that learning needs.
"""

from dkdpp.kernels.batch import Coordinates
from dkdpp.kernels.kronecker.entries import gather, row_of
from dkdpp.numeric.arrays import Floats, Integers
from dkdpp.numeric.jit import jit
from dkdpp.numeric.lanes import WIDTH, allocate, join, keep_rolled, load, store
from dkdpp.numeric.ldl import factorise, row_start


@jit
def visit(
    table: Floats, shape: tuple[int, ...], places: Coordinates, sizes: Integers, log_dets: Floats
) -> None:
    """Fill `log_dets` for a stack. See `statistics` for the arguments."""
    matrix, reciprocals = allocate(row_start(sizes[-1])), allocate(sizes[-1])
    step, top, size = 2 * len(shape), 0, 0
    for group in range(len(sizes) // WIDTH):
        head = group * WIDTH
        top, size, start = top + size, sizes[head + WIDTH - 1], 0
        for k in range(len(shape)):
            first, side = step * top + 2 * k, shape[k]
            for a in range(size):
                row, low = row_start(a), row_of(table, start, side, places, first + step * a)
                high = row_of(table, start, side, places, first + step * a + 1)
                for b in range(a + 1):
                    keep_rolled()
                    entry = join(
                        gather((low,), places, first + step * b)[0],
                        gather((high,), places, first + step * b + 1)[0],
                    )
                    store(matrix, row + b, entry * load(matrix, row + b) if k else entry)
            start += side * side
        for lane in range(WIDTH):  # A shorter subset is padded with the identity.
            for a in range(sizes[head + lane], size):
                for b in range(a + 1):
                    keep_rolled()
                    matrix[(row_start(a) + b) * WIDTH + lane] = a == b
        store(log_dets, group, factorise(matrix, size, reciprocals, load(sizes, group)))
