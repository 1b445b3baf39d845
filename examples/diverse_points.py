"""Draw points on a pixel grid from a DPP, beside as many independent points. All is synthetic.

    python examples/diverse_points.py OUTPUT_FOLDER

A Gaussian kernel on a grid is the Kronecker product of one for the rows and one for the columns,
so a model of 40,000 pixels needs only two 200 × 200 matrices.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.spatial import KDTree

from dkdpp import KronDPP

SIDE, POINTS, WIDTH = 200, 150, 20.0


def spacing(points: np.ndarray) -> float:
    """The mean distance from a point to its nearest neighbour."""
    return KDTree(points).query(points, k=2)[0][:, 1].mean()


def main(output: Path) -> None:
    line = np.arange(SIDE)
    factor = np.exp(-0.5 * (np.subtract.outer(line, line) / WIDTH) ** 2)
    model, rng = KronDPP([factor, factor]), np.random.default_rng(0)
    pixels = {
        "Independent": rng.choice(SIDE**2, POINTS, replace=False),
        "DPP": model.sample(k=POINTS, rng=rng)[0],
    }

    figure = Figure(figsize=(7, 3.85), layout="constrained")
    for axes, (name, drawn) in zip(figure.subplots(1, 2), pixels.items(), strict=True):
        points = np.column_stack(np.divmod(drawn, SIDE))
        print(f"{name}: {spacing(points):.1f} pixels to the nearest neighbour")
        axes.scatter(points[:, 1], points[:, 0], s=14, color="C0" if name == "DPP" else "gray")
        limits = (-4, SIDE + 3)
        axes.set(title=name, xlim=limits, ylim=limits, xticks=[], yticks=[], aspect="equal")
    output.mkdir(parents=True, exist_ok=True)
    figure.savefig(output / "diverse.png", dpi=100)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("output", type=Path, help="the folder for the picture")
    main(parser.parse_args().output)
