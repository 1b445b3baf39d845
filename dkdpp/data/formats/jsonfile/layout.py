"""Settle what JSON holds: lines of records, one array of them, or one object of lists."""

import re
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any

from dkdpp.data.detect.flags import are_flag_rows
from dkdpp.data.detect.headers import find_header, is_item_header, likely_columns
from dkdpp.data.detect.sample import SAMPLE_ROWS, Sample
from dkdpp.data.detect.separators import are_bracketed
from dkdpp.data.detect.suspicions import examine, refuse_embeddings
from dkdpp.data.formats.jsonfile.fields import RecordFields
from dkdpp.data.formats.jsonfile.reader import Json
from dkdpp.data.options import (
    NAME_COLUMNS,
    ReadOptions,
    listed,
    match_column,
)
from dkdpp.data.text.decoding import Text, TextError
from dkdpp.data.text.records import Container, Numeral, RecordScanner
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


def open_json(text: Text, head: bytes, options: ReadOptions) -> Json:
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
        fields = RecordFields(options, ())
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
    names = list(whole[0]) if whole and options.format == "auto" else []
    group, item = likely_columns(names)
    if item is not None and group is None and len(names) < 10:
        return 0  # One record, such as {"items": [...], "prices": [...]}.
    # Lists of one length are a table written by columns, or else subsets that all have one size.
    is_tall = len(lists) <= max(len(lists[0]), 3) or None not in (group, item)
    if names and len(set(map(len, lists))) == 1 and is_tall:
        example = f"--group {names[group or 0]} --item {names[1 if item is None else item]}"
        raise InputError(
            f"{text.file.name} holds lists of one length, named {listed(names)}. If they are a "
            f"table's columns, {NAME_COLUMNS}, as in {example}. If each list really is a "
            "subset, pass --format json."
        )
    return opening.end()
