"""Choose a reader for each file, and say how they were understood."""

import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence, Set
from dataclasses import replace
from typing import Any

from dkdpp.data.detect.separators import MARKS
from dkdpp.data.files import File
from dkdpp.data.formats.blocks import Reader
from dkdpp.data.formats.delimited import Delimited
from dkdpp.data.formats.jsonfile import is_json, open_json
from dkdpp.data.formats.sniff import sniff
from dkdpp.data.options import Options
from dkdpp.data.text.decoding import WESTERN, open_text
from dkdpp.data.text.fields import split
from dkdpp.errors import DkdppWarning, InputError

_JOINTS = re.compile(f"[{MARKS}\n]")


def open_readers(files: Sequence[File], options: Options) -> list[Reader]:
    """A reader for each file, chosen by content."""
    readers = [open_reader(file, options) for file in files]
    headers = {r.header for r in readers if isinstance(r, Delimited) and r.form == "onehot"}
    readers = [_past_header(reader, headers) for reader in readers] if headers else readers
    # A day's file may hold only the line "whole milk". Its neighbours show that it is one label.
    baskets = [r for r in readers if isinstance(r, Delimited) and r.form == "baskets"]
    if unsure := {reader.file.name for reader in baskets if reader.assumed_sep}:
        marked = [reader for reader in baskets if reader.sep in MARKS][:10]
        samples = (split(reader.text.head(), reader.sep).rows(5000) for reader in marked)
        if known := {label for rows in samples for row in rows for label in row}:
            readers = [
                open_reader(r.file, options, known) if r.file.name in unsure else r for r in readers
            ]
    return readers


def _past_header(reader: Reader, headers: Set[tuple[str, ...]]) -> Reader:
    """A day with no sales leaves a one-hot file with only the header, which is no basket."""
    if isinstance(reader, Delimited) and reader.form == "baskets":
        head = reader.text.head()
        rows = [tuple(row) for row in split(head, reader.sep).rows(50) if any(row)]
        if len(rows) == 1 and rows[0] in headers:
            return replace(
                reader, form="onehot", header=rows[0], width=len(rows[0]), skip=len(head)
            )
    return reader


def open_reader(file: File, options: Options, known: Set[str] = frozenset()) -> Reader:
    """The reader for one file."""
    with file.open() as stream:
        magic = stream.read(5)
    if magic in (b"PAR1\x15", b"PAR1\x00") or options.format == "parquet":
        from dkdpp.data.formats.parquet import open_parquet  # PyArrow's Parquet is slow to import.

        if not magic.startswith(b"PAR1"):
            raise InputError(f"{file.name} is not a Parquet file. Leave --format out.")
        return open_parquet(file, options)
    text = open_text(file, options.encoding)
    head = text.head()
    may_be_json = options.format in ("auto", "long") and options.sep is None
    if options.format == "json" or (may_be_json and is_json(head)):
        return open_json(text, head, options)
    return sniff(text, head, options, known)


def describe(readers: Sequence[Reader], notes: Counter[str], labels: list[str]) -> dict[str, Any]:
    """How the files were understood. Warns of whatever was guessed or left out."""
    values: dict[str, dict[Any, None]] = {}
    if empty := [reader.file.name for reader in readers if not reader.file.size and readers[1:]]:
        notes[f"Empty files, such as {empty[0]}, were skipped"] = len(empty)
    for reader in (reader for reader in readers if reader.file.size or not empty):
        packed = {"compression": reader.file.compression} if reader.file.compression else {}
        for key, value in (reader.describe() | packed).items():
            values.setdefault(key, {})[value] = None
    if WESTERN in notes:
        values["encoding"] = {"cp1252": None}
    reading: dict[str, Any] = {
        key: next(iter(seen)) if len(seen) == 1 else ", ".join(map(str, seen))
        for key, seen in values.items()
    }
    reading["files"] = len(readers)
    if len(values.get("format", ())) > 1:
        notes[f"The files are of several forms ({reading['format']}); check that all are data"] = 0
    for first, second in _look_alikes(labels):
        if first.lower() == second.lower():  # Product codes often do, so this is no warning.
            reading.setdefault("differ_in_case", f"{first!r} and {second!r}, for example")
        else:
            notes[
                f"Labels such as {first!r} and {second!r} look alike, but are different items"
            ] = 0
            break
    if joined := next(_joined(labels), None):
        notes[
            f"Labels such as {joined[:60]!r} seem to be several; check the separators and quotes"
        ] = 0
    if notes:
        reading["notes"] = [note + (f" ({n:,})" if n else "") for note, n in sorted(notes.items())]
    for note in reading.get("notes", []):
        warnings.warn(f"{name_files(readers)}: {note}.", DkdppWarning, stacklevel=2)
    return reading


def _look_alikes(labels: list[str]) -> Iterator[tuple[str, str]]:
    """Pairs of labels that differ only in case, width, spacing, or a final "." or ".0"."""
    if "".join(labels).isdecimal() and all(map(str.isascii, labels)):
        return
    seen: dict[str, str] = {}
    for label in labels:
        key = " ".join(unicodedata.normalize("NFKC", label).lower().split())
        if (first := seen.setdefault(key.removesuffix(".0").removesuffix("."), label)) != label:
            yield first, label


def _joined(labels: list[str]) -> Iterator[str]:
    """Labels made of other labels, as a stray quote or a second separator leaves them."""
    if _JOINTS.search("".join(labels)):
        known = set(labels)
        for label in filter(_JOINTS.search, labels):
            if sum(part in known for part in _JOINTS.split(label)) > 1:
                yield label


def name_files(readers: Sequence[Reader]) -> str:
    """The files, for a message."""
    more = f" and {len(readers) - 1:,} more" if len(readers) > 1 else ""
    return readers[0].file.name + more
