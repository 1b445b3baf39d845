"""Read JSON: lines of records, one array of them, or one object of lists."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice, pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from dkdpp.data.detect.flags import are_flag_rows
from dkdpp.data.detect.headers import find_header, is_item_header, likely_columns
from dkdpp.data.detect.sample import SAMPLE_ROWS, Sample
from dkdpp.data.detect.separators import are_bracketed
from dkdpp.data.detect.suspicions import examine, refuse_embeddings
from dkdpp.data.files import File
from dkdpp.data.formats.blocks import NO_ITEM, Block, Coded, Description, Piece, long_block, unite
from dkdpp.data.limits import MAX_LINE
from dkdpp.data.options import (
    NAME_COLUMNS,
    Column,
    ReadOptions,
    column_number,
    listed,
    match_column,
)
from dkdpp.data.shards import offsets_of
from dkdpp.data.shards.rows import row_subsets
from dkdpp.data.text.decoding import Text, TextError, count_lines, normalise
from dkdpp.data.text.records import TOO_LONG, Container, Numeral, RecordScanner
from dkdpp.errors import InputError

_START = re.compile(
    rb"""\s*+(//[^\r\n]*+\s*+)*+(\[\s*(["'\[\]{]|(-?[\d.eE+-]+|null|true|false)\s*[,\]]|$)|\{\s*["'}])"""
)
_ARRAY = re.compile(rb"\s*\[(?=\s*[\[{])")
_OBJECT_OF_LISTS = re.compile(rb'\s*\{(?=\s*"(?:[^"\\]|\\.)*"\s*:\s*\[)')


def is_json(head: bytes) -> bool:
    """Whether text starts as JSON does. Labels such as "[new] tea" do not."""
    if b"['" in head and are_bracketed(head):  # As Python prints lists.
        return False
    return bool(_START.match(head)) and not re.match(rb"\s*\[\d+\] *[^\s\[,]", head)


def open_json(text: Text, head: bytes, options: ReadOptions) -> "Json":
    """The reader for this text."""
    if array := _ARRAY.match(head):
        reader = Json(text, options, "array", array.end())
    elif not options.named and (start := _keyed_lists(text, head, options)):
        reader = Json(text, options, "object", start)
    else:
        whole_lines = bool(re.match(rb"\s*[\[{][^\r\n]*[\]}][ \r]*\n", head))
        reader = Json(text, options, "lines", splittable=whole_lines)
    records = _first_records(head, reader.container, reader.start)
    rows = [record for record in records if _is_flat(record) and any(record)]
    if options.group and options.item is None and not rows:
        raise InputError(f"--group needs --item, the field of {text.file.name} with the items.")
    if options.named and rows:
        return (
            replace(reader, header=tuple(map(str, rows[0])))
            if _is_header(rows, options)
            else reader
        )
    if options.format != "auto" or options.long:
        return reader
    if reader.container == "object" or not rows:  # The lists have names, so they are no table.
        fields = _Fields(options, ())
        with suppress(ValueError):  # Reading the file meets the same fault, and locates it.
            rows = [row[0] for record in records[:50] for row in fields.rows(record)]
        refuse_embeddings(rows, text.file.name, "json", python=False)
        return reader
    if are_flag_rows(rows):
        return reader
    types = {isinstance(cell, Numeral) for row in rows for cell in row}
    sample = Sample(rows, form="json", mixed=len(types) > 1)
    verdict = examine(sample, text.file.name, strict=reader.container == "array")
    return replace(reader, notes=verdict.notes)


def _first_records(head: bytes, container: Container, start: int) -> list[Any]:
    scanner, records = RecordScanner(container, start, typed=True), []
    with suppress(TextError):  # Reading the file meets the same fault, and locates it.
        for _, record in islice(scanner.records(head.decode(errors="replace"), False), SAMPLE_ROWS):
            records.append(record)  # One by one, to keep those before a fault.
    return records


def _is_flat(record: object) -> bool:
    return isinstance(record, list) and all(isinstance(cell, str) for cell in record)


def _is_header(rows: list[list[str]], options: ReadOptions) -> bool:
    if not options.by_number:
        return all(match_column(rows[0], name) for name in options.named)
    return find_header(rows) == 0 or is_item_header([row[len(options.named) :] for row in rows])


def _keyed_lists(text: Text, head: bytes, options: ReadOptions) -> int:
    """Where the members start if the text is one object with a subset for each key; else 0."""
    opening = _OBJECT_OF_LISTS.match(head)
    lists = _first_records(head, "object", opening.end()) if opening else []
    whole = _first_records(head, "lines", 0)
    if not opening or len(lists) < 2 or len(whole) > 1 or not all(map(_is_flat, lists)):
        return 0
    if whole and options.format == "auto" and len(set(map(len, lists))) == 1:
        # As pandas writes a table by columns, or else subsets that all have one size.
        names = list(whole[0])
        group, item = likely_columns(names)
        if len(lists) <= max(len(lists[0]), 3) or None not in (group, item):
            example = f"--group {names[group or 0]} --item {names[1 if item is None else item]}"
            raise InputError(
                f"{text.file.name} holds lists of one length, named {listed(names)}. If they are a "
                f"table's columns, {NAME_COLUMNS}, as in {example}. If each list really is a "
                "subset, pass --format json."
            )
    return opening.end()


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

    def pieces(self) -> list[Piece]:
        ranges = self.text.ranges() if self.splittable else [(0, None)]
        return [Piece(self, start, stop) for start, stop in ranges]

    def blocks(self, piece: Piece) -> Iterator[Block]:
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

    def _block(self, records: Iterator[tuple[int, Any]], notes: Counter[str]) -> Block:
        options, fields = self.options, _Fields(self.options, self.header)
        starts, sizes, keys, names, flat = [], [], [], [], []
        for start, record in records:
            try:
                for subset, key, name in fields.rows(record):
                    starts.append(start)
                    sizes.append(len(subset))
                    keys.append(key)
                    names.append(name)
                    flat += subset
            except ValueError as error:
                raise TextError(start, str(error)) from None
        offsets = offsets_of(np.array(sizes, np.int64))
        try:
            if None in flat:
                raise TypeError
            labels, codes = _number(flat)
        except (TypeError, ValueError):
            at = next(n for n, label in enumerate(flat) if not _is_label(label))
            problem = f"{json.dumps(flat[at])[:60]} is not a label. Labels are text or numbers"
            raise TextError(starts[np.searchsorted(offsets, at, "right") - 1], problem) from None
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
            return Block(labels, shard)
        if not options.keep_empty and 0 in sizes:
            notes[NO_ITEM] += sizes.count(0)
        parts = [_number([key[part] for key in keys]) for part in range(len(options.group))]
        named = None if options.name is None else _number(names)
        return long_block(parts, labels, shard, named, notes, self.file.name)


_Row = tuple[list[Any], tuple[str | None, ...], str | None]
"""The items of a row, the parts of its key, and its display name."""


class _Fields:
    """Takes the items, the key and the name from records."""

    def __init__(self, options: ReadOptions, header: tuple[str, ...]) -> None:
        self._options, self._header = options, header
        self._has_columns = bool(options.named)
        self._found: dict[Column, str] = {}

    def rows(self, record: object) -> list[_Row]:
        options = self._options
        if isinstance(record, list) and not self._has_columns:
            return [(record, (), None)]
        if not isinstance(record, dict | list):
            raise ValueError(f"{json.dumps(record)[:60]} is not a list or an object")
        if isinstance(record, list):
            if self._header and tuple(record) == self._header:
                return []
            if options.item is None:
                return [(self._less_keys(record), (), None)]
            numbered = {str(number): value for number, value in enumerate(record, 1)}
            record = numbered | dict(zip(self._header, record, strict=False))
        if options.item is None:
            return self._only_list(record)
        items = self._get(record, options.item, "--item")
        if not options.group:
            if not isinstance(items, list):
                raise ValueError(f"{options.item!r} is not a list. For single items, add --group")
            return _nested(items)
        key = [self._get(record, part, "--group") for part in options.group]
        name = None if options.name is None else self._get(record, options.name, "--name")
        if isinstance(key[0], list) and isinstance(items, list) and len(key[0]) == len(items):
            columns = zip(items, name or [None] * len(items), *key, strict=True)
            return [_long_row(item, parts, name) for item, name, *parts in columns]
        return [_long_row(items, key, name)]

    def _less_keys(self, record: list[Any]) -> list[Any]:
        keys = {
            [*match_column(self._header, key), column_number(key)][0] for key in self._options.group
        }
        if None in keys:
            raise ValueError("the lists have no header, so give --group the number of a position")
        return [cell for position, cell in enumerate(record) if position not in keys]

    def _only_list(self, record: dict[str, Any]) -> list[_Row]:
        lists = [key for key, value in record.items() if isinstance(value, list)]
        if len(lists) == 1 and (
            len(record) == 1 or self._found.setdefault(None, lists[0]) == lists[0]
        ):
            return _nested(record[lists[0]])
        group, item = likely_columns(names := list(record))
        if lists:
            example = names[item] if item is not None and names[item] in lists else lists[0]
            remedy = f"name the list of items with --item, as in --item {example}"
        elif group is not None and item is not None:
            remedy = f"{NAME_COLUMNS}, as in --group {names[group]} --item {names[item]}"
        else:
            remedy = NAME_COLUMNS
        raise ValueError(f"the record has the fields {listed(names)}. To read it, {remedy}")

    def _get(self, record: dict[str, Any], name: Column, flag: str) -> Any:
        if self._found.get(name) not in record:
            fields = list(record)
            matches = match_column(fields, str(name))
            if not matches and (value := self._options.folder_value(name)) is not None:
                return value
            if len(matches) != 1:
                raise ValueError(f"no field {name!r} for {flag}. The record has {listed(fields)}")
            self._found[name] = fields[matches[0]]
        return record[self._found[name]]


def _long_row(items: object, key: list[Any], name: Any) -> _Row:
    for value in (*key, name):
        if value is not None and not _is_label(value):
            raise ValueError(
                f"{json.dumps(value)[:60]} cannot be a key or a name. Use text or a number"
            )
    subset = items if isinstance(items, list) else [] if items in (None, "") else [items]
    return subset, tuple(part or None for part in key), name or None


def _nested(items: list[Any]) -> list[_Row]:
    """A field's subset, or its subsets if it wraps them all, as in {"baskets": [[...], ...]}."""
    wraps = bool(items) and all(isinstance(item, list) for item in items)
    return [(subset, (), None) for subset in (items if wraps else [items])]


def _is_label(value: Any) -> bool:
    return isinstance(value, str) and not re.search("[\ud800-\udfff]", value)


def _number(texts: list[Any]) -> Coded:
    """The distinct texts, composed, and each one's number into them; -1 for None."""
    coded = pa.array(texts, pa.large_string()).dictionary_encode()
    labels, (numbers,) = unite(
        [pa.array(map(normalise, coded.dictionary.to_pylist()), pa.large_string())]
    )
    return Coded(labels, np.append(numbers, -1)[coded.indices.fill_null(-1).to_numpy()])
