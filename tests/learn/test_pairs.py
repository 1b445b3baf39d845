from itertools import combinations

import numpy as np
import pytest

import dkdpp
from dkdpp.cluster.executor import Executor
from dkdpp.learn.pairs import commonest, count_pairs
from dkdpp.learn.shards import Split
from dkdpp.learn.source import Source
from tests import reference


@pytest.mark.parametrize("held_out", [0, 0.3])
@pytest.mark.parametrize("limit", [0, 1, 7, 100])
def test_pairs_are_counted_among_the_chosen_items_of_training_subsets(held_out, limit):
    data = dkdpp.read_subsets(reference.random_subsets(np.random.default_rng(0), 20, 300, 6))
    source = Source(data, Executor(workers=2), Split(held_out, 1))
    items = commonest(source.counts, limit)
    assert source.counts[items].tolist() == sorted(source.counts, reverse=True)[:limit]

    expected = np.zeros((len(items), len(items)), np.int64)
    for index, handle in enumerate(data.shards):
        shard = handle.load()
        for number in np.flatnonzero(source.split.training(index, len(shard))):
            members = shard.members[shard.offsets[number] : shard.offsets[number + 1]]
            for i, j in combinations(np.flatnonzero(np.isin(items, members)), 2):
                expected[i, j] += 1
    np.testing.assert_array_equal(count_pairs(source, items).toarray(), expected, strict=True)
