"""How a model shows itself in a notebook."""

from collections.abc import Sequence
from html import escape

from dkdpp.labels import Label
from dkdpp.model.history import Training

_LABELS_SHOWN = 6
_LABEL_WIDTH = 40


def model_html(
    shape: Sequence[int], items: Sequence[Label], nonempty: bool, training: Training | None
) -> str:
    """A small table about a model, from facts that need no eigendecomposition."""
    labels = [repr(label) for label in items[:_LABELS_SHOWN]]
    labels = [text if len(text) <= _LABEL_WIDTH else text[:_LABEL_WIDTH] + "…" for text in labels]
    if len(items) > _LABELS_SHOWN:
        labels.append("…")
    rows = {
        "Factors": " ⊗ ".join(f"{size} × {size}" for size in shape),
        "Items": f"{len(items):,}",
        "Labels": ", ".join(labels),
        "Empty subset": "ruled out" if nonempty else "allowed",
    }
    if training is not None:
        state = "converged" if training.converged else "not converged"
        rows["Training"] = (
            f"{training.subsets:,} subsets, {len(training.history):,} iterations, {state}"
        )
        rows["Mean log-likelihood"] = f"{training.log_likelihood:.4f}"
    cells = "".join(
        f'<tr><th style="text-align:left">{name}</th>'
        f'<td style="text-align:left"><code>{escape(text)}</code></td></tr>'
        for name, text in rows.items()
    )
    # The classes and <code> keep MathJax away from dollar signs in labels.
    return f'<table class="tex2jax_ignore mathjax_ignore"><caption>KronDPP</caption>{cells}</table>'
