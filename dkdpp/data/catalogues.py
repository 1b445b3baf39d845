"""Read the small files that describe items: a label a line, or a label and its name."""

import json
import os
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from itertools import pairwise

from dkdpp.data.detect.headers import MAX_TITLE, likely_columns
from dkdpp.data.detect.separators import MARKS, bare_lines
from dkdpp.data.files import find_files
from dkdpp.data.formats.table import Candidate
from dkdpp.data.options import ReadOptions, check_encoding, loosen
from dkdpp.data.subsets import commonest_names
from dkdpp.data.text.decoding import Text, TextError, normalise
from dkdpp.data.text.fields import NO_SEP, OPEN_QUOTE, split
from dkdpp.errors import DkdppWarning, InputError

Path = str | os.PathLike[str]
_Parse = Callable[[Text, bytes, Counter[str]], list[list[str]]]

_CODE_AND_SPACE = re.compile(rb"(?=[^\s,;|:]*\d)[^\s,;|:]++ +[^\s,;|]")
_NAME_COLUMN = re.compile(r"(item|product|display)?(name|title|desc|description)")


def read_labels(path: Path, encoding: str | None = None, *, allow_none: bool = False) -> list[str]:
    """The labels in a file with one a line, decoded and trimmed as those of data are."""
    labels = [label for (label,) in _read(path, encoding, _rows) if label]
    if not (labels or allow_none):
        raise InputError(f"{path} holds no labels. Write one label a line.")
    return labels


def read_names(path: Path, encoding: str | None = None) -> dict[str, str]:
    """The display name of each label in a file.

    A line holds a label and a name, as CSV or TSV with or without a header, or separated by the
    first space. One JSON object will do too. A label with several names gets its commonest.
    """
    pairs = Counter(
        (label, name) for label, name in _read(path, encoding, _pairs) if label and name
    )
    if not pairs:
        raise InputError(f"{path} holds no names. Write a label, a comma and a name on each line.")
    return commonest_names(pairs)


def _read(path: Path, encoding: str | None, parse: _Parse) -> Iterator[list[str]]:
    options, notes = ReadOptions(encoding=check_encoding(encoding)), Counter[str]()
    with ExitStack() as stack:
        for file in find_files([os.fspath(path)], stack):
            text = Candidate(file, options).text
            data = b"".join(text.lines())
            try:
                yield from parse(text, data, notes)
            except TextError as fault:
                raise text.located(fault, data) from None
    for note in notes:
        warnings.warn(f"{path}: {note}.", DkdppWarning, stacklevel=2)


def _rows(text: Text, data: bytes, notes: Counter[str], sep: str = NO_SEP) -> list[list[str]]:
    fields = split(data, sep)
    if fields.open_quote is not None:
        raise TextError(fields.open_quote, OPEN_QUOTE)
    labels, codes = fields.labels(text, notes)
    texts = [*labels.to_pylist(), ""]
    cells = [texts[code] for code in codes.tolist()]
    return [cells[start:stop] for start, stop in pairwise(fields.offsets.tolist())]


def _pairs(text: Text, data: bytes, notes: Counter[str]) -> list[list[str]]:
    """A label and a name for each line."""
    if re.match(rb'\s*\{\s*"', data):
        return _json_pairs(text.decode(data, notes))
    sep = _separator(data)
    if sep is None:
        lines = (normalise(text.decode(line, notes)).split(None, 1) for line in data.splitlines())
        return [[words[0], words[1].strip()] for words in lines if len(words) == 2]
    rows = [row for row in _rows(text, data, notes, sep) if len(row) > 1 and any(row)]
    header = next(
        (n for n, row in enumerate(rows[:MAX_TITLE]) if _name_column(row) is not None), None
    )
    if header is None:
        label, name, width = 0, 1, min(map(len, rows), default=2)
    else:
        top, rows = rows[header], rows[header + 1 :]
        name, width = _name_column(top) or 0, len(top)
        others = ["" if n == name else cell for n, cell in enumerate(top)]
        label = next((n for n in likely_columns(others)[::-1] if n is not None), int(name == 0))
    # The last column may hold the separator without quotes, as in "7,salt, fine".
    joint, stop = sep + " " * (sep in ",;"), None if name == width - 1 else name + 1
    return [[row[label], joint.join(filter(None, row[name:stop]))] for row in rows if row[label:]]


def _name_column(row: list[str]) -> int | None:
    """The column of names, if this row is a header. No header holds a number."""
    named = (n for n, cell in enumerate(row) if _NAME_COLUMN.fullmatch(loosen(cell)))
    return None if any(map(str.isdigit, row)) else next(named, None)


def _separator(data: bytes) -> str | None:
    """The first separator that most lines have. None where a number and a space come first."""
    lines = bare_lines(data[: 1 << 18])
    common = [m for m in ("::", *MARKS) if 2 * sum(m.encode() in x for x in lines) > len(lines)]
    is_spaced = 5 * sum(bool(_CODE_AND_SPACE.match(line)) for line in lines) > 4 * len(lines)
    if not common or (is_spaced and "\t" not in common):
        return None
    line = next((x for x in lines if all(m.encode() in x for m in common)), lines[0])
    return "\t" if "\t" in common else min(common, key=lambda mark: line.find(mark.encode()))


def _json_pairs(content: str) -> list[list[str]]:
    try:
        names = json.loads(content, parse_int=str, parse_float=str)
    except (ValueError, RecursionError):
        names = {"": None}
    if not all(isinstance(name, str) for name in names.values()):
        raise TextError(0, "names in JSON must be one object, with a name for each label")
    return [[normalise(label), name] for label, name in names.items()]
