"""The format of prepared data, which docs/stores.md describes: reading and writing its parts."""

import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

import numpy as np

from dkdpp.data.shards import Shard, offsets_of, work_of
from dkdpp.data.subsets import Subsets
from dkdpp.errors import DamagedStoreError, InputError
from dkdpp.store.groups import Arrays, read_group, write_attributes, write_group
from dkdpp.store.labels import decode_labels, encode_labels
from dkdpp.store.place import Place
from dkdpp.store.root import check_output, is_vacant, read_root, write_root

_GENERATION = re.compile(r"data-[0-9a-f]{8}")


@dataclass(frozen=True)
class StoredShard:
    """The handle of a shard in a store. `owner` keeps a temporary store alive."""

    place: Place
    name: str
    digest: str
    subsets: int
    occurrences: int
    work: int
    owner: object = field(default=None, compare=False)

    def load(self) -> Shard:
        arrays, _ = read_group(self.place / self.name, self.digest)
        clusters = offsets_of(arrays["clusters"]) if "clusters" in arrays else None
        members = arrays["members"].astype(np.int32, copy=False)
        return Shard(offsets_of(arrays["sizes"]), members, clusters)


def write_shard(place: Place, name: str, shard: Shard) -> StoredShard:
    """Write a shard in the narrowest integers that hold it, as a pass may read it again."""
    arrays: Arrays = {"sizes": shard.sizes, "members": shard.members}
    if shard.clusters is not None:
        arrays["clusters"] = np.diff(shard.clusters)
    narrow = {key: a.astype(np.min_scalar_type(a.max(initial=0))) for key, a in arrays.items()}
    digest = write_group(place / name, narrow, {})
    work = int(work_of(shard.sizes).sum())
    return StoredShard(place, name, digest, len(shard), len(shard.members), work)


def open_store(place: Place, owner: object = None) -> Subsets:
    """The data in a store. Shards are verified as they are loaded."""
    root = read_root(place, "data")
    if "catalogue" not in root:
        raise DamagedStoreError(
            f"{place} is unfinished: `dkdpp prepare` was interrupted, or is still running. "
            "Run it again."
        )
    arrays, meta = read_group(place / root["generation"] / "catalogue", root["catalogue"])
    shards = [StoredShard(place, **entry, owner=owner) for entry in meta["shards"]]
    items = list(decode_labels(arrays, meta))
    listed = zip(items, arrays["names"].tolist(), strict=True) if "names" in arrays else ()
    names = {item: name for item, name in listed if name}
    counts, sizes = arrays["counts"], arrays["sizes"]
    return Subsets(items, counts, sizes, shards, meta["reading"], root["fingerprint"], names)


def check_store(place: Place, overwrite: bool) -> bool:
    """Refuse a place that cannot take prepared data. Returns whether it holds finished data."""
    try:
        finished = not is_vacant(place) and "catalogue" in read_root(place, "data")
    except InputError:
        finished = True
    check_output(place, "data", overwrite or not finished)
    return finished


@contextmanager
def new_generation(place: Place, overwrite: bool) -> Iterator[str]:
    """The name of a fresh group in the store, whose present data stand until `commit`."""
    finished, existed = check_store(place, overwrite), place.exists()
    generation = f"data-{secrets.token_hex(4)}"
    if not finished:
        _sweep(place, keep=generation)
        write_root(place, "data", {"generation": generation})
    try:
        write_attributes(place / generation, {})
        yield generation
    except BaseException as error:
        if not _is_committed(place, generation):
            with suppress(OSError):
                (place / generation).remove()
            # After an interrupt, tasks may still write. The root then marks what they leave.
            if isinstance(error, InputError) and not finished:
                (place / "zarr.json" if existed else place).discard()
        raise
    _sweep(place, keep=generation)


def commit(place: Place, generation: str, data: Subsets, shards: list[StoredShard]) -> None:
    """Describe the written shards, and point the root at them: the one step that counts."""
    arrays, meta = encode_labels(data.items)
    keys = "name", "digest", "subsets", "occurrences", "work"
    entries = [{key: getattr(shard, key) for key in keys} for shard in shards]
    meta |= {"shards": entries, "reading": data.reading}
    arrays |= {"counts": data.counts, "sizes": data.sizes}
    if data.names:
        names = [data.names.get(item, "") for item in data.items]
        arrays["names"] = np.array(names, np.dtypes.StringDType())
    digest = write_group(place / generation / "catalogue", arrays, meta)
    root = {"generation": generation, "catalogue": digest, "fingerprint": data.fingerprint}
    write_root(place, "data", root)


def _is_committed(place: Place, generation: str) -> bool:
    try:
        root = read_root(place, "data")
    except InputError:
        return False
    except OSError:  # Nobody can tell, so nothing is removed, and the first error stands.
        return True
    return root["generation"] == generation and "catalogue" in root


def _sweep(place: Place, keep: str) -> None:
    for name in place.names():
        if _GENERATION.fullmatch(name) and name != keep:
            (place / name).discard()
