import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dkdpp import nearest_kronecker
from tests import reference


@given(st.lists(st.integers(1, 4), min_size=1, max_size=3), st.integers(0, 2**32))
def test_a_kronecker_product_is_its_own_nearest(shape, seed):
    kernel = reference.dense(reference.random_factors(np.random.default_rng(seed), shape))
    np.testing.assert_allclose(reference.dense(nearest_kronecker(kernel, shape)), kernel, atol=1e-9)


@given(st.integers(1, 5), st.integers(1, 5), st.integers(0, 2**32))
def test_two_factors_are_the_top_singular_pair(n1, n2, seed):
    (kernel,) = reference.random_factors(np.random.default_rng(seed), [n1 * n2])
    factors = nearest_kronecker(kernel, (n1, n2))
    rearranged = kernel.reshape(n1, n2, n1, n2).transpose(0, 2, 1, 3).reshape(n1**2, n2**2)
    least = np.linalg.norm(np.linalg.svd(rearranged, compute_uv=False)[1:])
    assert np.linalg.norm(kernel - np.kron(*factors)) == pytest.approx(least, abs=1e-9)
    assert min(np.linalg.eigvalsh(factor)[0] for factor in factors) > 0


@pytest.mark.parametrize(
    ("kernel", "shape", "message"),
    [
        (np.eye(5), (2, 3), "6 × 6"),
        (np.eye(4), 4, "factor sizes"),
        (np.eye(4) * 1j, (2, 2), "real"),
        (np.eye(4) * np.nan, (2, 2), "finite"),
        (np.tri(4), (2, 2), "symmetric"),
        (-np.eye(4), (2, 2), "positive semidefinite"),
    ],
)
def test_bad_kernels_are_named(kernel, shape, message):
    with pytest.raises(ValueError, match=message):
        nearest_kronecker(kernel, shape)
