"""Read JSON Lines and JSON arrays, a record at a time. Numbers stay the text that they were."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa

from dkdpp.data.detect.flags import are_flag_rows
from dkdpp.data.detect.headers import find_header
from dkdpp.data.detect.separators import SAMPLE_ROWS, are_bracketed
from dkdpp.data.detect.tables import refuse_table
from dkdpp.data.files import File
from dkdpp.data.formats.blocks import NO_ITEM, Block, Piece, long_block, row_subsets, unite
from dkdpp.data.limits import MAX_LINE, MAX_NESTING
from dkdpp.data.options import NAME_COLUMNS, Options, listed, match_column
from dkdpp.data.shards import offsets_of
from dkdpp.data.text.decoding import Text, TextError, count_lines, normalise
from dkdpp.errors import InputError

_START = re.compile(
    rb"""\s*+(//[^\r\n]*+\s*+)*+(\[\s*(["'\[\]{]|(-?[\d.eE+-]+|null|true|false)\s*[,\]]|$)|\{\s*["'}])"""
)
_ARRAY = re.compile(rb"\s*\[(?=\s*[\[{])")
_GAP = re.compile(r"[\s\ufeff]*")
_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"?')
_TOO_DEEP = f"nested more than {MAX_NESTING} deep, the limit"
_TOO_LONG = (
    f"the record is longer than {MAX_LINE >> 20} MiB, the limit. "
    "Write the subsets as JSON Lines, or as one array"
)


def is_json(head: bytes) -> bool:
    """Whether text starts as JSON does. Labels such as "[new] tea" do not."""
    if b"['" in head and are_bracketed(head):  # As Python prints lists.
        return False
    return bool(_START.match(head)) and not re.match(rb"\s*\[\d+\] *[^\s\[,]", head)


def open_json(text: Text, head: bytes, options: Options) -> "Json":
    """The reader for this text."""
    if options.group is not None and options.item is None:
        raise InputError(f"--group needs --item, the field of {text.file.name} with the items.")
    array = _ARRAY.match(head)
    whole_lines = bool(re.match(rb"\s*[\[{][^\r\n]*[\]}][ \r]*\n", head))
    reader = Json(text, options, array.end() if array else 0, whole_lines and not array)
    if options.named and (rows := _first_lists(head, reader.array)):
        named = all(match_column(rows[0], name) for name in options.named)
        is_header = find_header(rows) == 0 if options.by_number else named
        return replace(reader, header=tuple(rows[0])) if is_header else reader
    if options.format == "auto" and array:  # JSON Lines are the form that is never in doubt.
        refuse_table(text.file.name, _first_lists(head, reader.array), "json")
    return reader


def _first_lists(head: bytes, array: int) -> list[list[str]]:
    """The first records, if they are flat lists."""
    rows, records = [], _Scanner(array).records(head.decode(errors="replace"), False)
    with suppress(TextError):  # Reading the file meets the same fault, and locates it.
        for _, record in islice(records, SAMPLE_ROWS):
            if not isinstance(record, list) or not all(isinstance(x, str) for x in record):
                return []
            rows += [record] if any(record) else []
    return rows


@dataclass(frozen=True)
class Json:
    """A JSON file. If it is one array of records, they start at character `array`."""

    text: Text
    options: Options
    array: int
    splittable: bool
    header: tuple[str, ...] = ()  # The names of a list's positions, from the first record.

    @property
    def file(self) -> File:
        return self.text.file

    def describe(self) -> dict[str, Any]:
        named = {"group": self.options.group, "item": self.options.item}
        return {
            "format": "json array" if self.array else "json lines",
            **{key: str(name) for key, name in named.items() if name is not None},
            "encoding": self.text.encoding or "utf-8",
        }

    def pieces(self) -> list[Piece]:
        ranges = self.text.ranges() if self.splittable else [(0, None)]
        return [Piece(self, start, stop) for start, stop in ranges]

    def blocks(self, piece: Piece) -> Iterator[Block]:
        scanner, line, data = _Scanner(self.array), piece.line, b""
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
            yield Block(block.labels, block.shard, block.groups, notes, lines)
            data, line = content[scanner.at :].encode() + data[end:], line + lines
            if len(data) > MAX_LINE:
                raise self.text.error(line, _TOO_LONG)

    def _block(self, records: Iterator[tuple[int, Any]], notes: Counter[str]) -> Block:
        fields = _Fields(self.options, self.header)
        starts, sizes, groups, flat = [], [], [], []
        for start, record in records:
            try:
                for group, subset in fields.rows(record):
                    starts.append(start)
                    sizes.append(len(subset))
                    groups.append(group)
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
        if self.options.format == "auto" and are_flag_rows(sizes, flat):
            raise TextError(
                starts[0],
                "the lists look like one-hot rows. List each subset's labels, "
                "or pass --format json if that is what they do",
            )
        keep_empty = self.options.keep_empty or self.options.long
        shard = row_subsets(offsets, codes, keep_empty, lambda r, why: TextError(starts[r], why))
        if not self.options.long:
            return Block(labels, shard)
        if not self.options.keep_empty and 0 in sizes:
            notes[NO_ITEM] += sizes.count(0)
        return long_block(*_number(groups), labels, shard, notes, self.file.name)


class _Scanner:
    """Finds the records in successive stretches of text. `at` is how far the last was used."""

    def __init__(self, array: int) -> None:
        self.at = 0
        self._skip = array
        self._expect = "record" if array else "line"
        self._decode = json.JSONDecoder(parse_int=str, parse_float=str).raw_decode

    def records(self, text: str, final: bool) -> Iterator[tuple[int, Any]]:
        self.at, self._skip = self._skip, 0
        while (start := _GAP.match(text, self.at).end()) < len(text):  # type: ignore[union-attr]
            if self._expect == "end":
                raise TextError(start, "text follows the end of the array")
            if self._expect == "comma":
                if text[start] not in ",]":
                    raise TextError(start, "not valid JSON: a comma is missing between records")
                self._expect, self.at = "record" if text[start] == "," else "end", start + 1
                continue
            try:
                record, end = self._decode(text, start)
            except RecursionError:
                raise TextError(start, _TOO_DEEP) from None
            except json.JSONDecodeError as error:
                _check_depth(text, start, error.pos)
                cut_off = error.pos > len(text) - 12 or error.msg.startswith("Unterminated")
                if cut_off and not final:
                    self.at = start
                    return
                where = start if cut_off or self._expect == "line" else error.pos
                problem = error.msg.removesuffix(" at").removesuffix(" starting")
                remedy = "Mend it, or if this is not JSON pass --format baskets"
                raise TextError(where, f"not valid JSON ({problem}). {remedy}") from None
            if end - start > 2 * MAX_NESTING:
                _check_depth(text, start, end)
            if end - start > MAX_LINE:
                raise TextError(start, _TOO_LONG)
            yield start, record
            self.at = end
            self._expect = "line" if self._expect == "line" else "comma"
        self.at = len(text) - (text.endswith("\r") and not final)
        if final and self._expect in ("record", "comma"):
            raise TextError(len(text.rstrip()), "the array is never closed: the file is truncated")


class _Fields:
    """Takes the group and the items from records."""

    def __init__(self, options: Options, header: tuple[str, ...]) -> None:
        self._options, self._header = options, header
        self._keys: dict[object, str] = {}

    def rows(self, record: Any) -> list[tuple[str | None, list[Any]]]:
        options = self._options
        if isinstance(record, list) and not options.named:
            return [(None, record)]
        if not isinstance(record, dict | list):
            raise ValueError(f"{json.dumps(record)[:60]} is not a list or an object")
        if isinstance(record, list):
            if self._header and tuple(record) == self._header:
                return []
            numbered = {str(number): value for number, value in enumerate(record, 1)}
            record = numbered | dict(zip(self._header, record, strict=False))
        if options.item is None:
            return self._unnamed(record)
        items = self._get(record, options.item, "--item")
        if options.group is None:
            if not isinstance(items, list):
                raise ValueError(f"{options.item!r} is not a list. For single items, add --group")
            return _nested(items)
        group = self._get(record, options.group, "--group")
        if group is not None and not _is_label(group):
            raise ValueError(f"{json.dumps(group)[:60]} cannot name a group. Use text or a number")
        items = items if isinstance(items, list) else [] if items in (None, "") else [items]
        return [(group or None, items)]

    def _unnamed(self, record: dict[str, Any]) -> list[tuple[str | None, list[Any]]]:
        lists = [key for key, value in record.items() if isinstance(value, list)]
        if len(lists) == 1 and self._keys.setdefault(None, lists[0]) == lists[0]:
            return _nested(record[lists[0]])
        remedy = "name the list of items with --item" if lists else NAME_COLUMNS
        raise ValueError(f"the record has the fields {listed(list(record))}. To read it, {remedy}")

    def _get(self, record: dict[str, Any], name: object, flag: str) -> Any:
        if self._keys.get(name) not in record:
            keys = list(record)
            matches = match_column(keys, str(name))
            if len(matches) != 1:
                raise ValueError(f"no field {name!r} for {flag}. The record has {listed(keys)}")
            self._keys[name] = keys[matches[0]]
        return record[self._keys[name]]


def _nested(items: list[Any]) -> list[tuple[str | None, list[Any]]]:
    """A field's subset, or its subsets if it wraps them all, as in {"baskets": [[...], ...]}."""
    wraps = bool(items) and all(isinstance(item, list) for item in items)
    return [(None, subset) for subset in (items if wraps else [items])]


def _is_label(value: Any) -> bool:
    return isinstance(value, str) and not re.search("[\ud800-\udfff]", value)


def _number(texts: list[Any]) -> tuple[pa.Array, Any]:
    """The distinct texts, composed, and each one's number into them; -1 for None."""
    coded = pa.array(texts, pa.large_string()).dictionary_encode()
    labels, (numbers,) = unite(
        [pa.array(map(normalise, coded.dictionary.to_pylist()), pa.large_string())]
    )
    return labels, np.append(numbers, -1)[coded.indices.fill_null(-1).to_numpy()]


def _check_depth(text: str, start: int, end: int) -> None:
    if text.count("[", start, end) + text.count("{", start, end) > MAX_NESTING:
        codes = np.frombuffer(_STRING.sub("", text[start:end]).encode(), np.uint8) | 0x20
        steps = (codes == ord("{")).astype(np.int32) - (codes == ord("}"))
        if steps.cumsum().max(initial=0) > MAX_NESTING:
            raise TextError(start, _TOO_DEEP)
