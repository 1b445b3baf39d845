"""The panels of a KronDPP: the correlations within each factor."""

import math

import numpy as np
from matplotlib.figure import SubFigure
from matplotlib.ticker import MaxNLocator

from dkdpp.cli.pictures.parts import heat_map, say
from dkdpp.learn.counts import independent_log_likelihood
from dkdpp.model import KronDPP
from dkdpp.numeric.arrays import Floats

_FACTORS_A_ROW = 4
_PIXELS = 256
"""A larger factor is shown in blocks."""

_FAINT = 0.05
"""A correlation of this size makes a pair rarer by a quarter of a percent."""

_NEGLIGIBLE = 0.01
"""Nats a subset."""


def height_of(model: KronDPP) -> float:
    """The panels' height in inches."""
    if not _has_repulsion(model):
        return 1.0
    count = len(model.shape)
    return 3.8 if count < _FACTORS_A_ROW else 2.6 * math.ceil(count / _FACTORS_A_ROW)


def draw_factors(figure: SubFigure, model: KronDPP) -> None:
    if not _has_repulsion(model):
        say(figure.subplots(), "No repulsion was found: the items are all but independent.")
        return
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


def _has_repulsion(model: KronDPP) -> bool:
    """Whether some correlation is strong and, in a learned model, the correlations matter."""
    shown = [_correlations(factor).filled(0) for factor in model.factors]
    if max(np.abs(correlations).max() for correlations in shown) < _FAINT:
        return False
    if (training := model.training) is None or not training.history:
        return True
    baseline = independent_log_likelihood(training.counts, training.subsets, model.nonempty)
    if training.log_likelihood - baseline > _NEGLIGIBLE + _free_entries(model) / training.subsets:
        return True
    # To second order, correlations ρ are worth Σ L[a, a] L[b, b] ρ⁴ / 4 over the pairs a ≠ b.
    pairs = items = 1.0
    for factor in model.factors:
        diagonal = factor.diagonal().clip(1e-300)
        pairs *= sum(
            ((row * row / diagonal / own) ** 2 @ diagonal) * own
            for row, own in zip(factor, diagonal, strict=True)
        )
        items *= diagonal @ diagonal
    return bool((pairs - items) / 4 > _NEGLIGIBLE + _free_entries(model) / training.subsets)


def _free_entries(model: KronDPP) -> float:
    """The nats, over all subsets, that the factors can gain by fitting noise."""
    return sum(size * (size - 1) for size in model.shape) / 4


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
