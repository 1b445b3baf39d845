"""Shards, fingerprints and clusters."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dkdpp.data import as_subsets, shards
from dkdpp.data.shards import count_shards, join, plan_cuts, work_of
from dkdpp.data.shards.clustering import cluster
from dkdpp.data.subsets import labels_of
from tests.data.forms import as_sets

subsets = st.lists(st.lists(st.integers(0, 15), max_size=5, unique=True), min_size=1, max_size=40)


@given(st.lists(st.integers(0, 900), min_size=1, max_size=60), st.integers(1, 9))
def test_cuts_do_not_depend_on_how_sizes_arrive(sizes, runs):
    sizes = np.array(sizes, np.uint16)
    histogram = np.bincount(sizes)
    cuts = plan_cuts(histogram, [sizes])
    assert cuts == plan_cuts(histogram, np.array_split(sizes, runs))
    assert (cuts[0], cuts[-1], len(cuts) - 1) == (0, len(sizes), count_shards(histogram))
    assert np.diff(cuts).min() > 0


def test_shards_have_equal_work_not_equal_counts():
    sizes = np.sort(np.random.default_rng(0).geometric(0.05, 50_000))
    cuts = plan_cuts(np.bincount(sizes), [sizes])
    work = np.add.reduceat(work_of(sizes), cuts[:-1])
    assert len(work) == 16
    assert work.max() < 1.05 * work.min()
    assert np.diff(cuts).max() > 50 * np.diff(cuts).min()


def test_a_run_of_small_subsets_does_not_make_a_huge_shard(monkeypatch):
    monkeypatch.setattr(shards, "MAX_OCCURRENCES", 1000)
    sizes = np.array([2] * 20_000 + [500] * 64)
    cuts = plan_cuts(np.bincount(sizes), np.array_split(sizes, 7))
    assert np.add.reduceat(sizes, cuts[:-1]).max() <= 4000


@pytest.mark.parametrize(
    ("size", "count", "expected"),
    [(3, 1, 1), (3, 2, 2), (10, 70_000, 4), (10, 10**6, 16), (10, 10**8, 1024), (1000, 3000, 128)],
)
def test_the_number_of_shards(size, count, expected):
    assert count_shards(np.bincount([size]) * count) == expected


@given(subsets, subsets)
def test_fingerprints_agree_just_when_the_subsets_do(first, second):
    fingerprint = as_subsets(first).fingerprint
    assert fingerprint == as_subsets(subset[::-1] for subset in first[::-1]).fingerprint
    assert (fingerprint == as_subsets(second).fingerprint) == (as_sets(first) == as_sets(second))


def test_fingerprints_see_swaps_types_and_empty_subsets():
    cases = [[1, 2], [3, 4]], [[1, 3], [2, 4]], [[1, 2], [3, "4"]], [[1, 2], [3, 4], []]
    assert len({as_subsets(case).fingerprint for case in cases}) == 4


def clusters_of(subsets, max_union):
    data = as_subsets(subsets)
    shard = cluster(join(handle.load() for handle in data.shards), max_union)
    ordered = list(labels_of(shard, data.items))
    return [ordered[start:stop] for start, stop in pairwise(shard.clusters)]


@given(subsets, st.integers(6, 20))
def test_clusters_keep_every_subset_and_the_bound(subsets, max_union):
    clusters = clusters_of(subsets, max_union)
    assert as_sets(subset for members in clusters for subset in members) == as_sets(subsets)
    assert all(members and len(set().union(*members)) < max_union for members in clusters)


def test_clusters_find_planted_communities():
    rng = np.random.default_rng(0)
    subsets = [20 * c + rng.choice(20, 4, replace=False) for c in rng.integers(30, size=3000)]
    assert len(clusters_of(subsets, 21)) <= 33
