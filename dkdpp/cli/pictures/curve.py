"""The learning curve."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from dkdpp.cli.pictures.parts import line, say
from dkdpp.learn.counts import independent_log_likelihood
from dkdpp.model.history import Training


def draw_curve(axes: Axes, training: Training | None, nonempty: bool) -> None:
    axes.set_title("Learning curve")
    if training is None or not training.history:
        say(axes, "This model was not learned." if training is None else "No iteration was made.")
        return
    for estimated, label in ((True, "training, estimated from a batch"), (False, "training")):
        points = [
            (r.iteration, r.log_likelihood) for r in training.history if r.estimated == estimated
        ]
        line(axes, points, label, color="C0", alpha=0.3 if estimated else 1)
        if estimated and (window := len(points) // 20) > 1:
            sums = np.cumsum([(0, 0), *points], axis=0)
            means = (sums[window:] - sums[:-window]) / window
            line(axes, list(means), f"mean of {window:,} estimates", color="C0")
    held_out = [(r.iteration, r.validation) for r in training.history if r.validation is not None]
    line(axes, held_out, "held out", color="C1")
    if held_out:
        axes.axvline(training.iteration, color="grey", linestyle=":", label="iteration kept")
    baseline = independent_log_likelihood(training.counts, training.subsets, nonempty)
    axes.axhline(baseline, color="grey", linestyle="--", label="independent items, training")
    axes.set(xlabel="iteration", ylabel="mean log-likelihood", xlim=(0, None))
    axes.xaxis.set_major_locator(MaxNLocator(nbins=6, integer=True))
    axes.ticklabel_format(useOffset=False)
    axes.legend(loc="best")
