"""`complete` and `select` against determinants of the dense kernel."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given as for_all
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from dkdpp import InputError, KronDPP
from tests.model.oracle import factor_with, smooth_factor
from tests.reference import dense, random_factors


def log_det(kernel, subset):
    return np.linalg.slogdet(kernel[np.ix_(subset, subset)])[1]


def dense_greedy(kernel, k, given, candidates):
    chosen = list(given)
    while len(chosen) < k:
        rest = [i for i in candidates if i not in chosen]
        chosen.append(max(rest, key=lambda i: log_det(kernel, [*chosen, i])))
    return chosen


@st.composite
def problems(draw):
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    shape = draw(st.sampled_from([(20,), (4, 6), (7, 3), (2, 3, 4)]))
    first, *others = random_factors(rng, shape)
    scale, n_items = draw(st.sampled_from([1e-8, 1, 1e8])), draw(st.integers(10, 20))
    given = draw(st.lists(st.integers(0, n_items - 1), unique=True, max_size=4))
    return KronDPP([scale * first, *others], range(n_items)), given, rng


@for_all(problems())
def test_complete_matches_dense_determinants(problem):
    model, basket, _ = problem
    kernel = dense(model.factors)
    rest = np.setdiff1d(model.items, basket)
    weights = np.exp([log_det(kernel, [*basket, i]) for i in rest])
    labels, chances = zip(*model.complete(basket, top=99), strict=True)
    assert list(labels) == rest[np.argsort(-weights)].tolist()
    assert_allclose(chances, np.sort(weights)[::-1] / weights.sum(), rtol=1e-9)
    assert model.complete(basket, top=3) == list(zip(labels, chances, strict=True))[:3]


@for_all(problems(), st.integers(4, 8), st.booleans(), st.sampled_from([None, list, dict]))
def test_select_matches_dense_greedy(problem, k, with_candidates, form):
    model, given, rng = problem
    pool = rng.permutation(model.items)[:9].tolist() if with_candidates else list(model.items)
    scores = rng.uniform(0.1, 3, len(model.items)) if form else np.ones(len(model.items))
    by_label = {label: scores[label] for label in pool}
    quality = {None: None, dict: by_label, list: list(by_label.values())}[form]
    kernel = dense(model.factors, len(model.items)) * np.outer(scores, scores)
    chosen = model.select(
        k, given=given, candidates=pool if with_candidates else None, quality=quality
    )
    assert chosen == dense_greedy(kernel, k, given, pool)


def test_each_pick_is_best_on_an_ill_conditioned_kernel():
    model = KronDPP([smooth_factor(12, 3), smooth_factor(12, 3)])
    kernel, chosen = dense(model.factors), model.select(60)
    for size in range(1, 60):
        rows = np.linalg.solve(
            np.linalg.cholesky(model.kernel(chosen[:size])), kernel[chosen[:size]]
        )
        gains = kernel.diagonal() - (rows**2).sum(0)
        assert gains[chosen[size]] >= gains.max() - 1e-12


@pytest.mark.parametrize("scale", [1e-8, 1, 1e8])
@pytest.mark.parametrize("seed", range(5))
def test_select_stops_at_the_rank(scale, seed):
    rng = np.random.default_rng(seed)
    roots = rng.normal(size=(30, 4)), rng.normal(size=(20, 5))
    model = KronDPP([scale * root @ root.T for root in roots])
    for quality in (None, rng.lognormal(sigma=5, size=600)):
        chosen = model.select(20, quality=quality)
        assert len(set(chosen)) == 20
        with pytest.raises(InputError, match="rank allows: after 20 items"):
            model.select(21, quality=quality)
        with pytest.raises(InputError, match="uses up the kernel's rank"):
            model.complete(chosen)


def test_select_reaches_the_end_of_a_spectrum_of_fourteen_orders():
    model = KronDPP([factor_with(np.logspace(-7, 7, 10), np.random.default_rng(0))])
    assert sorted(model.select(10)) == list(range(10))


@pytest.fixture
def twins():
    """The items a and b are identical, and so are c and d."""
    return KronDPP([np.diag([3.0, 0.7]), np.ones((2, 2))], list("abcd"))


def test_identical_items_are_never_both_chosen(twins):
    assert twins.select(2) == ["a", "c"]
    assert twins.select(2, quality=[1e12, 1e12, 1, 2]) == ["a", "d"]
    assert twins.complete(["a", "a"]) == [("c", 0.5), ("d", 0.5)]


def test_repeats_ties_and_empty_requests(twins):
    assert twins.select(2, candidates=["b", "a", "b", "d"]) == ["b", "d"]
    assert twins.select(1, candidates=["a", "b", "a"], quality=[1, 2, 3]) == ["a"]
    assert twins.select(2, given=["d"], candidates=["d", "b"], quality={"b": 1}) == ["d", "b"]
    assert twins.select(1, given=["c"], candidates=[]) == ["c"]
    assert twins.select(0) == twins.complete([], top=0) == []


def test_a_series_is_used_only_when_its_meaning_is_plain(twins):
    assert twins.select(1, candidates=["a", "b"], quality=pd.Series([1, 2])) == ["b"]
    with pytest.raises(InputError, match="another order"):
        twins.select(1, candidates=["a", "b"], quality=pd.Series({"b": 1, "a": 2}))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"k": 3}, "rank allows: after 2 items"),
        ({"k": 2, "quality": [1, 1, 0, 0]}, "quality 0"),
        ({"k": 2, "candidates": ["a", "a"]}, "more than the 1 distinct items"),
        ({"k": 1, "given": ["a", "c"]}, "less than the 2 given"),
        ({"k": 2, "given": ["a", "b"]}, "impossible"),
        ({"k": 1, "candidates": ["z"]}, "Unknown item 'z'"),
        ({"k": 1, "quality": [1, 2]}, "4 candidates"),
        ({"k": 1, "quality": {"a": 1}}, "no score for 'b'"),
        ({"k": 1, "quality": [1, -1, 1, 1]}, "quality of 'b' is -1"),
        ({"k": 1, "quality": [1, 1, np.nan, 1]}, "quality of 'c' is nan"),
        ({"k": 1, "quality": list("1234")}, "real numbers"),
        ({"k": 1, "candidates": {"a", "c"}, "quality": [1, 2]}, "no order"),
    ],
)
def test_bad_selections_name_their_cause(twins, options, cause):
    with pytest.raises(InputError, match=cause):
        twins.select(**options)


def test_a_full_basket_cannot_be_completed():
    with pytest.raises(InputError, match="holds every item"):
        KronDPP([np.eye(2)]).complete([0, 1])
