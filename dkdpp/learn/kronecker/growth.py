"""Growing a KronDPP, so that it holds items that it has not seen."""

import math

import numpy as np

from dkdpp.kernels.kronecker.grid import diagonal_at, products, shape_of
from dkdpp.labels import Catalogue
from dkdpp.learn.options import Options
from dkdpp.learn.source import Source
from dkdpp.numeric.arrays import Floats, symmetric

_CORRELATION = 0.01
"""The length of a new row's random correlations with the others. At 0 they could never move."""


def grown(
    factors: list[Floats], inherited: int, source: Source, catalogue: Catalogue, options: Options
) -> tuple[Catalogue, list[Floats]]:
    """Add the catalogue's items from `inherited` on to a model that has those before them.

    New items take the spare cells, and then rows that are added to the first factor. So the old
    items keep their cells and their kernel. Unless the layout is "order", the commonest new items
    take the cells with the highest odds.
    """
    first, width = factors[0], math.prod(shape_of(factors)[1:])
    counts, rows = source.counts_in(catalogue) + 0.5, -(-len(catalogue) // width)
    order, new = np.arange(len(catalogue)), np.arange(inherited, len(catalogue))
    # The old items say how much of L's diagonal an occurrence is worth.
    worth = diagonal_at(factors, order[:inherited]).sum() / counts[:inherited].sum()
    columns = products([factor.diagonal() for factor in factors[1:]])
    diagonal = np.concatenate([first.diagonal(), np.zeros(max(0, rows - len(first)))])
    if options.layout == "auto":
        # Spare cells have their odds already, so each gets the new item that is nearest to them.
        waiting = new[np.argsort(-counts[new], kind="stable")].tolist()
        for cell in new[new < len(first) * width]:
            wanted = diagonal[cell // width] * columns[cell % width] / worth
            order[cell] = waiting.pop(int(np.abs(np.log(counts[waiting] / wanted)).argmin()))
        cells = new[new >= len(first) * width]
        order[cells[np.lexsort((-columns[cells % width], cells // width))]] = waiting
    for row in range(len(first), rows):
        seen = counts[order[row * width : (row + 1) * width]]
        diagonal[row] = worth * seen.sum() / columns[: len(seen)].sum()
    rng = np.random.default_rng(source.seed)
    return Catalogue(catalogue.take(order)), [_bordered(first, diagonal, rng), *factors[1:]]


def _bordered(factor: Floats, diagonal: Floats, rng: np.random.Generator) -> Floats:
    """A positive definite matrix with this diagonal, whose leading corner is the factor."""
    old, size = len(factor), len(diagonal)
    root = np.tril(rng.normal(0, _CORRELATION / math.sqrt(size), (size, size)), -1) + np.eye(size)
    root *= (np.sqrt(diagonal) / np.linalg.norm(root, axis=1))[:, None]
    root[:old, :old] = np.linalg.cholesky(factor)
    result = symmetric(root @ root.T)
    result[:old, :old] = factor
    return result
