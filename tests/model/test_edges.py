"""Scales, ranks and conditions at which a sampler must give the right answer or name the cause."""

import warnings
from itertools import combinations

import numpy as np
import pytest

from dkdpp import DkdppWarning, InputError, KronDPP
from dkdpp.kernels.kronecker.sampling import exact
from tests.model.oracle import SIGNIFICANCE, factor_with, law, p_value, smooth_factor
from tests.reference import random_factors

both_methods = pytest.mark.parametrize("method", ["exact", "mcmc"])


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def rank_four(rng):
    return KronDPP([factor_with([0, 1, 2], rng), factor_with([-1e-16, 0.5, 3], rng)])


@both_methods
@pytest.mark.parametrize("scale", [1e-30, 1e-8, 1e8, 1e30])
@pytest.mark.parametrize("conditions", [{}, {"given": (1,), "exclude": (2,)}])
def test_a_fixed_size_ignores_the_scale(rng, method, scale, conditions):
    first, second = random_factors(rng, [2, 4])
    draws = KronDPP([scale * first, second], range(7)).sample(
        2_000, k=3, **conditions, method=method, rng=0
    )
    assert p_value(draws, law(KronDPP([first, second], range(7)), 3, **conditions)) > SIGNIFICANCE


@pytest.mark.parametrize("k", [1, 3, 5, 7])
def test_a_spectrum_of_fourteen_orders(rng, k):
    """The reference comes from the eigenpairs by Cauchy–Binet, a sum with no cancellation."""
    values, vectors = np.logspace(-7, 7, 8), np.linalg.qr(rng.normal(size=(8, 8)))[0]
    subsets = list(combinations(range(8), k))
    weights = [
        sum(np.linalg.det(vectors[np.ix_(y, j)]) ** 2 * values[list(j)].prod() for j in subsets)
        for y in subsets
    ]
    model = KronDPP([(vectors * values) @ vectors.T])
    expected = dict(zip(subsets, weights / np.sum(weights), strict=True))
    assert p_value(model.sample(4_000, k=k, rng=0), expected) > SIGNIFICANCE


@pytest.mark.parametrize("exclude", [(), (3,), (0, 3, 50)])
def test_every_size_is_reached_when_each_factor_spans_fourteen_orders(rng, exclude):
    model = KronDPP([factor_with(np.logspace(-7, 7, 10), rng) for _ in range(2)])
    for k in (0, 1, 50, 90, 99 - len(exclude), 100 - len(exclude)):
        (draw,) = model.sample(k=k, exclude=exclude, rng=0)
        assert len(set(draw) - set(exclude)) == k


@both_methods
def test_sizes_up_to_the_rank(rank_four, method):
    assert rank_four.sample(2, k=0, method=method) == [[], []]
    for k in (1, 4):
        draws = rank_four.sample(2_000, k=k, method=method, rng=0)
        assert p_value(draws, law(rank_four, k)) > SIGNIFICANCE
    with pytest.raises(InputError, match=r"k=5 is more than the kernel's numerical rank"):
        rank_four.sample(k=5, method=method)
    with pytest.raises(InputError, match="more than the 9 items"):
        rank_four.sample(k=10, method=method)


@pytest.mark.parametrize(("method", "few_left"), [("exact", 512), ("exact", 0), ("mcmc", 0)])
def test_exclusions_can_lower_the_rank(monkeypatch, rng, method, few_left):
    monkeypatch.setattr(exact, "FEW_LEFT", few_left)
    model = KronDPP([np.eye(4), factor_with([0, 0, 2], rng)])
    assert len(model.sample(k=3, exclude=[0, 1, 2], method=method, rng=0)[0]) == 3
    with pytest.raises(InputError, match="rank"):
        model.sample(k=4, exclude=[0, 1, 2], method=method, rng=0)


def test_spare_cells_can_lower_the_rank():
    model = KronDPP([np.diag([0.0, 1.0]), np.eye(3)], range(5))
    assert model.sample(k=2, rng=0) == [[3, 4]]
    with pytest.raises(InputError, match="rank"):
        model.sample(k=3, rng=0)


@pytest.mark.filterwarnings("ignore:.*cannot be told from rounding")
def test_rounding_noise_is_never_drawn_however_large_the_kernel(rng):
    model = KronDPP([1e20 * factor_with([0] * 8 + [1, 2], rng)])
    assert {len(draw) for draw in model.sample(50, rng=0)} == {2}
    assert model.expected_size() == pytest.approx(2)


@both_methods
def test_draws_of_no_item_or_one(method):
    assert KronDPP([np.zeros((2, 2)), np.eye(2)]).sample(2, method=method) == [[], []]
    assert KronDPP([np.eye(2)]).sample(0, method=method) == []
    assert KronDPP([np.eye(2)]).sample(exclude=[0, 1], method=method) == [[]]
    assert KronDPP([[[1e-12]]], ["only"], nonempty=True).sample(method=method) == [["only"]]
    single = KronDPP([[[3.0]]])
    assert p_value(single.sample(2_000, method=method, rng=0), law(single)) > SIGNIFICANCE


@pytest.mark.parametrize(("method", "few_left"), [("exact", 512), ("exact", 0), ("mcmc", 0)])
def test_nonempty_when_the_excluded_item_holds_nearly_all_the_mass(monkeypatch, method, few_left):
    monkeypatch.setattr(exact, "FEW_LEFT", few_left)
    model = KronDPP([np.diag([1e-3, 1e-12, 2e-12, 3e-12])], nonempty=True)
    draws = model.sample(400, exclude=[0], method=method, rng=0)
    assert p_value(draws, law(model, exclude=(0,))) > SIGNIFICANCE


@both_methods
@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"given": ["a", "b"]}, "impossible: in the kernel, 'b' duplicates"),
        ({"given": ["e"]}, "impossible: in the kernel, 'e' is zero"),
        ({"given": ["a"], "exclude": ["c", "a"]}, "'a' is both given and excluded"),
        ({"given": ["z"]}, "Unknown item 'z'"),
        ({"exclude": ["z"]}, "Unknown item 'z'"),
        ({"given": "ab"}, "Put a single label in a list"),
        ({"exclude": 3}, "Put a single label in a list"),
        ({"given": ["a", "c"], "k": 1}, "less than the 2 given items"),
        ({"k": 0}, "nonempty, and k=0"),
        ({"exclude": list("abcdef")}, "nonempty, and excluding every item"),
        ({"exclude": list("abcd")}, "kernel is zero"),
        ({"k": -1}, "k must be a whole number"),
        ({"k": 1.5}, "k must be a whole number"),
        ({"n": -1}, "n must be a whole number"),
        ({"n": 10**12}, "n is above the limit"),
        ({"steps": 0}, "steps"),
        ({"rng": "seed"}, "rng must be"),
    ],
)
def test_bad_requests_name_their_cause(method, options, cause):
    model = KronDPP([np.diag([1, 1, 0]), np.ones((2, 2))], list("abcdef"), nonempty=True)
    with pytest.raises(InputError, match=cause):
        model.sample(**options, method=method)


def test_an_unknown_method_is_refused():
    with pytest.raises(InputError, match="'exact' or 'mcmc'"):
        KronDPP([np.eye(2)]).sample(method="gibbs")


def test_nearly_identical_given_items():
    model = KronDPP([smooth_factor(2, 1e4), np.eye(3) + 1])
    draws = model.sample(2_000, k=3, given=[0, 3], rng=0)
    assert p_value(draws, law(model, 3, (0, 3))) > SIGNIFICANCE


@both_methods
def test_oversized_draws_are_refused_at_once(method):
    model = KronDPP([np.eye(100)] * 3)
    for k in (None, 20_000):
        with pytest.raises(InputError, match="limit of 10,000"):
            model.sample(k=k, method=method)


@pytest.mark.parametrize("values", [np.logspace(0, 14, 1000), np.array([1e20, 1, 1, 0])])
def test_small_eigenvalues_of_a_graded_factor_count(values):
    model = KronDPP([np.diag(values)])
    chances = values / (1 + values)
    np.testing.assert_allclose(model.marginals(), chances, atol=1e-9)
    everything = np.flatnonzero(values).tolist()
    assert model.log_prob([everything])[0] == pytest.approx(np.log(chances[everything]).sum())
    assert model.sample(k=len(everything), rng=0) == [everything]


def test_a_large_spectrum_of_14_orders_keeps_its_rank():
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(1000, 1000)))[0]
    values = np.logspace(0, 14, 1000)
    model = KronDPP([(basis * values) @ basis.T])
    assert model.expected_size() == pytest.approx((values / (1 + values)).sum(), abs=0.1)


def test_no_condition_may_be_written_as_none():
    model = KronDPP([np.eye(3) + 0.5])
    assert model.sample(5, given=None, exclude=None, rng=0) == model.sample(5, rng=0)
    for query in model.complete, model.inclusion_prob:
        with pytest.raises(InputError, match="collection of labels"):
            query(None)


def test_eigenvalues_lost_to_rounding_are_reported_if_they_could_matter(rng):
    factor = factor_with([1e-16, 3e-16, 5e-16, 0.5, 1], rng)
    with warnings.catch_warnings(action="error"):
        KronDPP([1e8 * factor]).expected_size()
    with pytest.warns(DkdppWarning, match="cannot be told from rounding"):
        KronDPP([1e14 * factor]).expected_size()
