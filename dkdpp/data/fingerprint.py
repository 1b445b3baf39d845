"""A digest of a multiset of label sets, which no ordering or sharding changes."""

from collections.abc import Iterable
from hashlib import blake2b

import numpy as np
from numpy.typing import NDArray

from dkdpp.data.shards import Shard
from dkdpp.labels import Label

Hashes = NDArray[np.uint64]


def hash_labels(labels: Iterable[Label]) -> Hashes:
    """64 bits for each label. The text "7" and the integer 7 differ."""
    texts = ("'" + label if isinstance(label, str) else repr(label) for label in labels)
    digests = (blake2b(t.encode(errors="surrogatepass"), digest_size=8).digest() for t in texts)
    return np.frombuffer(b"".join(digests), "<u8")


def hash_shard(shard: Shard, hashes: Hashes) -> int:
    """The shard's share of the fingerprint. Shares add."""
    running = np.zeros(len(shard.members) + 1, np.uint64)
    np.cumsum(hashes[shard.members], out=running[1:])
    # Each subset's sum is scrambled before it is added, or items could swap subsets unnoticed.
    mixed = np.diff(running[shard.offsets]) + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1):
        mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(factor)
    return int(mixed.sum())


def fingerprint_of(shares: Iterable[int]) -> str:
    """The digest of the data whose shards have these shares."""
    return f"{sum(shares) % 2**64:016x}"
