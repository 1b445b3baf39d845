"""Figure 1 (c): stochastic KrK-Picard on 100 × 500 items, with subsets of about 1,000."""

import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import dkdpp
from benchmarks.harness import Usage, measure_process
from experiments import command, synthetic


@dataclass(frozen=True)
class Setting:
    shape: tuple[int, int]
    ranks: tuple[int, int]
    subsets: int
    held_out: int
    steps: tuple[int, ...]  # Where the likelihood is measured.


FULL = Setting((100, 500), (20, 50), 50, 10, (0, 1, 2, 3, 5, 10, 20, 100))
SMALL = Setting((10, 50), (4, 5), 20, 10, (0, 1, 2, 3, 5, 30))


@dataclass(frozen=True)
class Result:
    values: dict[int, float]  # The mean log-likelihood of the held-out subsets, by step.
    usage: Usage

    def share(self, step: int) -> float:
        """The part of the whole run's gain that it had made by this step."""
        first, *_, last = self.values.values()
        return (self.values[step] - first) / (last - first)


def fit_by_command(data: synthetic.Rows, setting: Setting) -> tuple[dkdpp.KronDPP, Usage]:
    """The whole run, in a process of its own so that its memory can be measured."""
    height, width = setting.shape
    with tempfile.TemporaryDirectory() as folder:
        subsets, items, store = (Path(folder, name) for name in ("data.dat", "items", "model"))
        subsets.write_text("".join(f"{' '.join(map(str, row))}\n" for row in data))
        items.write_text("".join(f"{item}\n" for item in range(height * width)))
        flags = f"--shape {height}x{width} --layout order --init uniform --batch-size 1 --seed 0"
        flags += f" --tol 0 --max-iter {setting.steps[-1]}"
        fit = [sys.executable, "-m", "dkdpp", "fit", subsets, "--items", items, "-o", store]
        usage = measure_process([*fit, *flags.split()])
        return dkdpp.load(store), usage


def _figure(result: Result, truth: float) -> Figure:
    figure = Figure(figsize=(5, 3.2), layout="constrained")
    axes = figure.subplots()
    steps = list(result.values)
    axes.plot(steps, [-value for value in result.values.values()], marker="o", label="learned")
    axes.axhline(-truth, color="grey", linestyle=":", label="true kernel")
    axes.set_xscale("symlog", linthresh=3)
    axes.set_xticks(steps, map(str, steps))
    axes.set_xticks([], minor=True)
    axes.set_xlim(-0.3, 1.3 * steps[-1])
    axes.set(xlabel="steps of one subset", ylabel="held-out negative log-likelihood", yscale="log")
    axes.legend()
    return figure


def run(out: Path, small: bool) -> Result:
    setting, rng = SMALL if small else FULL, np.random.default_rng([0, 1])
    truth = synthetic.uniform_kernel(setting.shape, rng, setting.ranks)
    command.progress("Drawing subsets")
    data, test = truth.sample(setting.subsets, rng=rng), truth.sample(setting.held_out, rng=rng)
    command.progress("Fitting")
    # A seeded run that is cut short is the beginning of the whole run.
    models = {
        step: synthetic.fit_from_uniform(data, setting.shape, 0, batch_size=1, max_iter=step)
        for step in setting.steps[:-1]
    }
    models[setting.steps[-1]], usage = fit_by_command(data, setting)
    values = {step: dkdpp.score(model, test).log_likelihood for step, model in models.items()}
    result, best = Result(values, usage), float(truth.log_prob(test).mean())

    command.write_figure(out / "large.png", _figure(result, best))
    rows = [
        ["Held-out log-likelihood", *(f"{v:,.0f}".replace("-", "−") for v in values.values())],
        ["Share of the gain", *(f"{result.share(step):.1%}" for step in values)],
    ]
    summary = (
        f"Subsets hold {np.mean([len(row) for row in data]):.0f} items on average, and the true "
        f"kernel scores {best:,.0f}. `dkdpp fit` made {setting.steps[-1]} steps in "
        f"{usage.seconds:.1f} s from start to exit, and peaked at {usage.peak_bytes / 1e6:.0f} MB."
    )
    command.write_text(out / "large.md", command.table(["Step", *map(str, values)], rows), summary)
    return result


if __name__ == "__main__":
    command.main(run, __doc__)
