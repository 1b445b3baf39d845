"""Draw synthetic subsets from known factors, learn from them, and compare the two models.

    python examples/recover_factors.py OUTPUT_FOLDER

Data cannot tell how the scale is shared between the factors, nor L from D L D for a diagonal D
of ±1. So the comparison is of each factor's absolute correlations.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import dkdpp


def correlations(factor: np.ndarray) -> np.ndarray:
    scales = np.sqrt(factor.diagonal())
    return np.abs(factor / np.outer(scales, scales))


def main(output: Path) -> None:
    chain = 0.8 ** np.abs(np.subtract.outer(np.arange(8), np.arange(8)))
    pairs = np.kron(np.eye(3), [[1, 0.85], [0.85, 1]])
    truth = dkdpp.KronDPP([0.4 * chain, pairs])
    training, held_out = truth.sample(10_000, rng=0), truth.sample(2_000, rng=1)
    learned = dkdpp.fit(training, shape=truth.shape, items=truth.items, layout="order", rng=0)

    figure = Figure(figsize=(6.4, 5.6), layout="constrained")
    models = {"True": truth, "Learned": learned}
    for column, (name, model) in zip(figure.subplots(2, 2).T, models.items(), strict=True):
        print(f"{name}: {model.log_prob(held_out).mean():.3f} held-out log-likelihood")
        for number, (axes, factor) in enumerate(zip(column, model.factors, strict=True), 1):
            image = axes.imshow(correlations(factor), vmin=0, vmax=1, cmap="Blues")
            axes.set(title=f"{name} factor {number}", xticks=[], yticks=[])
    figure.colorbar(image, ax=figure.axes, label="absolute correlation", shrink=0.6)
    output.mkdir(parents=True, exist_ok=True)
    figure.savefig(output / "recovered.png", dpi=100)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("output", type=Path, help="the folder for the picture")
    main(parser.parse_args().output)
