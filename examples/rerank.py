"""Re-rank a recommender's best candidates for variety. The catalogue and scores are synthetic.

    python examples/rerank.py OUTPUT_FOLDER

Garments are much alike if they are of one kind, and a little if they are of one colour.
"""

import argparse
from itertools import product
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from dkdpp import KronDPP

KINDS = ["shirt", "jumper", "jacket", "jeans", "skirt", "scarf", "hat", "shoes"]
COLOURS = ["black", "grey", "white", "blue", "green", "yellow", "red", "pink"]


def alike(count: int, similarity: float) -> np.ndarray:
    return (1 - similarity) * np.eye(count) + similarity


def main(output: Path) -> None:
    garments = list(product(KINDS, COLOURS))
    model = KronDPP([alike(len(KINDS), 0.15), alike(len(COLOURS), 0.8)], garments)

    # This customer has looked at shirts and at blue things, and the recommender has noticed.
    scores = np.random.default_rng(0).uniform(0.3, 0.6, model.shape)
    scores[KINDS.index("shirt")] += 0.4
    scores[:, COLOURS.index("blue")] += 0.1
    quality = dict(zip(garments, scores.ravel(), strict=True))
    candidates = sorted(garments, key=quality.get, reverse=True)[:30]
    pages = {
        "Best scores": candidates[:6],
        "Re-ranked": model.select(6, candidates=candidates, quality=quality),
    }

    figure = Figure(figsize=(9, 4.4), layout="constrained")
    for axes, (name, page) in zip(figure.subplots(1, 2), pages.items(), strict=True):
        kinds, mean = len({kind for kind, _ in page}), np.mean([quality[item] for item in page])
        print(f"{name}: {kinds} kinds of garment, mean score {mean:.2f}")
        print("  " + ", ".join(f"{colour} {kind}" for kind, colour in page))
        image = axes.imshow(scores, cmap="Blues")
        for rank, (kind, colour) in enumerate(page, 1):
            badge = {"boxstyle": "circle", "facecolor": "gold"}
            place = COLOURS.index(colour), KINDS.index(kind)
            axes.text(*place, str(rank), ha="center", va="center", bbox=badge)
        axes.set_xticks(range(len(COLOURS)), COLOURS, rotation=45)
        axes.set_yticks(range(len(KINDS)), KINDS)
        axes.set_title(name)
    figure.colorbar(image, ax=figure.axes, label="recommender's score", shrink=0.7)
    output.mkdir(parents=True, exist_ok=True)
    figure.savefig(output / "rerank.png", dpi=100)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("output", type=Path, help="the folder for the picture")
    main(parser.parse_args().output)
