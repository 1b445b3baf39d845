"""Settle the header and the key column of a one-hot table in delimited text."""

from collections import Counter
from dataclasses import replace

from dkdpp.data.detect import headers
from dkdpp.data.formats.delimited import Delimited
from dkdpp.data.formats.sample import Sample
from dkdpp.data.options import AS_BASKETS, NAME_COLUMNS, Options, listed
from dkdpp.data.text.decoding import Text
from dkdpp.errors import InputError


def onehot_reader(
    text: Text, sample: Sample, options: Options, first: int, others: list[int]
) -> Delimited:
    """The reader for a table whose flags start at row `first`, with these other columns."""
    header = sample.names(first - 1, text) if first else ()
    width = len(header) or len(headers.trimmed(sample.rows[0]))
    if header and not header[0]:  # The row numbers that pandas and R write.
        others = sorted({0, *others})
    keys = [row[others[0]] for row in sample.rows[first:] if row[others[0] :]] if others else []
    # A column of counts must not pass for the one that identifies rows.
    keyed = len(others) == 1 and (len(set(keys)) == len(keys) or not any(map(str.isdigit, keys)))
    if options.format == "onehot":
        certain = keyed or not others
    elif others:
        certain = bool(header) and keyed and others == [0] and headers.is_identifier(header[0])
    else:
        certain = bool(header) and headers.find_header(sample.rows) is None
    if not certain:
        names = [header[c] if c < len(header) else str(c + 1) for c in others]
        raise InputError(
            f"{text.file.name} looks like a one-hot table"
            + (f" with other columns: {listed(names)}" if others else "")
            + ("" if header else ", and has no header")
            + ". Pass --format onehot; it may have one column that identifies rows (--group). "
            f"For a long table, {NAME_COLUMNS}. {AS_BASKETS}."
        )
    skip = sample.after(first - 1) if first else sample.start
    group = others[0] if others else None
    keep = options.keep_empty
    return checked_onehot(
        Delimited(text, "onehot", sample.sep, keep, skip, header, width, group), sample
    )


def checked_onehot(reader: Delimited, sample: Sample) -> Delimited:
    names = Counter(name for column, name in enumerate(reader.header) if column != reader.group)
    if twice := [name for name, count in names.items() if count > 1 or not name]:
        raise InputError(
            f"The one-hot table {reader.file.name} has "
            + (f"two columns named {twice[0]!r}" if twice[0] else "a column with no name")
            + ". Give each item's column a name of its own."
        )
    return replace(reader, notes=tuple(sample.notes))
