"""Between Arrow and NumPy. PyArrow's own conversions import pandas, which costs half a second."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from dkdpp.data.shards import offsets_of


def from_numpy(array: NDArray[Any]) -> pa.Array:
    """An Arrow view of numbers."""
    buffers = [None, pa.py_buffer(np.ascontiguousarray(array))]
    return pa.Array.from_buffers(pa.from_numpy_dtype(array.dtype), len(array), buffers)


def to_numpy(array: pa.Array) -> NDArray[Any]:
    """A read-only view of integers, none of which is null."""
    assert not array.null_count
    if not len(array):
        return np.zeros(0, str(array.type))
    return np.frombuffer(array.buffers()[1], str(array.type))[array.offset :][: len(array)]


def from_texts(texts: Iterable[str]) -> pa.Array:
    """An array of large strings, the type of all labels in blocks."""
    encoded = [text.encode() for text in texts]
    ends = offsets_of(np.fromiter(map(len, encoded), np.int64, len(encoded)))
    buffers = [None, pa.py_buffer(ends), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.large_string(), len(encoded), buffers)
