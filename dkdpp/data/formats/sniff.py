"""Settle the form of delimited text from its first lines and the options."""

import re
from collections.abc import Sequence, Set
from contextlib import suppress
from dataclasses import replace

from dkdpp.data.detect import headers, tables
from dkdpp.data.detect.contrast import Rows, are_pairs, has_keys, is_header
from dkdpp.data.detect.flags import find_indicators, flag_of, is_flag
from dkdpp.data.detect.separators import (
    MARKS,
    AmbiguousError,
    are_bracketed,
    bare_lines,
    find_mark,
    refuse_odd_marks,
    spaces_or_nothing,
)
from dkdpp.data.formats.delimited import Delimited
from dkdpp.data.formats.onehot import checked_onehot, onehot_reader
from dkdpp.data.formats.sample import Sample
from dkdpp.data.limits import MAX_LINE
from dkdpp.data.options import (
    AS_BASKETS,
    Options,
    column_number,
    find_columns,
    listed,
    match_column,
)
from dkdpp.data.text.decoding import LONG_LINE, Text, TextError
from dkdpp.data.text.fields import NO_SEP
from dkdpp.errors import InputError

_PRINTED_LIST = re.compile(r"[\[{(]['\"].*[\]})]|\[[\d, ]+\]")
_SEP_LINE = re.compile(rb'"?sep=([^\r\n"])"?[,;\t ]*(\r\n?|\n)', re.I)


def sniff(text: Text, head: bytes, options: Options, known: Set[str] = frozenset()) -> Delimited:
    """The reader for this text. `known` holds labels from the files that are read with it."""
    if re.match(rb"\s*```", head):
        raise text.error(1, "a Markdown code fence. Remove it, and the one at the end")
    if len(head) > MAX_LINE and not re.search(rb"[\r\n]", head[:MAX_LINE]):
        raise text.error(1, LONG_LINE)
    start = 0
    if declared := _SEP_LINE.match(head):  # Excel's way to name the separator
        start, options = declared.end(), replace(options, sep=options.sep or chr(declared[1][0]))
    try:
        if options.named:
            reader = _with_columns(text, head, start, options)
        else:
            reader = _without_columns(text, head, start, options, known)
    except AmbiguousError as doubt:
        raise InputError(f"In {text.file.name}, {doubt}.") from None
    except TextError as fault:
        raise text.located(fault, head) from None
    return replace(reader, splittable=b"\n" in head)


def _with_columns(text: Text, head: bytes, start: int, options: Options) -> Delimited:
    sample, row = _locate_header(head, start, options)
    if not sample.rows:
        return Delimited(text, "baskets", sample.sep, False, len(head))
    rows = sample.rows
    if row is None and options.by_number:
        row = _guess_header(rows)
        if row is None and options.item is None and options.format == "baskets":
            group = column_number(options.group)
            return Delimited(text, "baskets", sample.sep, options.keep_empty, start, group=group)
    elif row is None:  # For the message: the likeliest header.
        row = max(range(len(rows[: headers.MAX_TITLE])), key=lambda r: sum(map(bool, rows[r])))
    header = () if row is None else sample.names(row, text)
    width = len(header) or max(len(headers.trimmed(other)) for other in rows[: headers.MAX_TITLE])
    where = text.file.name + (" (read with no header)" if row is None else "")
    group, item = find_columns(header or [str(n + 1) for n in range(width)], options, where)
    skip = start if row is None else sample.after(row)
    body = rows if row is None else rows[row + 1 :]
    keep = options.keep_empty
    reader = Delimited(text, "long", sample.sep, keep, skip, header, width, group, item)
    if options.long:
        return reader
    if item is not None:
        cells = [other[item] for other in body if len(other) > item]
        return replace(reader, form="lists", inner_sep=_inner_sep(cells, options, text))
    if options.format == "baskets":
        return replace(reader, form="baskets")
    flags = [is_flag(c) for other in body[:20] for n, c in enumerate(other) if n != group]
    if options.format == "onehot" or (all(flags) and width > 2):
        return checked_onehot(replace(reader, form="onehot"), sample)
    raise InputError(
        f"--group needs --item, the column of {text.file.name} that holds the item: one of "
        f"{listed(header) or 'their numbers'}. If all other cells of a row are the items of one "
        "subset, pass --format baskets."
    )


def _locate_header(head: bytes, start: int, options: Options) -> tuple[Sample, int | None]:
    """The separator under which a row holds the named columns, and that row if there is one."""
    marks = [mark for mark in MARKS if mark.encode() in head[start:]]
    fault = None
    for sep in [options.sep] if options.sep else [*marks, " ", NO_SEP]:
        try:
            sample = Sample(head, start, sep)
        except TextError as error:
            fault = fault or (error if sep in marks or options.sep else None)
            continue
        for number, row in enumerate(sample.rows[: 0 if options.by_number else headers.MAX_TITLE]):
            if all(match_column(row, name) for name in options.named) and (
                sep != " " or options.sep or not marks
            ):
                alone = len(row) == 1 and options.sep is None
                return (Sample(head, start, NO_SEP) if alone else sample), number
    if fault and len(marks) < 2:
        raise TextError(start + fault.position, fault.problem)
    return Sample(head, start, options.sep or find_mark(head[start:]) or " "), None


def _guess_header(rows: Rows) -> int | None:
    """The header's row, where columns are given by number and so there may be none."""
    if headers.has_index(rows) or (_hold_lists(rows[1:]) and not re.match(r"[\[{(]", rows[0][-1])):
        return 0
    if (found := headers.find_header(rows)) is not None:
        return found
    full = [row for row in rows[1:] if len(row) == len(rows[0])]
    return 0 if full and is_header(rows[0], list(zip(*full, strict=True))) else None


def _inner_sep(cells: Sequence[str], options: Options, text: Text) -> str:
    """The separator within cells that each hold a list. Cells of single items are refused."""
    mark = find_mark("\n".join(cell.replace('"', "") for cell in cells).encode())
    if all(cell[:1] + cell[-1:] in ("[]", "{}", "()", "") for cell in cells):
        return "," if mark else " "
    if mark and mark != " " and 5 * sum(mark in cell for cell in cells) >= len(cells):
        return mark
    words = [cell.split() for cell in cells]
    numbered = all(re.search(r"\d", word) for cell in words for word in cell)
    if options.format == "baskets" or (numbered and len(set(map(len, words))) > 2):
        return mark or " "
    raise InputError(
        f"The column {options.item!r} of {text.file.name} seems to hold single items. Add --group, "
        f"the column that says which subset each belongs to. {AS_BASKETS}."
    )


def _without_columns(
    text: Text, head: bytes, start: int, options: Options, known: Set[str]
) -> Delimited:
    lines = bare_lines(head[start:])
    if options.format == "auto" and options.sep is None:
        if are_bracketed(head[start:]):
            return Delimited(text, "lists", NO_SEP, options.keep_empty, start, width=1, item=0)
        refuse_odd_marks(lines)
        # Decimal commas can hide a table of semicolons, so try each mark that most lines have.
        marks = [m for m in MARKS if 2 * sum(m.encode() in line for line in lines) > len(lines)]
        for common in marks if len(marks) > 1 else []:
            with suppress(TextError):
                tables.refuse_table(text.file.name, Sample(head, start, common).rows)
    mark = options.sep or find_mark(head[start:]) or find_mark(head[start:] + text.tail())
    try:
        sample = Sample(head, start, mark or spaces_or_nothing(head[start:], known))
    except TextError as fault:
        raise TextError(start + fault.position, fault.problem) from None
    reader = Delimited(text, "baskets", sample.sep, options.keep_empty, start)
    reader = replace(reader, assumed_sep=mark is None)
    if options.format == "baskets" or not sample.rows:
        return reader
    if indicators := find_indicators(sample.rows):
        return onehot_reader(text, sample, options, *indicators)
    if options.format == "onehot":
        headed = min(map(flag_of, sample.rows[0])) < 0
        return onehot_reader(text, sample, options, int(headed), [])
    return _baskets(reader, sample)


def _baskets(reader: Delimited, sample: Sample) -> Delimited:
    """The reader for what seems to be baskets, past any title or header."""
    rows, notes = sample.rows, []
    _refuse_printed_lists(reader.text, rows)
    if headers.has_index(rows):
        note = "The header and the first column, as pandas writes them, were skipped"
        return replace(reader, skip=sample.after(0), group=0, notes=(note,))
    tables.refuse_table(reader.file.name, rows)
    if title := _title_rows(sample) if not reader.keep_empty else 0:
        shown = sample.sep.join(filter(None, rows[0]))[:60]
        if len(rows) - title < 10:
            notes.append(f"The first line, {shown!r}, was read as a subset; if a title, remove it")
        else:
            notes.append(f"{shown!r} was skipped as a title; --format baskets keeps every line")
            reader, rows = replace(reader, skip=sample.offset(title)), rows[title:]
            tables.refuse_table(reader.file.name, rows)
    if headers.is_item_header(rows):
        row = len(sample.rows) - len(rows)
        reader = replace(reader, skip=sample.after(row), header=tuple(rows[0]))
        notes.append(f"{listed(rows[0][:3])} was skipped as a header; --format baskets keeps it")
        rows = rows[1:]
    if are_pairs(rows):
        notes.append(
            "Each line was read as a subset of two items, though the columns share no value; "
            "for a long table pass --group 1 --item 2, or else --format baskets"
        )
    elif tables.has_counter(rows) or has_keys(rows):
        notes.append(
            "Each line starts with a serial number or a key, which was read as an item; "
            "--format baskets --group 1 leaves it out"
        )
    if all(len(row) == 1 for row in rows) and 3 * sum("," in row[0] for row in rows) > len(rows):
        notes.append(
            "Each line is one quoted label, though many hold commas; "
            "if they are lists, pass --item 1"
        )
    return replace(reader, notes=tuple(notes))


def _title_rows(sample: Sample) -> int:
    """How many rows are a title: a few lines of prose above the only gap, which never recur."""
    gaps = [
        row for row in range(1, len(sample.lines)) if sample.lines[row] > sample.lines[row - 1] + 1
    ]
    comments = next((n for n, row in enumerate(sample.rows) if not _is_comment(row, sample.sep)), 0)
    count = comments or (gaps[-1] if gaps else 0)
    if not 0 < count <= 8:
        return 0
    top = [[cell for cell in row if cell] for row in sample.rows[:count]]
    below = {cell for row in sample.rows[count:] for cell in row}
    if below & {cell for row in top for cell in row if not cell.isdigit()}:
        return 0
    lines = [" ".join(row) for row in top]
    short = sample.sep == " " or all(len(row) <= 2 for row in top)
    numeric = all(re.search(r"\d", cell) for cell in below if cell)
    signs = r":", r"[^\W\d]{4}.*\b(19|20)\d\d\b", *([r"[^\W\d]{4}\b"] if numeric else [])
    prose = (len(top[0]) == 1 and " " in lines[0]) or any(
        re.search(sign, " ".join(lines)[:500])
        and 10 * sum(bool(re.search(sign, cell[:500])) for cell in below) < len(below)
        for sign in signs
    )
    return count if comments or (short and prose) else 0


def _is_comment(row: Sequence[str], sep: str) -> bool:
    return row[0] == "#" if sep == " " and len(row) > 1 else row[0].startswith("# ")


def _hold_lists(rows: Rows) -> bool:
    """Whether most rows end in a printed list."""
    return 2 * sum(bool(_PRINTED_LIST.fullmatch(row[-1])) for row in rows) > len(rows)


def _refuse_printed_lists(text: Text, rows: Rows) -> None:
    if _hold_lists(rows):
        raise InputError(
            f"{text.file.name} holds lists in its cells, such as {rows[-1][-1][:40]!r}. Name their "
            f"column with --item, as in --item {len(rows[-1])}. {AS_BASKETS}."
        )
