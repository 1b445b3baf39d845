import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dkdpp
from dkdpp.kernels.lowrank import sampling
from dkdpp.numeric import precision
from tests.every_model.cases import Enumerated, dense_kernel
from tests.model.oracle import SIGNIFICANCE, p_value

pytestmark = pytest.mark.filterwarnings("error")


def features(n, rank, seed=0):
    return np.random.default_rng(seed).normal(size=(n, rank))


@given(st.integers(0, 10**6), st.integers(1, 40), st.integers(0, 12), st.floats(-6, 4))
def test_queries_equal_dense_algebra(seed, n, rank, log_scale):
    rng, scale = np.random.default_rng(seed), 10**log_scale
    model = dkdpp.LowRankDPP(features(n, rank, seed) * scale**0.5, scale * rng.uniform(0.01, 1, n))
    kernel, subset = dense_kernel(model), rng.permutation(n)[: rng.integers(n + 1)]
    free = np.diag(~np.isin(np.arange(n), subset)).astype(float)
    expected = np.linalg.slogdet(kernel[np.ix_(subset, subset)])[1]
    expected -= np.linalg.slogdet(kernel + np.eye(n))[1]
    assert model.log_prob([subset.tolist()])[0] == pytest.approx(expected, abs=1e-8)
    marginals = 1 - (free @ np.linalg.inv(kernel + free)).diagonal()
    np.testing.assert_allclose(model.marginals(subset), marginals, atol=1e-9)


def test_runs_of_rows_and_blocks_stay_exact(monkeypatch):
    monkeypatch.setattr(sampling, "_TOTALS", 8)
    monkeypatch.setattr(precision, "row_slices", lambda m, run=1: [slice(0, 3), slice(3, None)])
    case = Enumerated("zero diagonal", False)
    assert p_value(case.model.sample(8000, rng=0), case.law()) > SIGNIFICANCE


@pytest.mark.parametrize("scale", [1e-40, 1e-8, 1e8, 1e40])
@pytest.mark.parametrize("name", ["zero diagonal", "partly zero diagonal"])
def test_a_fixed_size_ignores_the_scale(name, scale):
    case = Enumerated(name, False)
    scaled = dkdpp.LowRankDPP(case.model.features * scale, case.model.diagonal * scale**2)
    assert p_value(scaled.sample(3000, k=3, given=[1], rng=0), case.law(3, [1])) > SIGNIFICANCE


@pytest.mark.parametrize("diagonal", [1e-3, 1e-12])
def test_a_tiny_diagonal_carries_draws_past_the_rank(diagonal):
    model = dkdpp.LowRankDPP(features(300, 4), diagonal)
    draws = model.sample(20, k=30, rng=0)
    assert {len(set(draw)) for draw in draws} == {30}
    assert np.isfinite(model.log_prob(draws)).all()
    assert model.sample(k=300) == [list(range(300))]


@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.float16])
@pytest.mark.parametrize("kind", ["features", "kernel", "factors"])
def test_rank_is_judged_at_the_precision_of_the_input(kind, dtype):
    root = (features(60, 8) * np.geomspace(0.3, 3, 60)[:, None]).astype(dtype)
    model = {
        "features": lambda: dkdpp.LowRankDPP(root @ features(8, 20, 1).astype(dtype)),
        "kernel": lambda: dkdpp.KronDPP([root @ root.T]),
        "factors": lambda: dkdpp.KronDPP(
            [root[:9, :2] @ root[:9, :2].T, root[:7, :4] @ root[:7, :4].T]
        ),
    }[kind]()
    assert len(model.select(8)) == len(model.sample(k=8, rng=0)[0]) == 8
    for query in (
        model.select,
        lambda k: model.sample(k=k),
        lambda k: model.sample(k=k, method="mcmc"),
    ):
        with pytest.raises(dkdpp.InputError, match="rank"):
            query(10)
    assert model.log_prob([list(range(9))])[0] == -np.inf


def test_coarse_input_of_full_rank_keeps_its_values_and_its_rare_items():
    rows = (features(12, 12) * np.geomspace(1e-6, 1, 12)[:, None]).astype(np.float32)
    np.testing.assert_array_equal(dkdpp.LowRankDPP(rows).features, rows)
    kernel = np.float32((np.eye(12) + 0.3) * np.outer(*2 * [np.geomspace(1e-6, 1, 12)]))
    np.testing.assert_array_equal(dkdpp.KronDPP([kernel]).factors[0], kernel)


def test_no_query_holds_much_more_than_the_features():
    model = dkdpp.LowRankDPP(features(100_000, 16) / 100, 1e-5)
    model.sample(), model.log_prob([[1]])  # Compiling has memory of its own.
    tracemalloc.start()
    model.marginals([3]), model.complete([1, 2]), model.select(40), model.inclusion_prob([4, 5])
    assert len(model.sample(k=40, given=[7], exclude=range(8, 5000), rng=0)[0]) == 40
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5 * model.features.nbytes


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[1, 2], [np.nan, 0]],), "Row 1 of features holds NaN"),
        (([[1, 2], [3, 4], [0, -np.inf]],), "Row 2 of features holds NaN or infinity"),
        (([1, 2, 3],), r"features has shape \(3,\)"),
        ((np.ones((2, 2, 2)),), "features has shape"),
        ((np.ones((0, 2)),), "features has shape"),
        (([[1, 2], [3]],), "features is ragged"),
        (([["a"]],), "features is not a dense array of real"),
        ((pd.DataFrame(np.eye(3)).assign(id=[7, 8, 9]),), r"and also \['id'\]"),
        (([[1j]],), "features is not a dense array of real"),
        (([[1e200]],), "too extreme"),
        (([[1e-200]],), "too extreme"),
        (([[1], [2]], -1), "diagonal is -1"),
        (([[1], [2]], [1, np.nan]), r"diagonal\[1\] is nan"),
        (([[1], [2]], [1, 2, 3]), r"diagonal has shape \(3,\), but features has 2 rows"),
        (([[1], [2]], 0, ["a"]), "features has 2 rows, but there are 1 items"),
    ],
)
def test_bad_arguments_are_refused_by_name(arguments, message):
    with pytest.raises(dkdpp.InputError, match=message):
        dkdpp.LowRankDPP(*arguments)


def test_labels_in_the_place_of_the_diagonal_get_a_warning():
    with pytest.warns(dkdpp.DkdppWarning, match="items="):
        dkdpp.LowRankDPP(np.eye(5), [101, 102, 103, 104, 105])
    assert dkdpp.LowRankDPP(np.eye(5), [1, 1, 2, 2, 3]).diagonal.sum() == 9


def test_the_model_owns_read_only_copies():
    rows = features(4, 2)
    model = dkdpp.LowRankDPP(rows, 0.5)
    rows[:] = 0
    assert model.features.all()
    assert model.diagonal.tolist() == [0.5] * 4
    assert not model.features.flags.writeable
    assert not model.diagonal.flags.writeable


def test_a_kernel_of_zeros():
    assert dkdpp.LowRankDPP(np.zeros((3, 2))).sample(2) == [[], []]
    with pytest.raises(dkdpp.InputError, match="its kernel is zero"):
        dkdpp.LowRankDPP(np.zeros((3, 2)), nonempty=True).sample()
