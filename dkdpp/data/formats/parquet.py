"""Read Parquet: a long table, a column of lists, or one-hot columns."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from dkdpp.data.detect.columns import Columns, Kind, choose_columns
from dkdpp.data.detect.flags import are_flag_rows
from dkdpp.data.files import File
from dkdpp.data.formats.blocks import (
    NO_ITEM,
    Block,
    Piece,
    long_block,
    row_subsets,
    unite,
    used_labels,
)
from dkdpp.data.options import Options
from dkdpp.data.shards import Members, Offsets, offsets_of
from dkdpp.data.text.decoding import normalise
from dkdpp.errors import InputError

_VALUES = 1 << 19  # decoded at a time


def open_parquet(file: File, options: Options) -> "Parquet":
    """The reader for this file."""
    if file.compression not in (None, "zip"):
        raise InputError(f"{file.name} is Parquet inside {file.compression}. Unpack it first.")
    with file.open() as stream:
        table = pq.ParquetFile(stream)
        fields = [f for f in table.schema_arrow if not f.name.startswith("__index_level_")]
        kinds: list[Kind] = ["list" if _is_list(field.type) else "other" for field in fields]
        if options.item is None and "list" not in kinds:
            first = next(table.iter_batches(max(1, _VALUES // max(1, len(fields)))), None)
            kinds = [
                "flag" if first is None or _flags(first[f.name]) is not None else "other"
                for f in fields
            ]
            index = (table.schema_arrow.pandas_metadata or {}).get("index_columns", [])
            others = [kind for f, kind in zip(fields, kinds, strict=True) if f.name not in index]
            if options.group is None and len(others) > 1 and set(others) == {"flag"}:
                fields, kinds = [f for f in fields if f.name not in index], others
        groups = map(table.metadata.row_group, range(table.num_row_groups))
        sizes = [
            (g.num_rows, max(g.column(c).num_values for c in range(g.num_columns))) for g in groups
        ]
    columns = choose_columns([field.name for field in fields], kinds, options, file.name)
    return Parquet(file, columns, options.keep_empty, sizes)


@dataclass(frozen=True)
class Parquet:
    """A Parquet file. `sizes` holds each row group's rows, and the values of its longest column."""

    file: File
    columns: Columns
    keep_empty: bool
    sizes: list[tuple[int, int]]

    def describe(self) -> dict[str, Any]:
        return {"format": "parquet", **self.columns.describe()}

    def pieces(self) -> list[Piece]:
        cuts, values = [0], 0
        for number, (_, count) in enumerate(self.sizes):
            if values >= _VALUES:
                cuts.append(number)
                values = 0
            values += count
        return [Piece(self, a, b) for a, b in zip(cuts, [*cuts[1:], None], strict=True)]

    def blocks(self, piece: Piece) -> Iterator[Block]:
        columns = self.columns
        needed = [*columns.items, *([columns.group] if columns.form == "long" else [])]
        names = [columns.names[column] for column in needed if column is not None]
        groups = range(len(self.sizes))[piece.start : piece.stop]
        row = 1 + sum(rows for rows, _ in self.sizes[: piece.start])
        spread = max((self.sizes[g][1] // max(self.sizes[g][0], 1) for g in groups), default=1)
        size = max(1, _VALUES // max(spread, len(columns.items)))
        with self.file.open() as stream:
            table = pq.ParquetFile(stream, buffer_size=1 << 20, page_checksum_verification=True)
            for batch in table.iter_batches(size, groups, names, use_threads=False):
                yield self._block([batch[name] for name in names], row)
                row += len(batch)

    def _block(self, arrays: list[pa.Array], first_row: int) -> Block:
        def refuse(row: int, problem: str) -> InputError:
            return InputError(f"{self.file.name}, row {first_row + row}: {problem}.")

        form, items = self.columns.form, arrays[0]
        if form == "onehot":
            labels, offsets, codes = self._set_flags(arrays)
        elif _is_list(items.type):
            offsets = offsets_of(pc.list_value_length(items).fill_null(0).to_numpy())
            labels, codes = self._number(items.flatten())
            if (codes < 0).any():
                row = int(np.searchsorted(offsets, np.argmax(codes < 0), "right")) - 1
                raise refuse(row, "the list holds a null or an empty label. Remove it")
            sizes = np.diff(offsets[:100]).tolist()
            if form == "lists" and first_row == 1 and are_flag_rows(sizes, labels.to_pylist()):
                raise refuse(0, "the lists look like one-hot rows. List each subset's labels")
        else:
            offsets = np.arange(len(items) + 1)
            labels, codes = self._number(items)
        shard = row_subsets(offsets, codes, self.keep_empty or form == "long", refuse)
        if form != "long":
            return Block(*used_labels(labels, shard))
        lost = 0 if self.keep_empty else int(np.count_nonzero(shard.sizes == 0))
        notes = +Counter({NO_ITEM: lost})
        return long_block(*self._number(arrays[1]), labels, shard, notes, self.file.name)

    def _set_flags(self, arrays: list[pa.Array]) -> tuple[pa.Array, Offsets, Members]:
        names = [str(self.columns.names[column]) for column in self.columns.items]
        flags = [_flags(array) for array in arrays]
        for name, column in zip(names, flags, strict=True):
            if column is None:
                raise InputError(
                    f"The column {name!r} of {self.file.name} holds more than 0 and 1, so it is "
                    "not one-hot. If it identifies rows, name it with --group."
                )
        table = np.array(flags).T
        labels, codes = self._number(pa.array(names))
        return labels, offsets_of(table.sum(axis=1)), codes[table.nonzero()[1]]

    def _number(self, values: pa.Array) -> tuple[pa.Array, Members]:
        """The distinct values as text, and each value's number into them; -1 if it is missing."""
        try:
            if pa.types.is_dictionary(values.type):
                values = values.dictionary_decode()
            if pa.types.is_floating(values.type):
                values = pc.if_else(pc.is_nan(values), None, values)
            coded = values.dictionary_encode()
            texts = coded.dictionary.cast(pa.large_string())
        except pa.ArrowException:
            raise InputError(
                f"{self.file.name} holds values of type {values.type} where labels should be. "
                "Choose columns of text or numbers with --group and --item."
            ) from None
        if pa.types.is_floating(values.type):  # Integers with gaps become floats in pandas.
            texts = [
                f"{x:.0f}" if x.is_integer() else repr(x) for x in coded.dictionary.to_pylist()
            ]
            texts = pa.array(texts, pa.large_string())
        elif not pc.all(pc.string_is_ascii(texts)).as_py():
            texts = pa.array(map(normalise, texts.to_pylist()), pa.large_string())
        labels, (numbers,) = unite([pc.utf8_trim_whitespace(texts)])
        numbers = np.where(numbers == labels.index("").as_py(), -1, numbers)
        return labels, np.append(numbers, -1)[coded.indices.fill_null(-1).to_numpy()]


def _is_list(kind: pa.DataType) -> bool:
    return isinstance(kind, pa.ListType | pa.LargeListType | pa.FixedSizeListType)


def _flags(values: pa.Array) -> Any:
    """The values as booleans, or None if they are not all 0, 1 or null."""
    kind = values.type
    if not (pa.types.is_boolean(kind) or pa.types.is_integer(kind) or pa.types.is_floating(kind)):
        return None
    numbers = values.cast(pa.float64(), safe=False).fill_null(0).to_numpy()
    return numbers == 1 if np.isin(numbers, (0, 1)).all() else None
