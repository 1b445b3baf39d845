"""Labels as a Zarr array, keeping their types, and their display names."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dkdpp.errors import InputError
from dkdpp.store.groups import Arrays, Meta
from dkdpp.words import brief

_TEXT = np.dtypes.StringDType()


def encode_labels(labels: Sequence[Any]) -> tuple[Arrays, Meta]:
    """The array "items" and the metadata "labels" that `decode_labels` reads back."""
    if isinstance(labels, range):
        bounds = [labels.start, labels.stop, labels.step]
        return {}, {"labels": {"encoding": "range", "range": bounds}}
    kinds = set(map(type, labels))
    try:
        if kinds <= {str}:
            return {"items": np.array(labels, _TEXT)}, {"labels": {"encoding": "text"}}
        if kinds == {int}:
            return {"items": np.array(labels, np.int64)}, {"labels": {"encoding": "integer"}}
    except (OverflowError, UnicodeError):
        pass  # JSON holds what those arrays cannot.
    texts = [json.dumps(label, default=_plain) for label in labels]
    return {"items": np.array(texts, _TEXT)}, {"labels": {"encoding": "json"}}


def decode_labels(arrays: Arrays, meta: Meta) -> list[Any] | range:
    """The labels that `encode_labels` was given."""
    encoding = meta["labels"]["encoding"]
    if encoding == "range":
        return range(*meta["labels"]["range"])
    labels: list[Any] = arrays["items"].tolist()
    return [_hashable(json.loads(text)) for text in labels] if encoding == "json" else labels


def encode_names(labels: Sequence[Any], names: Mapping[Any, str]) -> tuple[Arrays, Meta]:
    """The arrays "named", of item numbers, and "names", with how the second is encoded."""
    if isinstance(labels, range):
        named = [labels.index(label) for label in names]
    else:
        named = [number for number, label in enumerate(labels) if label in names]
    arrays, meta = encode_labels([names[labels[number]] for number in named])
    return {"named": np.array(named, np.int64), "names": arrays["items"]}, meta["labels"]


def decode_names(labels: Sequence[Any], arrays: Arrays, meta: Meta) -> dict[Any, str]:
    """The names that `encode_names` was given."""
    texts = decode_labels({"items": arrays["names"]}, {"labels": meta})
    named = (labels[number] for number in arrays["named"].tolist())
    return dict(zip(named, map(str, texts), strict=True))


def _plain(label: Any) -> Any:
    if isinstance(label, np.integer | np.floating):
        return label.item()
    raise InputError(
        f"The label {brief(label)} cannot be stored. Use text, numbers, or tuples of those."
    )


def _hashable(value: Any) -> Any:
    return tuple(map(_hashable, value)) if isinstance(value, list) else value
