"""Read embeddings, scores and identifiers from `.npy` and Parquet files, without pandas."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from dkdpp.checks import stray_columns
from dkdpp.errors import InputError
from dkdpp.words import brief

if TYPE_CHECKING:
    import pyarrow as pa

_NPY, _PARQUET = b"\x93NUM", b"PAR1"


@dataclass(frozen=True)
class Table:
    """What a file gives for each row. `diversify` checks the numbers."""

    embeddings: NDArray[np.generic]
    scores: NDArray[np.generic] | None = None
    ids: list[object] | None = None


def read_table(path: str, embedding: str | None, scores: str | None, ids: str | None) -> Table:
    """Read a file of embeddings. `scores` is a column or a file; the other two are columns."""
    signature = _signature(path)
    if signature == _PARQUET:
        return _read_parquet(path, embedding, scores, ids)
    if signature != _NPY:
        raise InputError(
            f"{path} is neither a .npy nor a Parquet file. Write the embeddings with numpy.save, "
            "or as a Parquet column of lists."
        )
    if embedding is not None or ids is not None:
        raise InputError(f"{path} is a .npy file, with no columns. Leave out --embedding and --id.")
    return Table(read_array(path), None if scores is None else read_array(scores))


def read_array(path: str) -> NDArray[np.generic]:
    """A `.npy` file, memory-mapped, or a text file of numbers. Pickles are never loaded."""
    is_npy = _signature(path) == _NPY
    try:
        if is_npy:
            return np.load(path, mmap_mode="r", allow_pickle=False)
        return np.array(Path(path).read_text("utf-8-sig").split(), np.float64)
    except (ValueError, EOFError) as error:
        raise InputError(
            f"Cannot read numbers from {path} ({error!s:.120}). Write a numeric array with "
            "numpy.save" + ("." if is_npy else ", or one number a line.")
        ) from None


def _signature(path: str) -> bytes:
    try:
        with open(path, "rb") as file:
            if not file.seekable():
                raise InputError(f"{path} is a pipe. Save it to a file first.")
            return file.read(4)
    except OSError as error:
        raise InputError(f"Cannot open {path} ({error.strerror}). Give a local file.") from None


def _read_parquet(path: str, embedding: str | None, scores: str | None, ids: str | None) -> Table:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with open(path, "rb") as stream:
            file = pq.ParquetFile(stream)
            names = file.schema_arrow.names
            embedding, scores, ids = (_as_named(c, names) for c in (embedding, scores, ids))
            score_file = scores is not None and scores not in names and Path(scores).is_file()
            vector = _vector_columns(file.schema_arrow, embedding, {scores, ids})
            wanted = [n for n in [*vector, ids, None if score_file else scores] if n is not None]
            for name in wanted:
                if names.count(name) != 1:
                    raise InputError(
                        f"{path} has no single column {brief(name)}. Choose from "
                        f"{brief(names, 300)}."
                    )
            table = file.read(list(dict.fromkeys(wanted)))
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"Cannot read {path} ({error}). Write the file again.") from None

    values = None
    if scores is not None:
        values = read_array(scores) if score_file else _numbers(table[scores], scores)
    if len(vector) == 1:
        rows = _vectors(table[vector[0]], vector[0])
    else:
        rows = np.column_stack([_numbers(table[name], name) for name in vector])
    return Table(rows, values, None if ids is None else table[ids].to_pylist())


def _as_named(column: str | None, names: list[str]) -> str | None:
    """The file's spelling of a column that is given in another case. A file's name stays."""
    if column is None or column in names or Path(column).is_file():
        return column
    alike = [name for name in names if name.casefold() == column.casefold()]
    return alike[0] if len(alike) == 1 else column


def _vector_columns(schema: "pa.Schema", chosen: str | None, taken: set[str | None]) -> list[str]:
    """The one column of lists of numbers, or else a column of floats for each dimension."""
    import pyarrow as pa

    if chosen is not None:
        return [chosen]
    lists = [field.name for field in schema if _holds_vectors(field.type)]
    if len(lists) == 1:
        return lists
    floats = [f.name for f in schema if pa.types.is_floating(f.type) and f.name not in taken]
    # Dimensions are named alike but for a number. Any other column would be misread as one.
    if not lists and len(floats) > 1 and len({name.rstrip("0123456789") for name in floats}) == 1:
        return floats
    if not lists and (strays := stray_columns(floats)):
        raise InputError(
            f"Beside its numbered columns, the file has the floats {brief(strays, 200)}, which may "
            "or may not be dimensions. Name one with --scores, or write the file without them."
        )
    raise InputError(
        f"Cannot tell which of the columns {brief(schema.names, 300)} holds the embeddings. Name a "
        "column of lists with --embedding, or number a column for each dimension: e0, e1, …."
    )


def _holds_vectors(kind: "pa.DataType") -> bool:
    import pyarrow as pa

    kind = getattr(kind, "storage_type", kind)  # A tensor column is stored as lists.
    is_list = isinstance(kind, pa.ListType | pa.LargeListType | pa.FixedSizeListType)
    return is_list and _holds_numbers(kind.value_type)


def _holds_numbers(kind: "pa.DataType") -> bool:
    import pyarrow as pa

    return bool(pa.types.is_floating(kind) or pa.types.is_integer(kind))


def _vectors(column: "pa.ChunkedArray", name: str) -> NDArray[np.generic]:
    """A column of lists as an (N, D) array."""
    if not _holds_vectors(column.type):
        raise InputError(
            f"The column {name!r} holds {column.type}. Give --embedding a column of vectors."
        )
    if not len(column):
        return np.empty((0, 1))
    lists = column.combine_chunks()
    lists = getattr(lists, "storage", lists)
    lengths = _numbers(lists.value_lengths(), name)
    if (odd := np.flatnonzero(lengths != lengths[0])).size:
        raise InputError(
            f"Row {odd[0]} of {name!r} has {lengths[odd[0]]:,} numbers, but row 0 has "
            f"{lengths[0]:,}. Give all rows the same length."
        )
    width = int(lengths[0])
    return _numbers(lists.flatten(), name, width).reshape(len(lists), width)


def _numbers(
    column: "pa.Array | pa.ChunkedArray", name: str, a_row: int = 1
) -> NDArray[np.generic]:
    """A column of numbers, of which `a_row` belong to each row of the file."""
    if not _holds_numbers(column.type):
        raise InputError(f"The column {name!r} holds {column.type}. Name a column of numbers.")
    array = column.combine_chunks() if hasattr(column, "chunks") else column
    if array.null_count:
        row = np.from_dlpack(array.is_null().cast("uint8")).argmax() // a_row
        raise InputError(f"Row {row} of {name!r} has a null. Fill it in, or leave the row out.")
    return np.from_dlpack(array)  # `to_numpy` would import pandas.
