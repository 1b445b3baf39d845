"""A reader for the formats that are first turned into delimited text."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

from dkdpp.data.files import File
from dkdpp.data.formats.blocks import Description, FileRange, SubsetBlock
from dkdpp.data.formats.delimited.reader import Delimited


@dataclass(frozen=True)
class Converted:
    """The reader of that text, under the format's own `description`.

    `names` are display names that the file declares, and `owner` keeps a temporary copy alive.
    """

    inner: Delimited
    description: Description
    names: Mapping[str, str] = field(default_factory=dict)
    owner: object = None

    @property
    def file(self) -> File:
        return self.inner.file

    @property
    def notes(self) -> tuple[str, ...]:
        return self.inner.notes

    def describe(self) -> Description:
        return self.description

    def pieces(self) -> list[FileRange]:
        return [replace(piece, reader=self) for piece in self.inner.pieces()]

    def blocks(self, piece: FileRange) -> Iterator[SubsetBlock]:
        names = Counter(() if piece.start else self.names.items())
        for block in self.inner.blocks(piece):
            yield replace(block, names=block.names + names) if names else block
            names = Counter()
