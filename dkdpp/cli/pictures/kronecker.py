"""The panels of a KronDPP: the correlations within each factor."""

import math

import numpy as np
from matplotlib.figure import SubFigure
from matplotlib.ticker import MaxNLocator

from dkdpp.cli.pictures.parts import heat_map
from dkdpp.model import KronDPP
from dkdpp.numeric.arrays import Floats

_FACTORS_A_ROW = 4
_PIXELS = 256
"""A larger factor is shown in blocks."""


def height_of(model: KronDPP) -> float:
    """The panels' height in inches."""
    count = len(model.shape)
    return 3.8 if count < _FACTORS_A_ROW else 2.6 * math.ceil(count / _FACTORS_A_ROW)


def draw_factors(figure: SubFigure, model: KronDPP) -> None:
    count = len(model.shape)
    columns = min(count, _FACTORS_A_ROW)
    panels = figure.subplots(math.ceil(count / columns), columns, squeeze=False).ravel()
    for axes in panels[count:]:
        axes.remove()
    for number, (axes, factor) in enumerate(zip(panels, model.factors, strict=False), start=1):
        size, shown = len(factor), _correlations(factor)
        heat_map(axes, shown, size)
        axes.set_title(f"Factor {number}: correlations")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(nbins=4, integer=True, min_n_ticks=1))


def _correlations(factor: Floats) -> np.ma.MaskedArray:
    """L[i, j] / √(L[i, i] L[j, j]) off the diagonal; of each block, the entry furthest from 0."""
    roots = np.sqrt(factor.diagonal().clip(0))
    inverse = np.divide(1, roots, out=np.zeros(len(roots)), where=roots > 0)
    block = math.ceil(len(factor) / _PIXELS)
    starts, rows = np.arange(0, len(factor), block), []
    for start in starts:
        band = factor[start : start + block] * inverse[start : start + block, None] * inverse
        np.fill_diagonal(band[:, start:], 0)
        high = np.maximum.reduceat(band.max(axis=0), starts)
        low = np.minimum.reduceat(band.min(axis=0), starts)
        rows.append(np.where(high >= -low, high, low).clip(-1, 1))
    return np.ma.masked_array(rows, mask=np.eye(len(rows), dtype=bool) & (block == 1))
