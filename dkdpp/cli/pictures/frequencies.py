"""How often the model expects each item, against how often it was seen."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from dkdpp.cli.pictures.parts import item_text, line, say
from dkdpp.model import KronDPP, Model
from dkdpp.numeric.arrays import Floats, Integers

_RESOLUTION = 600
"""Items that agree to one part in this many on both axes are drawn as one point."""
_NAMED = 3
_MAX_CELLS = 25_000_000
"""Frequencies take several arrays of this many numbers."""


def draw_frequencies(axes: Axes, model: Model) -> None:
    axes.set_title("Item frequencies")
    if (math.prod(model.shape) if isinstance(model, KronDPP) else len(model.items)) > _MAX_CELLS:
        say(axes, f"Left out for a grid of more than {_MAX_CELLS:,} cells.")
        return
    modelled = model.marginals()
    if model.training is None:
        ranks = np.unique(np.geomspace(1, len(modelled), 4 * _RESOLUTION).round().astype(int))
        points = np.column_stack([ranks, np.sort(modelled)[-ranks]])
        line(axes, list(points), "modelled", color="C0")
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
        label = item_text(model, item, 24)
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
