"""A model as the arrays and metadata of a snapshot."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dkdpp.kernels.base import Parameters
from dkdpp.model.history import Record, Training
from dkdpp.store.groups import Arrays, Meta
from dkdpp.store.labels import decode_labels, decode_names, encode_labels, encode_names
from dkdpp.store.place import Place
from dkdpp.store.snapshots import Writer, check_model_output, read_latest

_COLUMNS: dict[str, Any] = {
    "iteration": int,
    "log_likelihood": float,
    "passes": float,
    "seconds": float,
    "step": float,
    "shortened": bool,
    "estimated": bool,
    "validation": float,
}
_SUMMARY = ("subsets", "method", "converged", "iteration", "log_likelihood")
_NOTES = ("chosen", "trial", "data_digest")
"""These stand beside the summary, in which the first release allows no other key."""


@dataclass(frozen=True)
class Saved:
    """All that a store keeps of a model."""

    kind: str
    parameters: Parameters
    items: Sequence[Any]
    nonempty: bool
    training: Training | None
    names: Mapping[Any, str] = field(default_factory=dict)

    @property
    def format_version(self) -> int:
        """The lowest version that holds this model, so that older releases read what they can."""
        return 1 if self.kind == "kronecker" and not self.names else 2


def write_model(path: str | os.PathLike[str], saved: Saved, *, overwrite: bool) -> None:
    """Write a store that holds this model alone."""
    place = Place(path)
    check_model_output(place, overwrite)
    writer = Writer(place, overwrite=overwrite)
    writer.commit(*encode_model(saved), version=saved.format_version)
    writer.release()


def read_model(path: str | os.PathLike[str]) -> Saved:
    """Read the store's newest whole model."""
    snapshot = read_latest(Place(path))
    return decode_model(snapshot.arrays, snapshot.meta)


def encode_model(saved: Saved) -> tuple[Arrays, Meta]:
    arrays, meta = encode_labels(saved.items)
    arrays |= saved.parameters
    if saved.names:
        named_arrays, meta["names"] = encode_names(saved.items, saved.names)
        arrays |= named_arrays
    meta |= {"model": saved.kind, "parameters": list(saved.parameters), "nonempty": saved.nonempty}
    if saved.format_version == 1:  # Its readers count the factors by their shape.
        meta["shape"] = [len(factor) for factor in saved.parameters.values()]
    if training := saved.training:
        rows = [[getattr(record, column) for column in _COLUMNS] for record in training.history]
        arrays["history"] = np.array(rows, np.float64).reshape(-1, len(_COLUMNS))  # None is NaN.
        arrays["counts"] = training.counts
        meta["history_columns"] = list(_COLUMNS)
        meta["training"] = {name: getattr(training, name) for name in _SUMMARY}
        meta |= {name: getattr(training, name) for name in _NOTES}
    return arrays, meta


def decode_model(arrays: Arrays, meta: Meta) -> Saved:
    training = None
    if "training" in meta:
        history = [_record(meta["history_columns"], row) for row in arrays["history"].tolist()]
        notes: Meta = {name: meta.get(name) for name in _NOTES}
        notes["trial"] = notes["trial"] and tuple(notes["trial"])
        training = Training(counts=arrays["counts"], history=history, **meta["training"], **notes)
    # The first stores name neither their model nor its parameters: they are Kronecker factors.
    names = meta.get("parameters") or [f"factor_{k}" for k in range(len(meta["shape"]))]
    kind, parameters = meta.get("model", "kronecker"), {name: arrays[name] for name in names}
    items = decode_labels(arrays, meta)
    shown = decode_names(items, arrays, meta["names"]) if "names" in meta else {}
    return Saved(kind, parameters, items, meta["nonempty"], training, shown)


def _record(columns: list[str], row: list[float]) -> Record:
    pairs = zip(columns, row, strict=True)
    return Record(**{name: _COLUMNS[name](value) for name, value in pairs if not math.isnan(value)})
