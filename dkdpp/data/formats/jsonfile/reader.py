"""Read JSON whose layout is known, a record at a time."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from dkdpp.data.detect.flags import are_flag_rows
from dkdpp.data.files import File
from dkdpp.data.formats.blocks import (
    NO_ITEM,
    Coded,
    Description,
    FileRange,
    SubsetBlock,
    long_block,
    unite,
)
from dkdpp.data.formats.jsonfile.fields import RecordFields
from dkdpp.data.limits import MAX_LINE
from dkdpp.data.options import (
    ReadOptions,
)
from dkdpp.data.shards import offsets_of
from dkdpp.data.shards.rows import row_subsets
from dkdpp.data.text.decoding import Text, TextError, count_lines, normalise
from dkdpp.data.text.records import TOO_LONG, Container, RecordScanner


@dataclass(frozen=True)
class Json:
    """A JSON file, whose first record is at or after character `start`."""

    text: Text
    options: ReadOptions
    container: Container
    start: int = 0
    splittable: bool = False
    header: tuple[str, ...] = ()  # The names of a list's positions, from the first record.
    notes: tuple[str, ...] = ()

    @property
    def file(self) -> File:
        return self.text.file

    def describe(self) -> Description:
        options = self.options
        named = {
            "group": " + ".join(map(str, options.group)) or None,
            "item": options.item,
            "name": options.name,
        }
        return {
            "format": f"json {self.container}",
            **{key: str(name) for key, name in named.items() if name is not None},
            "encoding": self.text.encoding or "utf-8",
        }

    def pieces(self) -> list[FileRange]:
        ranges = self.text.ranges() if self.splittable else [(0, None)]
        return [FileRange(self, start, stop) for start, stop in ranges]

    def blocks(self, piece: FileRange) -> Iterator[SubsetBlock]:
        scanner, line, data = RecordScanner(self.container, self.start), piece.line, b""
        chunks = self.text.read(piece.start, piece.stop)
        chunk = next(chunks, None)
        while chunk is not None:
            data, chunk = data + chunk, next(chunks, None)
            notes: Counter[str] = Counter()
            # A chunk may end inside a character, but not just after an ASCII one.
            end = len(data if chunk is None else data.rstrip(bytes(range(128, 256))))
            try:
                content = self.text.decode(data[:end], notes)
            except TextError as fault:
                raise self.text.located(fault, data, line) from None
            try:
                block = self._block(scanner.records(content, chunk is None), notes)
            except TextError as fault:
                above = count_lines(content[: fault.position].encode())
                raise self.text.error(line + above, fault.problem) from None
            lines = count_lines(content[: scanner.at].encode())
            yield replace(block, notes=notes, lines=lines)
            data, line = content[scanner.at :].encode() + data[end:], line + lines
            if len(data) > MAX_LINE:
                raise self.text.error(line, TOO_LONG)

    def _block(self, records: Iterator[tuple[int, Any]], notes: Counter[str]) -> SubsetBlock:
        options, fields = self.options, RecordFields(self.options, self.header)
        starts, sizes, flat, cells = [], [], [], []
        for start, record in records:
            try:
                for subset, others in fields.rows(record):
                    starts.append(start)
                    sizes.append(len(subset))
                    flat += subset
                    cells += others
            except ValueError as error:
                raise TextError(start, str(error)) from None
        offsets = offsets_of(np.array(sizes, np.int64))
        if (items := _number(flat)) is None or None in flat:
            at = next(n for n, label in enumerate(flat) if not _is_label(label))
            problem = f"{json.dumps(flat[at])[:60]} is not a label. Labels are text or numbers"
            raise TextError(starts[np.searchsorted(offsets, at, "right") - 1], problem)
        labels, codes = items
        first = [flat[a:b] for a, b in pairwise(offsets[:100].tolist())]
        if options.format == "auto" and len(labels) <= 4 and are_flag_rows(first):
            raise TextError(
                starts[0],
                "the lists look like one-hot rows. List each subset's labels, "
                "or pass --format json if that is what they do",
            )
        keep_empty = options.keep_empty or options.long
        shard = row_subsets(offsets, codes, keep_empty, lambda r, why: TextError(starts[r], why))
        if not options.long:
            return SubsetBlock(labels, shard)
        if not options.keep_empty and 0 in sizes:
            notes[NO_ITEM] += sizes.count(0)
        width = len(options.group) + (options.name is not None)
        columns = [_column(cells[n::width], starts) for n in range(width)]
        names = None if options.name is None else columns.pop()
        return long_block(columns, labels, shard, names, notes, self.file.name)


def _column(cells: list[Any], starts: list[int]) -> Coded:
    """A part of each row's key, or its name. Empty text is missing, as null is."""
    column = _number([None if cell == "" else cell for cell in cells])
    if column is None:
        row = next(n for n, cell in enumerate(cells) if cell is not None and not _is_label(cell))
        problem = f"{json.dumps(cells[row])[:60]} cannot be a key or a name. Use text or a number"
        raise TextError(starts[row], problem)
    return column


def _is_label(value: object) -> bool:
    return isinstance(value, str) and not re.search("[\ud800-\udfff]", value)


def _number(texts: list[Any]) -> Coded | None:
    """The texts with their accents composed; None if any is neither text nor null."""
    try:
        coded = pa.array(texts, pa.large_string()).dictionary_encode()
    except (TypeError, ValueError):
        return None
    composed = pa.array(map(normalise, coded.dictionary.to_pylist()), pa.large_string())
    labels, (numbers,) = unite([composed])
    return Coded(labels, np.append(numbers, -1)[coded.indices.fill_null(-1).to_numpy()])
