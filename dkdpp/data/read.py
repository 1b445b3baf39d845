"""Read a subset a line."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from dkdpp.data.shards import Shard, offsets_of
from dkdpp.data.subsets import Subsets, in_memory
from dkdpp.labels import Label


def read_subsets(
    source: Any, *, sep: str | None = None, keep_empty: bool = False, **_: Any
) -> Subsets:
    rows = []
    for path in source if isinstance(source, list | tuple) else [source]:
        text = Path(path).read_text()
        mark = sep or ("," if "," in text else None)
        rows += [[f.strip() for f in line.split(mark) if f.strip()] for line in text.splitlines()]
    return as_subsets(row for row in rows if row or keep_empty)


def as_subsets(data: Any) -> Subsets:
    if isinstance(data, Subsets):
        return data
    if isinstance(data, str | os.PathLike):
        return read_subsets(data)
    numbers: dict[Label, int] = {}
    rows = [[numbers.setdefault(x, len(numbers)) for x in dict.fromkeys(row)] for row in data]
    offsets = offsets_of(np.array([len(row) for row in rows], np.int64))
    members = np.array([x for row in rows for x in row], np.int32)
    labels = [x.item() if isinstance(x, np.generic) else x for x in numbers]
    return in_memory(labels, Shard(offsets, members), {"format": "baskets"})


def read_labels(path: str) -> list[str]:
    return [line.strip() for line in Path(path).read_text().splitlines() if line.strip()]


def format_subsets(subsets: Iterable[Iterable[Label]]) -> Iterator[str]:
    return (",".join(map(str, subset)) for subset in subsets)


def prepare(source: Any, store: Any, **options: Any) -> Subsets:
    raise NotImplementedError
