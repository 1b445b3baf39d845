"""Subsets: observed data, numbered and sharded."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, SupportsIndex, TypeAlias, TypeVar, overload

import numpy as np
from numpy.typing import NDArray

from dkdpp.data.shards import MemoryShard, Offsets, Shard, ShardHandle, join, offsets_of, plan_cuts
from dkdpp.data.shards.fingerprint import fingerprint_of, hash_labels, hash_shard
from dkdpp.errors import InputError
from dkdpp.labels import Catalogue, Label, natural_order
from dkdpp.words import brief

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Reading: TypeAlias = dict[str, Any]
"""How a source was understood, as values that JSON can hold."""

L = TypeVar("L", bound=Label)


class Subsets:
    """Observed subsets of a catalogue, in memory or in a store.

    `read_subsets` and `prepare` make them. ``len()`` counts the subsets, and iteration gives each
    as a list of labels. So does an index, while a slice, a list of indices or a mask gives those
    subsets as `Subsets` in memory.

    Attributes
    ----------
    items : list
        Every label that occurs, in natural order (2 before 10).
    counts : ndarray of shape (len(items),)
        The number of subsets that hold each item.
    sizes : ndarray
        ``sizes[k]`` subsets have k items.
    names : mapping
        A display name for each label that has one. It is empty if the source had no names.
    reading : dict
        How the source was understood.

    Examples
    --------
    >>> import dkdpp
    >>> data = dkdpp.read_subsets([["tea", "milk"], ["tea"]])
    >>> len(data), data.items, data.counts.tolist()
    (2, ['milk', 'tea'], [1, 2])
    >>> list(data)
    [['tea', 'milk'], ['tea']]
    >>> data[-1], data[:1]
    (['tea'], <Subsets: 1 subsets of 2 items>)
    """

    # Defaults for the pickles of releases that had neither.
    names: Mapping[Label, str] = MappingProxyType({})
    _loaded: tuple[int, Shard] | None = None

    def __init__(
        self,
        items: list[Label],
        counts: Offsets,
        sizes: Offsets,
        shards: Sequence[ShardHandle],
        reading: Reading,
        fingerprint: str | None = None,
        names: Mapping[Any, str] | None = None,
    ) -> None:
        self.items = items
        self.counts = counts
        self.sizes = sizes
        self.shards = shards
        self.reading = reading
        self.names = {item: names[item] for item in items if item in names} if names else {}
        self._fingerprint = fingerprint

    @property
    def fingerprint(self) -> str:
        """A hex digest of the subsets, whatever their order and the order within each."""
        if self._fingerprint is None:
            hashes = hash_labels(self.items)
            self._fingerprint = fingerprint_of(hash_shard(h.load(), hashes) for h in self.shards)
        return self._fingerprint

    def __len__(self) -> int:
        return int(self.sizes.sum())

    def __iter__(self) -> Iterator[list[Label]]:
        for handle in self.shards:
            yield from labels_of(handle.load(), self.items)

    @overload
    def __getitem__(self, index: int | np.integer) -> list[Label]: ...

    @overload
    def __getitem__(self, index: slice | Sequence[int] | NDArray[Any]) -> "Subsets": ...

    def __getitem__(self, index: Any) -> "list[Label] | Subsets":
        if isinstance(index, slice):
            return self._take(np.arange(*index.indices(len(self))))
        if np.ndim(index) == 0 and isinstance(index, SupportsIndex):
            shard, row = self._locate(self._positions(np.array([index.__index__()]))[0])
            members = shard.members[shard.offsets[row] : shard.offsets[row + 1]]
            return [self.items[member] for member in members.tolist()]
        indices = np.asarray(index)
        if indices.dtype == bool and indices.shape == (len(self),):
            return self._take(np.flatnonzero(indices))
        if indices.ndim != 1 or (indices.size and indices.dtype.kind not in "iu"):
            raise TypeError(
                "Index Subsets with an integer, a slice, a list of integers, or a mask of their "
                f"length, not {brief(index)}."
            )
        return self._take(self._positions(indices.astype(np.int64)))

    def to_sparse(self, items: Iterable[Label] | None = None) -> "csr_array":
        """The subsets as a SciPy matrix of 0 and 1, with a row for each.

        Parameters
        ----------
        items : list, optional
            The label of each column, by default `self.items`. It must hold every item that occurs.

        Returns
        -------
        scipy.sparse.csr_array of shape (len(self), len(items))

        Examples
        --------
        >>> import dkdpp
        >>> dkdpp.read_subsets([["tea", "milk"], ["tea"]]).to_sparse().toarray().tolist()
        [[1, 1], [0, 1]]
        """
        from scipy.sparse import csr_array

        catalogue = Catalogue(self.items if items is None else items)
        columns = catalogue.match(self.items)
        if (columns < 0).any():
            missing = self.items[int(columns.argmin())]
            raise InputError(f"items lacks {brief(missing)}, which the subsets hold. Add it.")
        whole = join(handle.load() for handle in self.shards)
        # Narrow integers would overflow in a product such as X.T @ X.
        ones = np.ones(len(whole.members), np.int64)
        kind = np.int32 if max(len(ones), len(catalogue)) < 2**31 else np.int64
        parts = ones, columns.astype(kind)[whole.members], whole.offsets.astype(kind)
        matrix = csr_array(parts, shape=(len(whole), len(catalogue)))
        matrix.sort_indices()
        return matrix

    def _positions(self, indices: Offsets) -> Offsets:
        if (outside := (indices >= len(self)) | (indices < -len(self))).any():
            raise IndexError(f"There is no subset {indices[outside][0]} among {len(self):,}.")
        return np.where(indices < 0, indices + len(self), indices)

    def _firsts(self) -> Offsets:
        """The position of each shard's first subset, and then the number of subsets."""
        return offsets_of(np.array([handle.subsets for handle in self.shards], np.int64))

    def _locate(self, position: int) -> tuple[Shard, int]:
        """A subset's shard and its row there. The shard is kept, as the next index may be near."""
        firsts, loaded = self._firsts(), self._loaded
        number = int(np.searchsorted(firsts, position, "right")) - 1
        if loaded is None or loaded[0] != number:
            loaded = self._loaded = number, self.shards[number].load()
        return loaded[1], int(position - firsts[number])

    def _take(self, positions: Offsets) -> "Subsets":
        """The subsets at these positions. Each shard that holds any is loaded once."""
        order, firsts = np.argsort(positions, kind="stable"), self._firsts()
        runs = np.split(positions[order], np.searchsorted(positions[order], firsts[1:-1]))
        whole = join(
            handle.load().take(run - first)
            for handle, run, first in zip(self.shards, runs, firsts, strict=False)
            if len(run)
        )
        reading = {k: v for k, v in self.reading.items() if k not in ("max_union", "clusters")}
        return in_memory(self.items, whole.take(np.argsort(order)), reading, self.names)

    def __getstate__(self) -> dict[str, object]:
        return {key: value for key, value in vars(self).items() if key != "_loaded"}

    def __repr__(self) -> str:
        return f"<Subsets: {len(self):,} subsets of {len(self.items):,} items>"


def labels_of(shard: Shard, items: Sequence[Label]) -> Iterator[list[Label]]:
    """Each subset of a shard as a list of labels."""
    labels = [items[member] for member in shard.members.tolist()]
    return (labels[start:stop] for start, stop in pairwise(shard.offsets.tolist()))


def commonest_names(counts: Mapping[tuple[L, str], int]) -> dict[L, str]:
    """The name that each label has most often; of equals, the first in the alphabet."""
    best: dict[L, tuple[int, str]] = {}
    for (label, name), count in counts.items():
        best[label] = min(best.get(label, (0, name)), (-count, name))
    return {label: name for label, (_, name) in best.items()}


def in_memory(
    labels: Sequence[Label], whole: Shard, reading: Reading, names: Mapping[Any, str] | None = None
) -> Subsets:
    """Subsets from one shard whose members are numbers into the distinct `labels`."""
    counts = np.bincount(whole.members, minlength=len(labels))
    numbers = {labels[number]: number for number in np.flatnonzero(counts).tolist()}
    items = natural_order(numbers)
    order = np.array([numbers[item] for item in items], np.int64)
    ranks = np.zeros(len(labels), np.int32)
    ranks[order] = np.arange(len(items))
    whole = Shard(whole.offsets, ranks[whole.members])
    sizes = np.bincount(whole.sizes, minlength=1)
    cuts = plan_cuts(sizes, [whole.sizes])
    shards = [MemoryShard(whole.slice(start, stop)) for start, stop in pairwise(cuts)]
    return Subsets(items, counts[order], sizes, shards, reading, names=names)
