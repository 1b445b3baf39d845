"""What the panels share."""

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes

from dkdpp.cli.output import printable
from dkdpp.model import Model


def line(axes: Axes, points: list, label: str, color: str, alpha: float = 1) -> None:
    if points:
        marker = "." if len(points) <= 30 else ""
        axes.plot(*np.transpose(points), label=label, marker=marker, color=color, alpha=alpha)


def heat_map(axes: Axes, correlations: np.ma.MaskedArray, size: int) -> None:
    """Draw correlations between `size` rows, with masked entries in grey."""
    # Weak correlations would be invisible on a scale that ends at 1.
    limit = max(np.abs(correlations.filled(0)).max(), 0.01)
    image = axes.imshow(
        correlations,
        cmap=matplotlib.colormaps["RdBu_r"].with_extremes(bad="grey"),
        vmin=-limit,
        vmax=limit,
        extent=(-0.5, size - 0.5, size - 0.5, -0.5),
        interpolation="nearest",
    )
    axes.figure.colorbar(image, cax=axes.inset_axes((1.04, 0, 0.04, 1)))


def say(axes: Axes, message: str) -> None:
    axes.text(0.5, 0.5, message, ha="center", color="grey", transform=axes.transAxes)
    axes.set_axis_off()


def item_text(model: Model, item: int, width: int) -> str:
    """An item's label, and its name if it has one, each in about so many characters."""
    label = model.items[item]
    name = " ".join(model.names.get(label, "").split())
    return f"{short(label, width // 2)} ({short(name, width)})" if name else short(label, width)


def short(text: object, width: int) -> str:
    text = printable(text)
    return text if len(text) <= width else f"{text[: width // 2]}…{text[-width // 2 + 1 :]}"
