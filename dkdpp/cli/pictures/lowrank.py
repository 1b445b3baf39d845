"""The panels of a LowRankDPP: which of the common items repel each other."""

import numpy as np
from matplotlib.figure import SubFigure
from scipy.cluster.hierarchy import leaves_list, linkage

from dkdpp.cli.pictures.parts import heat_map, item_text, say
from dkdpp.model import LowRankDPP

_COMMONEST = 1000
"""Pairs are sought among this many items."""
_MAPPED, _PAIRS = 60, 8
_FAINT = 0.01
"""Below this squared correlation, a pair is as common as if its items were independent."""


def draw_repulsion(figure: SubFigure, model: LowRankDPP) -> None:
    """The absolute correlations of the most probable items, and the pairs that repel most."""
    entries = model.diagonal + np.einsum("ij,ij->i", model.features, model.features)
    items = np.argsort(-entries, kind="stable")[: min(_COMMONEST, np.count_nonzero(entries))]
    rows = model.features[items] / np.sqrt(entries[items])[:, None]
    correlations = rows @ rows.T
    np.fill_diagonal(correlations, 0)
    if (correlations**2).max(initial=0) < _FAINT:
        say(figure.subplots(), "No repulsion was found: the common items are all but independent.")
        return
    left, right = figure.subplots(1, 2)
    shown = np.abs(correlations[:_MAPPED, :_MAPPED])  # A row's sign means nothing.
    order = leaves_list(linkage(1 - shown[np.triu_indices(len(shown), 1)].clip(0, 1), "average"))
    heat_map(
        left,
        np.ma.masked_array(shown[np.ix_(order, order)], np.eye(len(shown), dtype=bool)),
        len(shown),
    )
    left.set(title=f"Similarity of the {len(shown)} likeliest items", xticks=[], yticks=[])

    first, second = np.triu_indices(len(items), 1)
    squares = correlations[first, second] ** 2
    best = np.argsort(-squares, kind="stable")[: min(_PAIRS, np.count_nonzero(squares >= _FAINT))]
    pairs = zip(items[first[best]], items[second[best]], strict=True)
    labels = ["\n".join(item_text(model, item, 56) for item in pair) for pair in pairs]
    right.barh(range(len(best)), squares[best], tick_label=labels)
    right.set(title="The pairs that repel most", xlabel="squared correlation", xlim=(0, 1))
    right.tick_params(axis="y", labelsize="small")
    right.invert_yaxis()
