"""Probabilities against enumeration and dense algebra."""

import numpy as np
import pytest
from hypothesis import given as for_all
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from dkdpp import InputError, KronDPP
from dkdpp.kernels.kronecker import probabilities
from tests.model.oracle import dense_marginals, factor_with, law, smooth_factor
from tests.reference import dense, random_factors

SHAPES = [(1,), (7,), (2, 4), (4, 2), (1, 5), (3, 3), (2, 2, 2), (2, 3, 2), (2, 2, 2, 2)]


@st.composite
def small_models(draw):
    shape = draw(st.sampled_from(SHAPES))
    first, *others = random_factors(np.random.default_rng(draw(st.integers(0, 99))), shape)
    scale = draw(st.sampled_from([1e-8, 1e-2, 1, 30, 1e8]))
    n_items = draw(st.integers(1, min(8, int(np.prod(shape)))))
    return KronDPP([scale * first, *others], range(n_items), nonempty=draw(st.booleans()))


@for_all(small_models(), st.data())
def test_every_probability_matches_enumeration(model, data):
    subset = data.draw(st.lists(st.sampled_from(model.items), unique=True, max_size=3))
    free, conditional = law(model), law(model, given=subset)
    assert_allclose(model.log_prob(free), np.log(list(free.values())), rtol=0, atol=1e-9)
    assert_allclose(model.expected_size(), sum(len(y) * p for y, p in free.items()), rtol=1e-9)
    included = sum(p for y, p in free.items() if set(subset) <= set(y))
    assert_allclose(model.inclusion_prob(subset), included, rtol=1e-9)
    marginals = [sum(p for y, p in conditional.items() if i in y) for i in model.items]
    assert_allclose(model.marginals(subset), marginals, rtol=1e-9)


@pytest.mark.parametrize(
    ("shape", "n_items"), [((20, 25), 500), ((20, 25), 479), ((8, 7, 9), 450), ((9, 7, 9), 450)]
)
@pytest.mark.parametrize("scale", [1e-3, 1, 1e3])
def test_larger_models_match_dense_algebra(monkeypatch, shape, n_items, scale):
    monkeypatch.setattr(probabilities, "_BATCH", 5_000)
    first, *others = [smooth_factor(size, 1.5) + 0.01 * np.eye(size) for size in shape]
    model, given = KronDPP([scale * first, *others], range(n_items)), [3, 4, 200, n_items - 1]
    assert_allclose(model.marginals(), dense_marginals(model), rtol=1e-9)
    assert_allclose(model.marginals(given), dense_marginals(model, given), rtol=0, atol=1e-9)
    marginal_kernel = np.eye(n_items) - np.linalg.inv(
        np.eye(n_items) + dense(model.factors, n_items)
    )
    assert_allclose(model.expected_size(), np.trace(marginal_kernel), rtol=1e-9)
    included = np.linalg.det(marginal_kernel[np.ix_(given, given)])
    assert_allclose(model.inclusion_prob(given), included, rtol=1e-9)


def test_a_kernel_of_low_rank():
    rng = np.random.default_rng(0)
    model = KronDPP([factor_with([0, 1, 2], rng), factor_with([-1e-17, 0, 3], rng)], range(8))
    assert_allclose(model.marginals([0]), dense_marginals(model, [0]), atol=1e-9)
    assert model.inclusion_prob([0, 1]) == model.inclusion_prob([0, 3, 6]) == 0
    assert model.log_prob([[0, 1], [0, 3, 6]]).tolist() == [-np.inf, -np.inf]
    with pytest.raises(InputError, match="impossible"):
        model.marginals([0, 1])


def test_a_zero_kernel():
    model = KronDPP([np.zeros((2, 2)), np.eye(2)], range(3))
    assert model.marginals().tolist() == [0, 0, 0]
    assert model.expected_size() == 0
    assert model.log_prob([[], [1]]).tolist() == [0, -np.inf]
    with pytest.raises(InputError, match="kernel is zero"):
        KronDPP(model.factors, nonempty=True).marginals()


def test_nonempty_rules_out_the_empty_subset():
    model = KronDPP([np.eye(2)], nonempty=True)
    assert_allclose(np.exp(model.log_prob([[], [0], [0, 1]])), [0, 1 / 3, 1 / 3])


def test_changing_an_answer_leaves_the_model_alone():
    model = KronDPP([np.eye(2)])
    model.marginals()[:] = 7
    assert model.marginals().tolist() == [0.5, 0.5]


def test_queries_past_the_limits_are_refused_at_once():
    model = KronDPP([np.eye(100) / 200] * 6)
    for query in (model.marginals, model.expected_size, lambda: model.select(2)):
        with pytest.raises(InputError, match="limit"):
            query()
    assert model.select(2, candidates=[5, 10**11]) == [5, 10**11]
