"""The NumPy way for a few subsets agrees with the compiled pass, or leaves them to it."""

from functools import reduce

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from dkdpp.kernels.kronecker.few import few_log_dets
from tests import reference


@given(
    shape=st.sampled_from([(12,), (4, 5), (2, 3, 4)]),
    sizes=st.lists(st.integers(0, 10), max_size=20),
    seed=st.integers(0, 2**32),
)
def test_it_gives_the_dense_determinants(shape, sizes, seed):
    rng = np.random.default_rng(seed)
    factors = reference.random_factors(rng, shape)
    kernel = reduce(np.kron, factors)
    subsets = [rng.permutation(len(kernel))[:size].tolist() for size in sizes]
    offsets = np.cumsum([0, *sizes])
    cells = np.array([cell for subset in subsets for cell in subset], np.int64)
    dense = [np.linalg.slogdet(kernel[np.ix_(y, y)])[1] if y else 0 for y in subsets]
    np.testing.assert_allclose(few_log_dets(factors, offsets, cells), dense, atol=1e-10)


def test_near_singular_and_many_subsets_are_left_to_the_pass():
    for similarity in 1, 1 - 1e-9:
        twins = np.array([[1, similarity], [similarity, 1]])
        assert few_log_dets([twins], np.array([0, 1, 3]), np.array([0, 0, 1])) is None
    assert few_log_dets([np.eye(1)], np.arange(10**5 + 1), np.zeros(10**5, np.int64)) is None
