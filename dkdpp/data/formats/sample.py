"""The first rows of delimited text, from which its form is settled."""

from collections import Counter

from dkdpp.data.detect import headers
from dkdpp.data.detect.separators import SAMPLE_ROWS
from dkdpp.data.text.decoding import Text, TextError
from dkdpp.data.text.fields import split


class Sample:
    """The first rows that are not blank, under one separator."""

    def __init__(self, head: bytes, start: int, sep: str) -> None:
        fields = split(head[start:], sep)
        rows = fields.rows(10 * SAMPLE_ROWS)
        self.sep, self.start, self.head = sep, start, head
        self.lines = [number for number, row in enumerate(rows) if any(row)][:SAMPLE_ROWS]
        self.rows = [[cell for cell in rows[n] if cell or sep != " "] for n in self.lines]
        self.notes: Counter[str] = Counter()
        self._starts = fields.starts

    def offset(self, row: int) -> int:
        """The byte at which a row starts."""
        return self.start + int(self._starts[self.lines[row]])

    def after(self, row: int) -> int:
        """The byte that follows a row."""
        return self.start + int(self._starts[self.lines[row] + 1])

    def names(self, row: int, text: Text) -> tuple[str, ...]:
        """A header's names, decoded as labels are, without trailing empty ones."""
        fields = split(self.head[self.offset(row) : self.after(row)], self.sep)
        try:
            labels, codes = fields.labels(text, self.notes)
        except TextError as fault:
            raise TextError(self.offset(row), fault.problem) from None
        names = [*labels.to_pylist(), ""]
        return tuple(headers.trimmed([names[code] for code in codes]))
