"""Item labels: their natural order, and the catalogue that numbers them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from contextlib import suppress
from functools import cached_property
from itertools import repeat
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from dkdpp.errors import InputError

Label: TypeAlias = Hashable

_DIGITS = re.compile(r"[0-9]+")


def natural_order(labels: Iterable[Any]) -> list[Any]:
    """Sort labels as people count: numbers, then text with 2 before 10, then tuples.

    >>> natural_order(["a10", "a2", 10, 2])
    [2, 10, 'a2', 'a10']
    """
    labels = list(labels)
    kinds = set(map(type, labels))
    if kinds <= {int}:
        return sorted(labels)
    if kinds == {str} and all(label.isascii() and label.isdigit() for label in labels):
        width = max(map(len, labels))
        if width < 32:
            labels.sort()
            return sorted(labels, key=lambda label: label.zfill(width))
    return sorted(labels, key=_natural_key)


def _natural_key(label: Any) -> tuple[int, Any]:
    if isinstance(label, str):
        return 1, f"{_DIGITS.sub(_length_first, label)}\0{label}"
    if isinstance(label, int | float):
        return 0, label
    if isinstance(label, tuple):
        return 2, tuple(map(_natural_key, label))
    return 3, repr(label)


def _length_first(run: re.Match[str]) -> str:
    digits = run[0].lstrip("0")
    return f"0{chr(min(len(digits), 0xD000) + 1)}{digits}"


class Catalogue:
    """Distinct labels in a fixed order, numbered from 0. A range is never expanded."""

    def __init__(self, labels: Iterable[Label]) -> None:
        if isinstance(labels, str | bytes) or not isinstance(labels, Iterable):
            raise InputError(f"items must be a list of labels, not {labels!r:.60}.")
        if isinstance(labels, set | frozenset):
            labels = natural_order(labels)
        self.labels: list[Any] | range
        if isinstance(labels, range):
            self.labels = labels
            return
        self.labels = [x.item() if isinstance(x, np.generic) else x for x in labels]
        try:
            distinct = set(self.labels)
        except TypeError as error:
            raise InputError(f"Labels must be text, integers or tuples ({error}).") from None
        if len(distinct) < len(self.labels):
            twice = Counter(self.labels).most_common(1)[0][0]
            raise InputError(f"The item {twice!r:.80} is listed twice. List each item once.")
        if any(label is None or label != label for label in distinct):
            raise InputError("An item's label is missing (None or NaN). Name it or remove it.")

    def __len__(self) -> int:
        return len(self.labels)

    def __getstate__(self) -> dict[str, Any]:
        return {"labels": self.labels}

    def numbers(self, labels: Iterable[Label]) -> NDArray[np.int64]:
        """The number of each label. An unknown label is an error."""
        numbers = self._find_all(labels := list(labels))
        if len(numbers) and numbers.min() < 0:
            label = labels[int(numbers.argmin())]
            twin = self._find_twin(label)
            remedy = (
                f"Did you mean {self.labels[twin]!a}? It is written alike, but is another value."
                if twin >= 0
                else "Leave it out, or learn with a catalogue (items) that holds it."
            )
            raise InputError(f"Unknown item {label!r:.80}. {remedy}")
        return numbers

    def find(self, labels: Iterable[Label]) -> NDArray[np.int64]:
        """The number of each label, or -1."""
        return self._find_all(list(labels))

    def match(self, labels: Iterable[Label]) -> NDArray[np.int64]:
        """The number of each label, or -1. Files hold only text, so here "7" meets 7."""
        numbers = self._find_all(labels := list(labels))
        for position in np.flatnonzero(numbers < 0):
            numbers[position] = self._find_twin(labels[position])
        return numbers

    def take(self, numbers: Iterable[int]) -> list[Any]:
        """The labels with these numbers."""
        if isinstance(numbers, np.ndarray):
            numbers = numbers.tolist()
        return [self.labels[number] for number in numbers]

    @cached_property
    def _index(self) -> Mapping[Label, int]:
        return {label: number for number, label in enumerate(self.labels)}

    @cached_property
    def _index_by_text(self) -> Mapping[str, int]:
        """The labels that a file would hold as another value: as text, with accents composed."""
        texts = ((unicodedata.normalize("NFC", str(x)), x) for x in self.labels)
        return {text: number for number, (text, x) in enumerate(texts) if text != x}

    def _find_all(self, labels: list[Any]) -> NDArray[np.int64]:
        if not isinstance(self.labels, range):
            with suppress(TypeError):  # An unhashable label, which `_find` calls unknown.
                return np.fromiter(map(self._index.get, labels, repeat(-1)), np.int64, len(labels))
        return np.fromiter(map(self._find, labels), np.int64, len(labels))

    def _find(self, label: Any) -> int:
        if isinstance(self.labels, range):
            # A range searches item by item for anything but a plain int.
            known = isinstance(label, int | np.integer) and int(label) in self.labels
            return self.labels.index(int(label)) if known else -1
        try:
            return self._index.get(label, -1)
        except TypeError:
            return -1

    def _find_twin(self, label: Any) -> int:
        """Find the label that is written the same way, but for its type or its accents' codes."""
        if not isinstance(label, str):
            return self._find(str(label))
        if not isinstance(self.labels, range):
            text = unicodedata.normalize("NFC", label)
            return self._index.get(text, self._index_by_text.get(text, -1))
        return self._find(int(label)) if re.fullmatch(r"0|-?[1-9][0-9]{0,18}", label) else -1
