"""Figure 1 (a, b): likelihood against time for Picard, KrK-Picard and Joint-Picard."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dkdpp.model.history import Record
from experiments import command, synthetic

METHODS = {"KrK-Picard": "krk", "Picard": "picard", "Joint-Picard": "joint"}
SUBSETS = 100


@dataclass(frozen=True)
class Panel:
    """One grid. Each of its runs has its own true kernel, data and start."""

    side: int
    sizes: tuple[int, int]
    runs: int
    iterations: tuple[int, int, int]  # For each of METHODS. Joint-Picard gets as long as Picard.


FULL = (Panel(50, (10, 190), 3, (100, 12, 350)), Panel(100, (10, 190), 1, (200, 3, 3500)))
SMALL = (Panel(6, (2, 10), 2, (10, 10, 10)), Panel(12, (5, 25), 1, (10, 10, 10)))


@dataclass(frozen=True)
class Curves:
    """A method's runs, as arrays of shape (runs, iterations), and where they started."""

    seconds: np.ndarray
    values: np.ndarray
    start: float

    def time_to(self, level: float) -> float | None:
        """When the mean curve first reached this likelihood."""
        reached = np.flatnonzero(self.values.mean(axis=0) >= level)
        return float(self.seconds[:, reached[0]].mean()) if len(reached) else None


def measure(panel: Panel) -> dict[str, Curves]:
    shape, starts = (panel.side, panel.side), []
    histories: dict[str, list[list[Record]]] = {name: [] for name in METHODS}
    for seed in range(panel.runs):
        rng = np.random.default_rng([seed, 1])
        data = synthetic.draw_sized(synthetic.uniform_kernel(shape, rng), SUBSETS, panel.sizes, rng)
        synthetic.warm_up(data, shape)
        start = synthetic.fit_from_uniform(data, shape, seed, max_iter=0)
        starts.append(start.log_prob(data).mean())
        for (name, method), count in zip(METHODS.items(), panel.iterations, strict=True):
            command.progress(f"{panel.side} × {panel.side}, run {seed + 1}: {name}")
            model = synthetic.fit_from_uniform(data, shape, seed, method=method, max_iter=count)
            histories[name].append(model.history)
    return {
        name: Curves(
            np.array([[record.seconds for record in history] for history in runs]),
            np.array([[record.log_likelihood for record in history] for history in runs]),
            float(np.mean(starts)),
        )
        for name, runs in histories.items()
    }


def _draw(axes: Axes, side: int, results: dict[str, Curves]) -> None:
    for name, curves in results.items():
        seconds, mean = curves.seconds.mean(axis=0), -curves.values.mean(axis=0)
        spread = curves.values.std(axis=0)
        axes.plot(seconds, mean, marker=".", markersize=4, label=name)
        axes.fill_between(seconds, mean - spread, mean + spread, alpha=0.2)
    axes.axhline(-curves.start, color="grey", linestyle=":", label="start")
    axes.set(title=f"{side} × {side}", xscale="log", yscale="log", xlabel="seconds")
    axes.set_ylabel("negative log-likelihood")


def _rows(side: int, results: dict[str, Curves]) -> list[list[str]]:
    """Each method's progress, and its time to the likelihood of Picard's first and last step."""
    levels = results["Picard"].values.mean(axis=0)[[0, -1]]
    return [
        [
            f"{side} × {side}",
            name,
            *(f"{v:,.0f}".replace("-", "−") for v in (c.start, *c.values.mean(axis=0)[[0, -1]])),
            f"{c.values.shape[1]} in {c.seconds[:, -1].mean():.1f} s",
            *("not reached" if t is None else f"{t:.2f} s" for t in map(c.time_to, levels)),
        ]
        for name, c in results.items()
    ]


def run(out: Path, small: bool) -> dict[int, dict[str, Curves]]:
    results = {panel.side: measure(panel) for panel in (SMALL if small else FULL)}
    figure = Figure(figsize=(2 + 3.5 * len(results), 3.6), layout="constrained")
    for number, (side, curves) in enumerate(results.items(), start=1):
        axes = figure.add_subplot(1, len(results), number)
        _draw(axes, side, curves)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=4)
    command.write_figure(out / "figure1.png", figure)
    header = ["Grid", "Method", "Start", "First", "Last", "Iterations"]
    header += ["Time to Picard's first", "Time to Picard's last"]
    rows = [row for side, curves in results.items() for row in _rows(side, curves)]
    command.write_text(out / "figure1.md", command.table(header, rows))
    return results


if __name__ == "__main__":
    command.main(run, __doc__)
