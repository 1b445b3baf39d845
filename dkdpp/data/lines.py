"""Write subsets as lines that `read_subsets` reads back."""

import json
import re
from collections.abc import Iterable, Iterator
from functools import cache, partial
from io import BytesIO

from dkdpp.data.files import File
from dkdpp.data.formats.blocks import FileRange
from dkdpp.data.formats.table import open_file
from dkdpp.data.options import ReadOptions
from dkdpp.data.subsets import labels_of
from dkdpp.errors import InputError
from dkdpp.labels import Label


def format_subsets(subsets: Iterable[Iterable[Label]]) -> Iterator[str]:
    """A line for each subset, with no control characters. An empty subset is a blank line.

    Labels are joined by commas and quoted where they must be. If the reader would take that text
    for anything else, such as a table, every line is a JSON list instead.

    >>> list(format_subsets([["tea", "whole milk"], ["salt, fine"], []]))
    ['tea,whole milk', '"salt, fine"', '']
    """
    rows = [[str(label) for label in subset] for subset in subsets]
    if all(label.isprintable() for row in rows for label in row):
        for special in (r'[",;|]', r'[",;| ]'):
            quote = cache(partial(_quote, re.compile(special)))
            lines = [",".join(map(quote, row)) for row in rows]
            if _reads_back(lines, rows):
                return iter(lines)
    return (_escape(json.dumps(row, ensure_ascii=False)) for row in rows)


def _quote(special: re.Pattern[str], label: str) -> str:
    return '"' + label.replace('"', '""') + '"' if special.search(label) else label


def _escape(line: str) -> str:
    if line.isprintable():
        return line
    return "".join(c if c.isprintable() else json.dumps(c)[1:-1] for c in line)


def _reads_back(lines: list[str], rows: list[list[str]]) -> bool:
    """Whether the lines give the rows again, unremarked, with and without `keep_empty`."""
    content = "".join(f"{line}\n" for line in lines).encode()
    file = File("", partial(BytesIO, content), len(content))
    try:
        for keep_empty in {False, not all(rows)}:
            (reader,) = open_file(file, ReadOptions(keep_empty=keep_empty))
            if reader.notes:
                return False
            found: list[list[Label]] = []
            for block in reader.blocks(FileRange(reader)):
                if block.notes:
                    return False
                found += labels_of(block.shard, block.labels.to_pylist())
            if found != [row for row in rows if row or keep_empty]:
                return False
    except InputError:
        return False
    return True
