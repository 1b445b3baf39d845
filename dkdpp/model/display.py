"""How a model shows itself in a notebook."""

from collections.abc import Mapping
from html import escape
from typing import Any

from dkdpp.model.storage import Saved
from dkdpp.words import counted

_LABELS_SHOWN = 6
_LABEL_WIDTH = 60


def structure_texts(structure: Mapping[str, Any]) -> dict[str, str]:
    """A model's structure in words: a shape as 2x3, and a number with its thousands marked."""
    return {
        name: "x".join(map(str, value)) if isinstance(value, list) else f"{value:,}"
        for name, value in structure.items()
    }


def model_html(title: str, structure: Mapping[str, Any], saved: Saved) -> str:
    """A small table about a model, from facts that need no eigendecomposition."""
    items, nonempty, training = saved.items, saved.nonempty, saved.training
    labels = [
        repr(label) + (f" ({saved.names[label]!r})" if label in saved.names else "")
        for label in items[:_LABELS_SHOWN]
    ]
    labels = [text if len(text) <= _LABEL_WIDTH else text[:_LABEL_WIDTH] + "…" for text in labels]
    if len(items) > _LABELS_SHOWN:
        labels.append("…")
    rows = {
        **{name.capitalize(): text for name, text in structure_texts(structure).items()},
        "Items": f"{len(items):,}",
        "Labels": ", ".join(labels),
        "Empty subset": "ruled out" if nonempty else "allowed",
    }
    if training is not None:
        state = "converged" if training.converged else "not converged"
        iterations = counted(len(training.history), "iteration")
        rows["Training"] = f"{counted(training.subsets, 'subset')}, {iterations}, {state}"
        rows["Mean log-likelihood"] = f"{training.log_likelihood:.4f}"
    cells = "".join(
        f'<tr><th style="text-align:left">{name}</th>'
        f'<td style="text-align:left"><code>{escape(text)}</code></td></tr>'
        for name, text in rows.items()
    )
    # The classes and <code> keep MathJax away from dollar signs in labels.
    return f'<table class="tex2jax_ignore mathjax_ignore"><caption>{title}</caption>{cells}</table>'
