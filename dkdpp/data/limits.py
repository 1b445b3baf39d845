"""The limits on input. docs/input.md states them."""

MAX_SUBSET = 10_000
"""Distinct items in a subset. Its kernel then takes 800 MB, and each pass factorises it."""

MAX_LINE = 8 << 20
"""Bytes in a line of text or in a JSON record."""

MAX_FIELDS = 200_000
"""Fields in a line, repeated and empty ones too."""

MAX_NESTING = 64
"""Levels of brackets in a JSON record."""

MAX_WORKBOOK = 1 << 30
"""Bytes in a workbook, once it is unpacked. Its reader may take twice as much memory."""

MAX_CELLS = 30_000_000
"""Cells between the corners of a sheet, empty ones too, and entries of a Matrix Market file."""

LARGE_SUBSET = (
    f"has more than {MAX_SUBSET:,} items, the limit for a subset. Split it or leave it out"
)
