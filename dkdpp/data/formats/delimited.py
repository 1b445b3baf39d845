"""Read delimited text whose form is known: baskets, a long table, lists in cells, or one-hot."""

import ast
import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pyarrow as pa

from dkdpp.data.arrow import from_texts
from dkdpp.data.detect.flags import flag_of
from dkdpp.data.detect.separators import MARKS, bare_lines, name_of
from dkdpp.data.files import File
from dkdpp.data.formats.blocks import (
    NO_ITEM,
    Block,
    Piece,
    long_block,
    row_subsets,
    single_items,
    used_labels,
)
from dkdpp.data.shards import Offsets, Shard, offsets_of
from dkdpp.data.text.decoding import Text, TextError, count_lines, normalise
from dkdpp.data.text.fields import OPEN_QUOTE, Fields, split
from dkdpp.data.text.scan import Ints


@dataclass(frozen=True)
class Delimited:
    """A delimited file whose data start `skip` bytes in. Columns are counted from 0."""

    text: Text
    form: Literal["baskets", "long", "lists", "onehot"]
    sep: str
    keep_empty: bool
    skip: int = 0
    header: tuple[str, ...] = ()
    width: int = 0
    group: int | None = None
    item: int | None = None
    inner_sep: str = ","  # within a cell that holds a list
    assumed_sep: bool = False  # spaces, for want of any other separator in the first lines
    splittable: bool = False
    notes: tuple[str, ...] = ()

    @property
    def file(self) -> File:
        return self.text.file

    def describe(self) -> dict[str, Any]:
        described = {"format": self.form, "sep": name_of(self.sep), "header": bool(self.header)}
        for key, column in ("group", self.group), ("item", self.item):
            if column is not None:
                described[key] = self.header[column] if self.header else column + 1
        return described | {"encoding": self.text.encoding or "utf-8"}

    def pieces(self) -> list[Piece]:
        ranges = self.text.ranges(self.skip) if self.splittable else [(0, None)]
        return [Piece(self, start, stop) for start, stop in ranges]

    def blocks(self, piece: Piece) -> Iterator[Block]:
        line, skip, data = piece.line, 0 if piece.start else self.skip, b""
        parse = getattr(self, f"_parse_{self.form}")
        for chunk in self.text.lines(piece.start, piece.stop):
            above = count_lines(chunk[:skip])
            data, skip, line = data + chunk[skip:], max(skip - len(chunk), 0), line + above
            if not data:
                continue
            try:
                fields = split(data, self.sep, self._columns)
                block = parse(fields, Counter(dict.fromkeys(self.notes, 0)))
                if self.assumed_sep:
                    _check_unmarked(data)
            except TextError as fault:
                raise self.text.located(fault, data, line) from None
            end = int(fields.starts[-1])
            lines = count_lines(data[:end]) if b'"' in data else len(fields.widths)
            yield replace(block, lines=above + lines)
            data, line = data[end:], line + lines
        if data:
            raise self.text.error(line, OPEN_QUOTE)

    @property
    def _columns(self) -> tuple[int, ...]:
        """The only columns that are needed, if not all are."""
        named = sorted(column for column in (self.group, self.item) if column is not None)
        return () if self.item is None else tuple(named)

    def _parse_baskets(self, fields: Fields, notes: Counter[str]) -> Block:
        labels, codes = fields.labels(self.text, notes)
        if self.group is None:
            return Block(labels, self._subsets(fields.offsets, codes, fields.starts), notes=notes)
        codes[(fields.offsets[:-1] + self.group)[fields.widths > self.group]] = -1
        shard = self._subsets(fields.offsets, codes, fields.starts)
        return Block(*used_labels(labels, shard), notes=notes)

    def _parse_long(self, fields: Fields, notes: Counter[str]) -> Block:
        assert self.group is not None
        assert self.item is not None
        labels, codes = fields.labels(self.text, notes)
        firsts = fields.offsets[self._body(fields, labels, codes)]
        groups = codes[firsts + (self.group > self.item)]
        items = codes[firsts + (self.item > self.group)]
        if not self.keep_empty and (lost := int(np.count_nonzero((items < 0) & (groups >= 0)))):
            notes[NO_ITEM] += lost
        return long_block(labels, groups, labels, single_items(items), notes, self.file.name)

    def _parse_lists(self, fields: Fields, notes: Counter[str]) -> Block:
        cells, codes = fields.labels(self.text, notes)
        rows = self._body(fields, cells, codes)
        texts = [*cells.to_pylist(), ""]
        numbers: dict[str, int] = {}
        members, sizes = [], []
        for row, code in zip(rows.tolist(), codes[fields.offsets[rows]].tolist(), strict=True):
            try:
                labels = _split_cell(texts[code], self.inner_sep)
            except (ValueError, SyntaxError, RecursionError, MemoryError, TextError):
                problem = f"{texts[code][:60]!r} is not a flat list of labels"
                raise TextError(int(fields.starts[row]), problem) from None
            members += [numbers.setdefault(label, len(numbers)) for label in labels]
            sizes.append(len(labels))
        offsets = offsets_of(np.array(sizes, np.int64))
        shard = self._subsets(offsets, np.array(members, np.int32), fields.starts[rows])
        return Block(from_texts(numbers), shard, notes=notes)

    def _parse_onehot(self, fields: Fields, notes: Counter[str]) -> Block:
        cells, codes = fields.labels(self.text, notes)
        rows = self._body(fields, cells, codes)
        names = self.header or tuple(str(column + 1) for column in range(self.width))
        columns = np.array([column for column in range(self.width) if column != self.group], int)
        table = codes[fields.offsets[rows, None] + columns]
        texts = [*cells.to_pylist(), ""]
        flags = np.array(list(map(flag_of, texts)), np.int8)[table]
        if (flags < 0).any():
            row, column = np.argwhere(flags < 0)[0]
            raise TextError(
                int(fields.starts[rows[row]]),
                f"the column {names[columns[column]]!r} holds {texts[table[row, column]][:40]!r}, "
                "but a one-hot table holds only 0 and 1, or true and false. "
                "If the column identifies rows, name it with --group",
            )
        offsets = offsets_of(flags.sum(axis=1, dtype=np.int64))
        shard = self._subsets(offsets, columns[flags.nonzero()[1]], fields.starts[rows])
        return Block(*used_labels(from_texts(names), shard), notes=notes)

    def _subsets(self, offsets: Offsets, codes: Ints, starts: Ints) -> Shard:
        return row_subsets(
            offsets, codes, self.keep_empty, lambda row, why: TextError(int(starts[row]), why)
        )

    def _body(self, fields: Fields, labels: pa.Array, codes: Ints) -> Offsets:
        """The table's rows, less blank ones and the repeated headers of joined files."""
        full = (fields.widths >= self.width) & (fields.filled <= self.width)
        filled = fields.filled > 0
        if (filled & ~full).any():
            row = np.argmax(filled & ~full)
            raise TextError(
                int(fields.starts[row]),
                f"the row has {fields.widths[row]} field(s), but the table has {self.width} "
                "columns. Mend the row, and quote any value that holds the separator",
            )
        # In a one-hot table of ticks, a row of bare separators is an empty subset.
        rows = np.flatnonzero(full & (filled | (self.form == "onehot" and self.width > 1)))
        repeats = rows if self.header else rows[:0]
        for position, column in enumerate(self._columns or range(self.width)):
            if len(repeats):
                name = self.header[column]
                code = labels.index(from_texts([name])[0]).as_py() if name else -1
                same = codes[fields.offsets[repeats] + position] == code
                repeats = repeats[same & (code >= 0 or not name)]
        return np.setdiff1d(rows, repeats) if len(repeats) else rows


def _split_cell(cell: str, sep: str) -> list[str]:
    """The labels of a list in a cell, written as JSON or Python does, or with a separator."""
    if cell[:2] in ("['", "{'", "('"):
        labels = ast.literal_eval(cell.replace("' '", "', '"))  # NumPy writes no commas.
    elif cell[:2] == '["':
        labels = json.loads(cell, parse_int=str, parse_float=str)
    else:
        cell = cell[1:-1] if cell[:1] + cell[-1:] in ("[]", "{}") else cell
        parts = split(cell.encode(), sep).rows(1)[0] if '"' in cell else cell.split(sep)
        return [label for part in parts if (label := part.strip())]
    if not all(isinstance(label, str | int) for label in labels):
        raise ValueError(cell)
    return [normalise(str(label)) for label in labels]


def _check_unmarked(data: bytes) -> None:
    """Spaces were assumed from the first lines. Another separator further on undoes that."""
    for mark in MARKS:
        if mark.encode() in data:
            for line in bare_lines(data):
                if mark.encode() in line:
                    raise TextError(
                        data.find(line) if line in data else data.find(mark.encode()),
                        f"here is a {name_of(mark)}, though the first lines hold none. "
                        f"Pass --sep {name_of(mark)} or --sep space",
                    )
