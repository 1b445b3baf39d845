"""The picture of a model: its learning curve, its item frequencies and its factors."""

import math
import warnings
from typing import BinaryIO

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import MaxNLocator

from dkdpp.cli.output import printable
from dkdpp.model import KronDPP
from dkdpp.model.history import Training
from dkdpp.numeric.arrays import Floats, Integers

# Labels and paths are text, never formulas, whatever the user's Matplotlib settings say.
_STYLE = {"text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False}
_FACTORS_A_ROW = 4
_PIXELS = 256
"""A larger factor is shown in blocks."""
_RESOLUTION = 600
"""Items that agree to one part in this many on both axes are drawn as one point."""
_NAMED = 3
_MAX_CELLS = 25_000_000
"""Frequencies take several arrays of this many numbers."""


def render(model: KronDPP, name: str, file: BinaryIO, kind: str) -> None:
    """Write the picture in a format that Matplotlib knows, such as "png"."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        draw(model, name).savefig(file, format=kind, dpi=100)


def draw(model: KronDPP, name: str) -> Figure:
    """The learning curve and the frequencies above, and the factors below."""
    rows = math.ceil(len(model.shape) / _FACTORS_A_ROW)
    heights = 4.0, (3.8 if len(model.shape) < _FACTORS_A_ROW else 2.6 * rows)
    figure = Figure(figsize=(11, sum(heights) + 0.4), layout="constrained")
    shape = _short(" × ".join(map(str, model.shape)), 40)
    figure.suptitle(f"{_short(name, 50)}: {len(model.items):,} items, shape {shape}")
    above, below = figure.subfigures(2, 1, squeeze=False, height_ratios=heights).ravel()
    curve, frequencies = above.subplots(1, 2)
    _draw_curve(curve, model.training)
    _draw_frequencies(frequencies, model)
    _draw_factors(below, model)
    return figure


def _draw_curve(axes: Axes, training: Training | None) -> None:
    axes.set_title("Learning curve")
    if training is None or not training.history:
        _say(axes, "This model was not learned." if training is None else "No iteration was made.")
        return
    for estimated, label in ((True, "training, estimated from a batch"), (False, "training")):
        points = [
            (r.iteration, r.log_likelihood) for r in training.history if r.estimated == estimated
        ]
        _plot(axes, points, label, color="C0", alpha=0.3 if estimated else 1)
        if estimated and (window := len(points) // 20) > 1:
            sums = np.cumsum([(0, 0), *points], axis=0)
            means = (sums[window:] - sums[:-window]) / window
            _plot(axes, list(means), f"mean of {window:,} estimates", color="C0")
    held_out = [(r.iteration, r.validation) for r in training.history if r.validation is not None]
    _plot(axes, held_out, "held out", color="C1")
    if held_out:
        axes.axvline(training.iteration, color="grey", linestyle=":", label="iteration kept")
    axes.set(xlabel="iteration", ylabel="mean log-likelihood", xlim=(0, None))
    axes.xaxis.set_major_locator(MaxNLocator(nbins=6, integer=True))
    axes.ticklabel_format(useOffset=False)
    axes.legend(loc="best")


def _plot(axes: Axes, points: list, label: str, color: str, alpha: float = 1) -> None:
    if points:
        marker = "." if len(points) <= 30 else ""
        axes.plot(*np.transpose(points), label=label, marker=marker, color=color, alpha=alpha)


def _draw_frequencies(axes: Axes, model: KronDPP) -> None:
    axes.set_title("Item frequencies")
    if math.prod(model.shape) > _MAX_CELLS:
        _say(axes, f"Left out for a grid of more than {_MAX_CELLS:,} cells.")
        return
    modelled = model.marginals()
    if model.training is None:
        ranks = np.unique(np.geomspace(1, len(modelled), 4 * _RESOLUTION).round().astype(int))
        points = np.column_stack([ranks, np.sort(modelled)[-ranks]])
        _plot(axes, list(points), "modelled", color="C0")
        axes.set(xlabel="items, most probable first", ylabel="modelled", ylim=(0, None))
        axes.xaxis.set_major_locator(MaxNLocator(nbins=5, integer=True))
        axes.ticklabel_format(style="plain", axis="x")
        return

    # The scale is linear below one occurrence, so that items that were never seen have a place.
    once = 1 / model.training.subsets
    observed = model.training.counts * once
    for set_scale in (axes.set_xscale, axes.set_yscale):
        set_scale("symlog", linthresh=once, linscale=0.5)
    x, y = (axes.xaxis.get_transform().transform(values) for values in (observed, modelled))
    shown = _distinct(x, y)
    size = 14 if len(shown) < 1000 else 4
    axes.scatter(observed[shown], modelled[shown], size, alpha=0.6, linewidths=0, rasterized=True)
    low = min(observed.min(), modelled.min()) / 1.5
    limits = (low if low > once else -once / 5), 1.5 * max(observed.max(), modelled.max())
    axes.plot(limits, limits, color="grey", linewidth=0.8, zorder=0)
    ticks = _ticks(max(limits[0], 0), limits[1], once)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_ticks(ticks, [f"{tick:g}" for tick in ticks])
        axis.set_ticks([], minor=True)
    axes.set(xlim=limits, ylim=limits, xlabel="observed share of subsets", ylabel="modelled")

    surprise = np.abs(np.sqrt(observed) - np.sqrt(modelled))  # Roots even out the counts' noise.
    for number, item in enumerate(np.argsort(-surprise)[:_NAMED], start=1):
        label = _short(model.items[item], 24)
        axes.scatter(
            observed[item], modelled[item], 40, "none", edgecolors=f"C{number}", label=f" {label}"
        )  # The space keeps a label with a leading underscore in the legend.
    axes.legend(title="furthest off", loc="best", fontsize="small", title_fontsize="small")


def _distinct(x: Floats, y: Floats) -> Integers:
    """One item for each spot of the panel that holds any."""
    scale = _RESOLUTION / (max(x.max(), y.max()) - min(x.min(), y.min()) or 1)
    columns, rows = (((v - v.min()) * scale).astype(np.int64) for v in (x, y))
    return np.unique(columns * (_RESOLUTION + 1) + rows, return_index=True)[1]


def _ticks(low: float, high: float, once: float) -> list[float]:
    """Round shares between the limits, as plain numbers."""
    steps = (1,) if high > 100 * max(low, once) else (1, 2, 5)
    ticks = [step / 10**power for power in range(13) for step in steps]
    return [tick for tick in ticks if max(low, once) <= tick <= min(high, 1)] + [0.0] * (not low)


def _draw_factors(figure: SubFigure, model: KronDPP) -> None:
    count = len(model.shape)
    columns = min(count, _FACTORS_A_ROW)
    panels = figure.subplots(math.ceil(count / columns), columns, squeeze=False).ravel()
    for axes in panels[count:]:
        axes.remove()
    for number, (axes, factor) in enumerate(zip(panels, model.factors, strict=False), start=1):
        size, shown = len(factor), _correlations(factor)
        # Weak correlations would be invisible on a scale that ends at 1.
        limit = max(np.abs(shown.filled(0)).max(), 0.01)
        image = axes.imshow(
            shown,
            cmap=matplotlib.colormaps["RdBu_r"].with_extremes(bad="grey"),
            vmin=-limit,
            vmax=limit,
            extent=(-0.5, size - 0.5, size - 0.5, -0.5),
            interpolation="nearest",
        )
        axes.set_title(f"Factor {number}: correlations")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(nbins=4, integer=True, min_n_ticks=1))
        figure.colorbar(image, cax=axes.inset_axes((1.04, 0, 0.04, 1)))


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


def _say(axes: Axes, message: str) -> None:
    axes.text(0.5, 0.5, message, ha="center", color="grey", transform=axes.transAxes)
    axes.set_axis_off()


def _short(text: object, width: int) -> str:
    text = printable(text)
    return text if len(text) <= width else f"{text[: width // 2]}…{text[-width // 2 + 1 :]}"
