"""What a source is, and whether it is read into memory or into a store."""

import os
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np

from dkdpp.cluster.executor import Executor
from dkdpp.data import objects
from dkdpp.data.files import find_files
from dkdpp.data.formats.blocks import Piece, Reader, merge
from dkdpp.data.formats.readers import describe, name_files, open_readers
from dkdpp.data.objects import is_instance
from dkdpp.data.options import Options
from dkdpp.data.preparing.builder import Builder, no_subsets
from dkdpp.data.stored import open_store
from dkdpp.data.subsets import Subsets, in_memory
from dkdpp.errors import InputError
from dkdpp.store.place import Place

SMALL_BYTES = 12 << 20
SMALL_OCCURRENCES = 3 << 20
"""Files are read into memory up to both of these, and into a store beyond either."""

Recipe = Callable[[Builder], None]


def is_path(source: object) -> bool:
    """Whether this names files."""
    return isinstance(source, str | os.PathLike | Place)


def open_source(
    source: Any, options: Options, executor: Callable[[], Executor], stack: ExitStack
) -> Subsets | Recipe:
    """The subsets if they are at hand or few, else the way to write them to a store."""
    if isinstance(source, Subsets):
        return source
    if is_path(source):
        return _open_paths([source], options, stack)
    if isinstance(source, list | tuple) and source and all(map(is_path, source)):
        return _open_paths(source, options, stack)
    if is_instance(source, "dask.dataframe", "DataFrame", "Series") or is_instance(
        source, "dask.bag", "Bag"
    ):
        return _open_collection(source, options, executor())
    numbered, reading = _number(source, options)
    return in_memory(numbered.labels, numbered.shard, reading)


def read_small(readers: Sequence[Reader], keep_empty: bool) -> Subsets | None:
    """The files' subsets in memory, or None once they turn out to be too many."""
    blocks, size = [], 0
    notes: Counter[str] = Counter()
    for reader in readers:
        for block in reader.blocks(Piece(reader)):
            size += len(block.shard.members) + len(block.shard) + block.labels.nbytes // 16
            if size > SMALL_OCCURRENCES:
                return None
            notes.update(block.notes)
            blocks += [block] if len(block.shard) else []
    labels, whole = merge(blocks, keep_empty)
    texts = labels.to_pylist()
    reading = describe(readers, notes, texts)
    if not len(whole):
        raise no_subsets(name_files(readers))
    return in_memory(texts, whole, reading)


def _open_paths(sources: Sequence[Any], options: Options, stack: ExitStack) -> Subsets | Recipe:
    paths = [str(s) if isinstance(s, Place) else os.fsdecode(s) for s in sources]
    if len(paths) == 1 and _is_store(paths[0]):
        return open_store(Place(paths[0]))
    files = find_files(paths, stack)
    if not files:
        raise no_subsets(paths[0])
    readers = open_readers(files, options)
    small = sum(file.size for file in files) <= SMALL_BYTES
    data = read_small(readers, options.keep_empty) if small else None
    if data is not None:
        return data
    return lambda builder: builder.from_files(readers, options.keep_empty)


def _is_store(path: str) -> bool:
    if path.startswith(("http://", "https://")):
        return False
    try:
        return (
            "::" not in path and (Place(path) / "zarr.json").is_file() and not Place(path).is_file()
        )
    except Exception:  # Listing the files meets the same fault, and words it.
        return False


def _open_collection(source: Any, options: Options, executor: Executor) -> Recipe:
    keep_empty = options.keep_empty
    number: Callable[[Any], objects.Numbered]
    if is_instance(source, "dask.dataframe", "DataFrame"):
        source = objects.with_index(source, options)
        start = source._meta
        if not options.long:  # Only values show which columns hold lists or flags.
            (start,) = executor.compute(source.map_partitions(_first_rows, meta=start))
        columns = objects.frame_columns(start, options)
        number = partial(objects.number_frame, columns=columns, keep_empty=keep_empty)
        reading = {"format": "Dask frame", **columns.describe()}
    else:
        _refuse_columns(options)
        number = partial(objects.number_iterable, keep_empty=keep_empty)
        reading = {"format": f"Dask {type(source).__name__.lower()}"}
    partitions = source.to_delayed()
    return lambda builder: builder.from_partitions(partitions, number, keep_empty, reading)


def _first_rows(frame: Any) -> Any:
    return frame.head(10)


def _number(source: Any, options: Options) -> tuple[objects.Numbered, dict[str, Any]]:
    if is_instance(source, "pyarrow", "Table", "RecordBatch"):
        source = source.to_pandas()
    if is_instance(source, "pandas", "DataFrame"):
        frame = objects.with_index(source, options)
        columns = objects.frame_columns(frame, options)
        numbered = objects.number_frame(frame, columns, options.keep_empty)
        return numbered, {"format": "data frame", **columns.describe()}
    if hasattr(source, "columns"):  # Other libraries' frames iterate over their columns.
        raise InputError(f"Convert this {type(source).__name__} to a pandas or Dask data frame.")
    _refuse_columns(options)
    if is_instance(source, "scipy.sparse", "sparray", "spmatrix") or options.format == "onehot":
        matrix = np.array(source) if isinstance(source, list | tuple) else source
        return objects.number_matrix(matrix, options.keep_empty), {"format": "matrix"}
    if is_instance(source, "pyarrow", "Array", "ChunkedArray"):
        source = source.to_pylist()
    return objects.number_iterable(source, options.keep_empty), {"format": "iterable"}


def _refuse_columns(options: Options) -> None:
    if options.named:
        raise InputError("group and item name columns, so they need files or a data frame.")
