"""Read Matrix Market files with SciPy: a row for each subset, and a column for each item."""

import io
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dkdpp.data.arrow import from_texts
from dkdpp.data.files import File
from dkdpp.data.formats.blocks import Description, FileRange, SubsetBlock
from dkdpp.data.limits import MAX_CELLS
from dkdpp.data.objects.matrices import number_matrix
from dkdpp.data.options import ReadOptions
from dkdpp.data.text.decoding import Text
from dkdpp.errors import InputError

_ENTRY_BYTES = 100  # More than any entry takes.


def is_matrix(head: bytes) -> bool:
    """Whether text starts with the format's banner."""
    return head.lstrip()[:14].lower() == b"%%matrixmarket"


def open_matrix(text: Text, head: bytes, options: ReadOptions) -> "MatrixMarket":
    """The reader. As in a long table of its entries, --group 2 --item 1 makes columns subsets."""
    named = list(map(str, options.named))
    if named and (not options.long or named not in (["1", "2"], ["2", "1"])):
        raise InputError(
            f"{text.file.name} is a Matrix Market file. Leave out --group and --item for a subset "
            "a row, or pass --group 2 --item 1 for a subset a column."
        )
    return MatrixMarket(text, named == ["2", "1"], options.keep_empty)


@dataclass(frozen=True)
class MatrixMarket:
    """A matrix, read whole. Its items are numbered from 1, as in the file."""

    text: Text
    transposed: bool
    keep_empty: bool
    notes: tuple[str, ...] = ()

    @property
    def file(self) -> File:
        return self.text.file

    def describe(self) -> Description:
        table = "a subset a column" if self.transposed else "baskets"
        return {"format": "Matrix Market", "table": table}

    def pieces(self) -> list[FileRange]:
        return [FileRange(self)]

    def blocks(self, piece: FileRange) -> Iterator[SubsetBlock]:
        from scipy.io import mminfo, mmread

        try:
            # SciPy allocates what the header declares, so that is checked first.
            rows, columns, entries, *_ = mminfo(io.BytesIO(_plain(self.text.head())))
            if max(rows, columns, entries) > MAX_CELLS:
                raise ValueError(
                    f"it has more than {MAX_CELLS:,} rows, columns or entries, the limit. "
                    "Save its entries as a long table"
                )
            matrix = mmread(io.BytesIO(self._content(entries)))
            numbered = number_matrix(matrix.T if self.transposed else matrix, self.keep_empty)
        except (ValueError, OverflowError, RuntimeError) as error:
            problem = str(error).rstrip(".")
            raise InputError(
                f"Cannot read the Matrix Market file {self.file.name}: {problem}."
            ) from None
        labels = (np.array(numbered.labels, np.int64) + 1).astype(str)
        yield SubsetBlock(from_texts(labels.tolist()), numbered.shard)

    def _content(self, entries: int) -> bytes:
        content = bytearray()
        for chunk in self.text.read():
            content += chunk
            if len(content) > _ENTRY_BYTES * entries + (1 << 20):
                raise ValueError(f"it is too long for the {entries:,} entries that it declares")
        return _plain(bytes(content))


def _plain(content: bytes) -> bytes:
    """The text as SciPy wants it: the banner first, and a line feed after every line."""
    return (content if b"\n" in content else content.replace(b"\r", b"\n")).lstrip() + b"\n"
