"""The compiled scanner of delimited text. Rows may be ragged, which rules out CSV libraries."""

import numpy as np
from numpy.typing import NDArray

from dkdpp.numeric.jit import jit

Bytes = NDArray[np.uint8]
Ints = NDArray[np.int32]
Keys = NDArray[np.uint64]

WHOLE, OPEN_QUOTE, STRAY_QUOTE = 0, 1, 2
_TAB, _LF, _CR, _SPACE, _QUOTE = 9, 10, 13, 32, 34

# A field's key is its bytes behind a 1, up to seven of them, or else a hash with this bit set.
_HASHED = np.uint64(1 << 63)
_ESCAPED = np.uint64(1 << 62)  # The field holds doubled quotes.


@jit
def split_fields(
    data: Bytes, sep: int, wanted: NDArray[np.bool_], rows: Ints, spans: Ints, keys: Keys
) -> tuple[int, int, int]:
    """Split `data`, which ends in a line end, into fields. A `sep` of 32 means runs of blanks.

    Keeps the columns marked in `wanted`, or all if it is empty. Fills `rows` with each row's first
    byte, first kept field, number of fields, and number up to the last that is not empty; `spans`
    with each kept field's bounds, and `keys` with its key, 1 if it is empty. Returns the number of
    whole rows, why it stopped, and where.
    """
    size, n_wanted = len(data), len(wanted)
    at = n_rows = n_fields = 0
    rows[0, 0] = rows[0, 1] = 0
    column = filled = 0
    while at < size:
        byte = data[np.uint64(at)]
        while byte == _SPACE or (byte == _TAB and sep != _TAB):
            at += 1
            byte = data[np.uint64(at)]
        start, stop = at, -1
        key, flags = np.uint64(1), np.uint64(0)
        if byte == _QUOTE:
            close, plain = at + 1, True
            while close < size and (data[close] != _QUOTE or data[close + 1] == _QUOTE):
                if data[close] == _QUOTE:
                    close += 1
                    flags = _ESCAPED
                elif data[close] == sep or data[close] == _LF or data[close] == _CR:
                    plain = plain and data[close] == _SPACE
                close += 1
            if close >= size:
                return n_rows, OPEN_QUOTE, at
            after = close + 1
            while data[after] != sep and (data[after] == _SPACE or data[after] == _TAB):
                after += 1
            byte = data[after]
            if byte in (_LF, _CR) or byte == sep or (sep == _SPACE and after > close + 1):
                start, stop, at = at + 1, close, after
                if sep == _SPACE and byte != _LF and byte != _CR:
                    at, byte = close + 1, data[close + 1]
            elif plain and sep != _SPACE:  # As in: "Heroes" DVD. The quotes belong to the label.
                byte, flags = data[at], np.uint64(0)
            else:
                return n_rows, STRAY_QUOTE, at
        rehash = stop >= 0
        if stop < 0:
            while byte != sep and (
                byte > _CR or not (byte in (_LF, _CR) or (byte == _TAB and sep == _SPACE))
            ):
                key = (key << np.uint64(8)) | np.uint64(byte)
                at += 1
                byte = data[np.uint64(at)]
            stop = at
        while stop > start and data[np.uint64(stop - 1)] == _SPACE:
            stop -= 1
            rehash = True
        if n_wanted == 0 or (column < n_wanted and wanted[column]):
            if stop - start > 7 or flags:
                key = np.uint64(0xCBF29CE484222325)
                for i in range(start, stop):
                    key = (key ^ np.uint64(data[np.uint64(i)])) * np.uint64(0x100000001B3)
                key = (key & ~_ESCAPED) | _HASHED | flags
            elif rehash:
                key = np.uint64(1)
                for i in range(start, stop):
                    key = (key << np.uint64(8)) | np.uint64(data[i])
            field = np.uint64(n_fields)
            spans[field, 0], spans[field, 1], keys[field] = start, stop, key
            n_fields += 1
        column += 1
        if stop > start:
            filled = column
        at += 1
        if byte in (_LF, _CR):
            if byte == _CR and at < size and data[at] == _LF:
                at += 1
            rows[n_rows, 2] = filled if sep == _SPACE else column
            rows[n_rows, 3] = filled
            n_rows += 1
            rows[n_rows, 0], rows[n_rows, 1] = at, n_fields
            column = filled = 0
    return n_rows, WHOLE, at


@jit
def number_fields(
    data: Bytes, spans: Ints, keys: Keys, bits: int, codes: Ints, firsts: Ints
) -> int:
    """Give equal fields equal `codes`, -1 if empty, and note the first field of each in `firsts`.

    Returns the number of codes, or -1 if a hash table of 2**bits slots is too small.
    """
    table = np.zeros((1 << bits, 2), np.uint64)
    mask, shift = np.uint64((1 << bits) - 1), np.uint64(64 - bits)
    count = 0
    for field in range(len(keys)):
        key = keys[field]
        if key == np.uint64(1):
            codes[field] = -1
            continue
        slot = key * np.uint64(0x9E3779B97F4A7C15)
        slot = ((slot ^ (slot >> np.uint64(32))) * np.uint64(0xBF58476D1CE4E5B9)) >> shift
        while table[slot, 0]:
            if table[slot, 0] == key:
                if key < _HASHED:
                    break
                first = firsts[table[slot, 1]]
                a, b = spans[field, 0], spans[first, 0]
                length = spans[field, 1] - a
                differ = length ^ (spans[first, 1] - b)
                for i in range(0 if differ else length):
                    differ |= data[np.uint64(a + i)] ^ data[np.uint64(b + i)]
                if not differ:
                    break
            slot = (slot + np.uint64(1)) & mask
        if not table[slot, 0]:
            if 2 * count > len(table):
                return -1
            table[slot, 0], table[slot, 1] = key, count
            firsts[count] = field
            count += 1
        codes[field] = table[slot, 1]
    return count


@jit
def copy_fields(
    data: Bytes, spans: Ints, keys: Keys, text: Bytes, offsets: NDArray[np.int64]
) -> bool:
    """Copy fields to `text`, undoubling quotes. Returns whether they are plain, trimmed ASCII."""
    plain = True
    size = 0
    for field in range(len(keys)):
        at, stop = spans[field, 0], spans[field, 1]
        escaped = (keys[field] & _ESCAPED) != 0
        plain = plain and data[at] != _SPACE and not escaped
        while at < stop:
            text[size] = byte = data[at]
            plain = plain and _SPACE <= byte < 127
            size += 1
            at += 2 if escaped and byte == _QUOTE else 1
        offsets[field + 1] = size
    return plain
