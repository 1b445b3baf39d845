"""Finding the texts that a mistyped or partial one may have meant."""

import heapq
import unicodedata
from collections.abc import Iterable
from difflib import SequenceMatcher

import numpy as np

_LONGEST = 120
"""Only so many characters of a text are compared, which bounds the work."""
_PIECES, _SHORTLIST = 10, 60
_ALIKE = 0.65


class Speller:
    """Some texts, compared without regard to case, accents and spacing."""

    def __init__(self, texts: Iterable[str]) -> None:
        self._texts = [_folded(text) for text in texts]
        self._lengths = np.fromiter(map(len, self._texts), np.int64, len(self._texts))

    def nearest(self, text: str, count: int) -> list[int]:
        """The positions of up to `count` texts that resemble this one, best first."""
        if not (wanted := _folded(text)):
            return []
        # Shared pieces make a shortlist, because a full comparison takes some 100 µs.
        width = 1 if len(wanted) <= 4 else 2 if len(wanted) <= 12 else 3
        pieces = [wanted[start : start + width] for start in range(len(wanted) - width + 1)]
        shared = np.zeros(len(self._texts))
        for piece in [wanted, *pieces[:: 1 + len(pieces) // _PIECES]]:
            shared += np.array([piece in other for other in self._texts], bool)
        merit = shared - np.abs(self._lengths - len(wanted)) / _LONGEST
        shortlist = np.argsort(-merit, kind="stable")[:_SHORTLIST].tolist()
        likeness = {position: _likeness(wanted, self._texts[position]) for position in shortlist}
        best = heapq.nlargest(count, likeness, likeness.__getitem__)
        least = 1 if best and likeness[best[0]] == 1 else _ALIKE
        return [position for position in best if likeness[position] >= least]


def _folded(text: str) -> str:
    text = text[:_LONGEST]
    if not text.isascii():
        parts = unicodedata.normalize("NFKD", text)
        text = "".join(part for part in parts if not unicodedata.combining(part))
    return " ".join(text.casefold().split())


def _likeness(wanted: str, other: str) -> float:
    """From 0 to 1: how alike the two are as wholes, or how well the other holds what is wanted."""
    whole = _ratio(wanted, other)
    if (len(wanted) > 2 or not wanted.isascii()) and wanted in other:
        return 0.8 + 0.2 * whole
    if " " not in other:
        return whole
    words = [max(_ratio(word, rival) for rival in other.split()) for word in wanted.split()[:6]]
    return max(whole, 0.8 * sum(words) / len(words) + 0.05 * whole)


def _ratio(first: str, second: str) -> float:
    return SequenceMatcher(None, first, second).ratio()
