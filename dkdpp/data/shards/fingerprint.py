"""A digest of a multiset of label sets, which no ordering or sharding changes."""

from collections.abc import Iterable
from hashlib import blake2b

import numpy as np
from numpy.typing import NDArray

from dkdpp.data.shards import Members, Offsets, Shard
from dkdpp.labels import Label
from dkdpp.numeric.jit import jit

Hashes = NDArray[np.uint64]


def hash_labels(labels: Iterable[Label]) -> Hashes:
    """64 bits for each label. The text "7" and the integer 7 differ."""
    texts = ("'" + label if isinstance(label, str) else repr(label) for label in labels)
    digests = (blake2b(t.encode(errors="surrogatepass"), digest_size=8).digest() for t in texts)
    return np.frombuffer(b"".join(digests), "<u8")


def hash_shard(shard: Shard, hashes: Hashes) -> int:
    """The shard's share of the fingerprint. Shares add."""
    return int(_hash_subsets(shard.offsets, shard.members, hashes.astype(np.uint64)))


def fingerprint_of(shares: Iterable[int]) -> str:
    """The digest of the data whose shards have these shares."""
    return f"{sum(shares) % 2**64:016x}"


@jit
def _hash_subsets(offsets: Offsets, members: Members, hashes: Hashes) -> np.uint64:
    total = np.uint64(0)
    for subset in range(len(offsets) - 1):
        mixed = np.uint64(0x9E3779B97F4A7C15)
        for at in range(offsets[subset], offsets[subset + 1]):
            mixed += hashes[np.uint64(members[np.uint64(at)])]
        # Each subset's sum is scrambled (SplitMix64), or items could swap subsets unnoticed.
        mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        total += mixed ^ (mixed >> np.uint64(31))
    return total
