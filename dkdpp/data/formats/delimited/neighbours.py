"""What the files of a folder tell about one that is too short to be judged alone."""

from collections.abc import Sequence, Set
from dataclasses import replace

from dkdpp.data.detect.separators import MARKS
from dkdpp.data.formats.blocks import Reader
from dkdpp.data.formats.delimited.layout import open_delimited
from dkdpp.data.formats.delimited.reader import Delimited
from dkdpp.data.text.fields import split


def reconcile(readers: Sequence[Reader]) -> list[Reader]:
    """The readers, with those of doubtful files brought into line with the rest."""
    delimited = [reader for reader in readers if isinstance(reader, Delimited)]
    headers = {reader.header for reader in delimited if reader.form == "onehot"}
    baskets = [reader for reader in delimited if reader.form == "baskets"]
    labels: set[str] = set()
    if any(reader.assumed_sep for reader in baskets):
        for reader in [reader for reader in baskets if reader.sep in MARKS][:10]:
            labels.update(*split(reader.text.head(), reader.sep).rows(5000))
    return [
        _reconsider(reader, headers, labels)
        if isinstance(reader, Delimited) and reader.form == "baskets"
        else reader
        for reader in readers
    ]


def _reconsider(reader: Delimited, headers: Set[tuple[str, ...]], labels: Set[str]) -> Delimited:
    if headers:  # A day with no sales leaves a one-hot file with only the header.
        head = reader.text.head()
        rows = [tuple(row) for row in split(head, reader.sep).rows(50) if any(row)]
        if len(rows) == 1 and rows[0] in headers:
            header = rows[0]
            return replace(reader, form="onehot", header=header, width=len(header), skip=len(head))
    if labels and reader.assumed_sep:  # The line "whole milk" is one label if others hold it.
        return open_delimited(reader.text, reader.text.head(), reader.options, labels)
    return reader
