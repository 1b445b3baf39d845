"""The table of formats: how each is recognised, and what reads it.

docs/input.md lists the same table, and a test holds the two together. The first format that
recognises a file reads it. A name such as .csv never counts.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from importlib import import_module
from typing import NamedTuple
from urllib.parse import unquote

from dkdpp.data.files import File
from dkdpp.data.formats import arff, matrix_market, spmf, workbook
from dkdpp.data.formats.blocks import Reader
from dkdpp.data.formats.delimited.layout import open_delimited
from dkdpp.data.formats.delimited.neighbours import reconcile
from dkdpp.data.formats.jsonfile.layout import is_json, open_json
from dkdpp.data.options import ReadOptions
from dkdpp.data.text.decoding import Text, open_text
from dkdpp.errors import InputError


class Candidate:
    """A file of unknown format: its first bytes and, if a format asks for them, its first lines."""

    def __init__(self, file: File, options: ReadOptions) -> None:
        self.file, self.options = file, options
        with file.open() as stream:
            self._magic = stream.read(512)

    def starts_with(self, pattern: bytes) -> bool:
        """Whether the first bytes match a regular expression."""
        return bool(re.match(pattern, self._magic, re.DOTALL))

    @cached_property
    def text(self) -> Text:
        """The file as text, if it is no binary."""
        for pattern, advice in _UNREAD.items():
            if self.starts_with(pattern):
                raise InputError(f"{self.file.name} is {advice}.")
        return open_text(self.file, self.options.encoding)

    @cached_property
    def head(self) -> bytes:
        """The first lines, as UTF-8."""
        return self.text.head()


class Format(NamedTuple):
    """A format's name in the docs, the test for it, and the readers of a file that passes."""

    name: str
    recognises: Callable[[Candidate], bool]
    open: Callable[[Candidate], Sequence[Reader]]


def _text_format(
    name: str,
    recognises: Callable[[bytes], bool],
    open: Callable[[Text, bytes, ReadOptions], Reader],
    forms: Sequence[str] = ("auto", "long", "onehot"),
) -> Format:
    """A format of text. Unless --format is one of `forms`, the text is taken for delimited."""
    return Format(
        name,
        lambda c: c.options.format in forms and recognises(c.head),
        lambda c: [open(c.text, c.head, c.options)],
    )


def _columnar(opener: str) -> Callable[[Candidate], Sequence[Reader]]:
    module = "dkdpp.data.formats.columnar"  # PyArrow's Parquet is slow to import.
    return lambda c: [getattr(import_module(module), opener)(c.file, c.options)]


def _is_json(candidate: Candidate) -> bool:
    options = candidate.options
    may_be = options.format in ("auto", "long") and options.sep is None
    return options.format == "json" or (may_be and is_json(candidate.head))


FORMATS = (
    Format(
        "Parquet",
        lambda c: c.starts_with(rb"PAR1[\x15\x00]") or c.options.format == "parquet",
        _columnar("open_parquet"),
    ),
    Format(
        "Feather",
        lambda c: c.starts_with(rb"ARROW1\x00|\xff{4}...\x00"),
        _columnar("open_feather"),
    ),
    Format(
        "Workbook",
        lambda c: c.starts_with(rb"PK\x03\x04|\xd0\xcf\x11\xe0"),
        lambda c: workbook.open_sheets(c.file, c.options),
    ),
    Format("JSON", _is_json, lambda c: [open_json(c.text, c.head, c.options)]),
    _text_format("Matrix Market", matrix_market.is_matrix, matrix_market.open_matrix),
    _text_format("ARFF", arff.is_arff, arff.open_arff),
    _text_format("SPMF", spmf.is_spmf, spmf.open_spmf, forms=["auto"]),
    Format("Delimited text", lambda c: True, lambda c: [open_delimited(c.text, c.head, c.options)]),
)

_UNREAD = {
    rb"%PDF-": "a PDF document. Export the data as CSV",
    rb"SQLite format 3\x00": "an SQLite database. Export a table as CSV or Parquet",
    rb".{8}DUCK.\x00\x00": "a DuckDB database. Export a table, or pass a relation in Python",
    rb"FEA1\x00": "Feather of version 1. Save it again, or as Parquet",
    rb"\x93NUMPY": "a NumPy array. Load it in Python: fit takes a 0/1 matrix, and "
    "dkdpp.LowRankDPP and dkdpp.diversify take embeddings",
    rb"\x80[\x04\x05]\x95": "a pickle. Load it in Python, and pass the object",
    rb"RD[XA][23]\n|X\n\x00\x00\x00[\x02\x03]": "an R data file. Export the data as CSV",
    rb".{257}ustar[\x00 ]": "a tar archive. Unpack it first",
    rb"(?i)\s*<(!doctype html|html|\?xml)": "HTML or XML. Export the data as CSV or JSON",
}
"""Formats that are refused by name."""


def open_readers(files: Sequence[File], options: ReadOptions) -> list[Reader]:
    """The readers of these files: one for each, or for each chosen sheet of a workbook."""
    readers = [reader for file in files for reader in open_file(file, options)]
    if options.sheet and not any("sheet" in reader.describe() for reader in readers):
        raise InputError(f"{files[0].name} is no workbook, so it has no sheets. Leave out --sheet.")
    return reconcile(readers)


def open_file(file: File, options: ReadOptions) -> Sequence[Reader]:
    """The readers that the first format to recognise the file gives."""
    candidate = Candidate(file, replace(options, partition=_partition(file)))
    return next(format for format in FORMATS if format.recognises(candidate)).open(candidate)


def _partition(file: File) -> tuple[tuple[str, str], ...]:
    """The columns that Hive and Spark keep in the names of folders, such as shop=north."""
    folders = re.split(r"[/\\]", file.member or file.url or "")[:-1]
    pairs = (folder.split("=", 1) for folder in folders if "=" in folder)
    return tuple(
        (unquote(column), "" if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value))
        for column, value in pairs
    )
