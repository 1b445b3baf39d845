"""Find the records of JSON text, a stretch at a time. Numbers stay the text that they were."""

import json
import re
from collections.abc import Iterator
from typing import Literal

import numpy as np

from dkdpp.data.limits import MAX_LINE, MAX_NESTING
from dkdpp.data.text.decoding import TextError

Container = Literal["lines", "array", "object"]
"""What holds the records: nothing, one array, or one object whose keys are passed over."""

_GAP = re.compile(r"[\s\ufeff]*")
_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"?')
_TOO_DEEP = f"nested more than {MAX_NESTING} deep, the limit"
TOO_LONG = (
    f"the record is longer than {MAX_LINE >> 20} MiB, the limit. "
    "Write the subsets as JSON Lines, or as one array"
)
_KEY = re.compile(r'"(?:[^"\\]++|\\.)*+"\s*+:\s*+')


class Numeral(str):
    """A JSON number, as it was written."""


class RecordScanner:
    """Finds the records in successive stretches of text. `at` is how far the last was used.

    The first record is looked for from character `start`. With `typed`, numbers are `Numeral`s.
    """

    def __init__(self, container: Container, start: int, typed: bool = False) -> None:
        self.at = 0
        self._container, self._skip = container, start
        self._expect = "line" if container == "lines" else "record"
        number = Numeral if typed else str
        self._decode = json.JSONDecoder(parse_int=number, parse_float=number).raw_decode

    def records(self, text: str, final: bool) -> Iterator[tuple[int, object]]:
        """Each whole record with its position. Unless the text is `final`, more will follow."""
        self.at, self._skip = self._skip, 0
        closer = "}" if self._container == "object" else "]"
        while (start := _GAP.match(text, self.at).end()) < len(text):  # type: ignore[union-attr]
            if self._expect == "end":
                raise TextError(start, f"text follows the end of the {self._container}")
            if self._expect == "comma":
                if text[start] not in (",", closer):
                    raise TextError(start, "not valid JSON: a comma is missing between records")
                self._expect, self.at = "record" if text[start] == "," else "end", start + 1
                continue
            if (found := self._record(text, start, final)) is None:
                self.at = start
                return
            yield start, found[0]
            self.at = found[1]
            self._expect = "line" if self._expect == "line" else "comma"
        self.at = len(text) - (text.endswith("\r") and not final)
        if final and self._expect in ("record", "comma"):
            problem = f"the {self._container} is never closed: the file is truncated"
            raise TextError(len(text.rstrip()), problem)

    def _record(self, text: str, start: int, final: bool) -> tuple[object, int] | None:
        """The record that starts here and where it ends, or None if it runs past the text."""
        value = start
        if self._container == "object":
            key = _KEY.match(text, start)
            if key is None and (final or text[start] != '"'):
                raise TextError(start, "not valid JSON: a key and a colon should stand here")
            if key is None:
                return None
            value = key.end()
        try:
            record, end = self._decode(text, value)
        except RecursionError:
            raise TextError(start, _TOO_DEEP) from None
        except json.JSONDecodeError as error:
            _check_depth(text, start, error.pos)
            cut_off = error.pos > len(text) - 12 or error.msg.startswith("Unterminated")
            if cut_off and not final:
                return None
            where = start if cut_off or self._expect == "line" else error.pos
            problem = error.msg.removesuffix(" at").removesuffix(" starting")
            remedy = "Mend it, or if this is not JSON pass --format baskets"
            raise TextError(where, f"not valid JSON ({problem}). {remedy}") from None
        if end - start > 2 * MAX_NESTING:
            _check_depth(text, start, end)
        if end - start > MAX_LINE:
            raise TextError(start, TOO_LONG)
        return record, end


def _check_depth(text: str, start: int, end: int) -> None:
    if text.count("[", start, end) + text.count("{", start, end) > MAX_NESTING:
        codes = np.frombuffer(_STRING.sub("", text[start:end]).encode(), np.uint8) | 0x20
        steps = (codes == ord("{")).astype(np.int32) - (codes == ord("}"))
        if steps.cumsum().max(initial=0) > MAX_NESTING:
            raise TextError(start, _TOO_DEEP)
