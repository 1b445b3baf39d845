"""Parsed blocks that wait on disk, inside the store being written, until they become shards."""

import os
import secrets
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from dkdpp.data.arrow import from_numpy, to_numpy
from dkdpp.data.formats.blocks import SubsetBlock
from dkdpp.data.shards import Shard, join, offsets_of
from dkdpp.store.place import Place


@dataclass(frozen=True)
class Spilled:
    """A block in scratch, of which ``histogram[k]`` subsets have k items."""

    name: str
    histogram: NDArray[np.int64]

    @property
    def subsets(self) -> int:
        return int(self.histogram.sum())

    @property
    def occurrences(self) -> int:
        return int(self.histogram @ np.arange(len(self.histogram)))


class Scratch:
    """A folder of Arrow files. They need not survive a crash, so nothing is synced."""

    def __init__(self, place: Place) -> None:
        self.place = place
        if place.is_local:
            os.makedirs(place.url)

    def put(self, name: str, **arrays: pa.Array) -> None:
        """Write arrays of any lengths. Fails once the folder is gone, which stops stray tasks."""
        lists = {
            key: pa.LargeListArray.from_arrays(from_numpy(np.array([0, len(array)])), array)
            for key, array in arrays.items()
        }
        content = pa.BufferOutputStream()
        batch = pa.RecordBatch.from_arrays(list(lists.values()), list(lists))
        with pa.ipc.new_stream(content, batch.schema) as writer:
            writer.write_batch(batch)
        if self.place.is_local:
            draft = Path(self.place.url, f"{name}.{secrets.token_hex(4)}")
            draft.write_bytes(content.getvalue())
            draft.replace(draft.with_name(name))
        else:
            (self.place / name).write(content.getvalue().to_pybytes())

    def get(self, name: str) -> dict[str, pa.Array]:
        """The arrays that `put` wrote."""
        batch = pa.ipc.open_stream((self.place / name).read()).read_next_batch()
        return {key: batch[key].values for key in batch.schema.names}

    def put_block(self, name: str, block: SubsetBlock) -> Spilled:
        """Write a block. One with no labels is numbered by the catalogue already."""
        sizes, members = block.shard.sizes, block.shard.members
        narrow = members.astype(np.min_scalar_type(members.max(initial=0)))
        groups = {} if block.groups is None else {"groups": block.groups}
        self.put(name, labels=block.labels, members=from_numpy(narrow), **groups)
        self.put(f"{name}-sizes", sizes=from_numpy(sizes.astype(np.uint16)))
        return Spilled(name, np.bincount(sizes, minlength=1))

    def sizes(self, name: str) -> NDArray[np.uint16]:
        """The sizes of a block's subsets."""
        return to_numpy(self.get(f"{name}-sizes")["sizes"])

    def numbered(self, runs: list[tuple[str, int, int]]) -> tuple[Shard, list[pa.Array]]:
        """Runs of blocks' subsets, each (block, start, stop), numbered by the catalogue.

        Also gives the runs' groups, if they come from a long table.
        """
        blocks = [self.get(name) for name, _, _ in runs]
        labels = pa.concat_arrays([block["labels"] for block in blocks])
        found = pc.index_in(labels, self.get("catalogue")["labels"] if len(labels) else labels)
        numbers = np.split(to_numpy(found), np.cumsum([len(b["labels"]) for b in blocks]))
        parts = []
        for (name, start, stop), block, number in zip(runs, blocks, numbers, strict=False):
            members = to_numpy(block["members"])
            part = Shard(offsets_of(self.sizes(name)), members).slice(start, stop)
            members = number.take(part.members) if len(number) else part.members.astype(np.int32)
            parts.append(Shard(part.offsets, members))
        return join(parts), [block["groups"] for block in blocks if "groups" in block]
