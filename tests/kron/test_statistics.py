import os
import subprocess
import sys
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dkdpp.kron import statistics
from dkdpp.kron.grid import coordinates
from dkdpp.kron.statistics import Batch, FlatFactors, partial_sums, read_sums, sparse_theta
from tests import reference

shapes = st.lists(st.integers(1, 5), min_size=1, max_size=4).map(tuple)


def batch_of(subsets, shape):
    offsets, cells = reference.as_arrays(subsets)
    return Batch.of(offsets, coordinates(cells, shape))


def check_against_reference(factors, subsets, wanted, merge=False):
    flat = FlatFactors.of(factors)
    batch = batch_of(subsets, flat.shape)
    sums = partial_sums([batch.merged() if merge else batch], flat, wanted)
    log_det, matrices = read_sums(sums, flat.shape, wanted, 1)
    kernel = reference.dense(factors)
    expected = [np.linalg.slogdet(kernel[np.ix_(y, y)])[1] for y in subsets]
    np.testing.assert_allclose(log_det, sum(expected), rtol=1e-10, atol=1e-9)
    each = statistics.log_dets(factors, *reference.as_arrays(subsets))
    np.testing.assert_allclose(each, expected, rtol=1e-10, atol=1e-9)
    for k, matrix in zip(wanted, matrices, strict=True):
        naive = reference.stacked_a_matrix(factors, reference.stack_by_size(subsets), k)
        np.testing.assert_allclose(matrix, naive, rtol=0, atol=1e-9 * np.abs(naive).max())


@given(shapes, st.integers(0, 2**32), st.integers(1, 40), st.booleans())
def test_a_matrices_match_numpy(shape, seed, count, merge):
    rng = np.random.default_rng(seed)
    subsets = reference.random_subsets(rng, int(np.prod(shape)), count, 14)
    wanted = tuple(np.flatnonzero(rng.random(len(shape)) < 0.7).tolist())
    check_against_reference(reference.random_factors(rng, shape), subsets * 2, wanted, merge)


@pytest.mark.parametrize("shape", [(200,), (14, 15), (6, 6, 6)])
def test_sizes_on_both_sides_of_the_switch_to_lapack(shape):
    rng = np.random.default_rng(0)
    edge = statistics.LARGEST_IN_LANES
    subsets = [rng.permutation(200)[:size] for size in (1, 64, edge - 1, edge, edge + 1, 190)]
    factors = reference.random_factors(rng, shape)
    check_against_reference(factors, subsets, tuple(range(len(shape))))


@pytest.mark.parametrize("scale", [1e-120, 1e-8, 1e8, 1e120])
def test_determinants_neither_overflow_nor_underflow(scale):
    rng = np.random.default_rng(1)
    factors = reference.random_factors(rng, (8, 8), scale)
    check_against_reference(factors, reference.random_subsets(rng, 64, 20, 40), (0,))


@pytest.mark.parametrize("size", [3, 130])
def test_a_singular_subset_leaves_its_neighbours_alone(size):
    factors = [np.ones((2, 2)), 2 * np.eye(140)]
    subsets = [list(range(size)), [*range(size - 1), 140], list(range(1, size + 1))]
    result = statistics.log_dets(factors, *reference.as_arrays(subsets))
    np.testing.assert_allclose(result, [size * np.log(2), -np.inf, size * np.log(2)])


def test_sparse_theta_is_the_rearranged_dense_one():
    rng = np.random.default_rng(2)
    factors = reference.random_factors(rng, (11, 12))
    subsets = [*reference.random_subsets(rng, 132, 30, 9), list(range(125))]
    _, half = sparse_theta(batch_of(subsets * 2, (11, 12)).merged(), FlatFactors.of(factors))
    half = half.toarray().reshape(11, 11, 12, 12).transpose(0, 2, 1, 3).reshape(132, 132)
    expected = reference.dense_theta(reference.dense(factors), subsets) * len(subsets) * 2
    np.testing.assert_allclose(half + half.T, expected, atol=1e-8)


@pytest.mark.parametrize("collide", [False, True])
def test_merging_counts_equal_subsets_and_never_joins_others(collide, monkeypatch):
    if collide:
        monkeypatch.setattr(statistics, "_SCRAMBLE", np.uint64(0))
    subsets = [[1, 2], [3], [], [1, 2], [1, 2], [2, 1], [1, 5], [3], [0, 1, 2], [4]]
    batch = batch_of(subsets, (2, 3)).merged()
    found = Counter()
    for number, weight in zip(batch.order, batch.weights, strict=True):
        found[tuple(subsets[number])] += weight
    assert found == Counter(tuple(subset) for subset in subsets if subset)
    assert len(batch.order) == 6
    assert batch.sizes.tolist() == sorted(batch.sizes)
    assert len(batch_of([[], []], (2, 3)).merged().order) == 0


def test_the_kernel_is_right_on_a_processor_without_wide_vectors(tmp_path):
    environment = {**os.environ, "NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    program = (
        "import numpy as np; from tests import reference as r;"
        "from tests.kron.test_statistics import check_against_reference as check;"
        "g = np.random.default_rng(0);"
        "check(r.random_factors(g, (5, 6)), r.random_subsets(g, 30, 50, 20), (0, 1))"
    )
    subprocess.run([sys.executable, "-c", program], env=environment, check=True)
