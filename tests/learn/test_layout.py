import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dkdpp
from benchmarks.public_data import BABY, split
from dkdpp.kernels.kronecker.grid import products
from dkdpp.learn.kronecker.layout import best_layout, fit_odds

SUBSETS = 100_000


def loss(counts, layout):
    """Nats a subset by which rank-one odds fall short of an item's own."""
    counts = counts[layout.order]
    fitted = products(fit_odds(counts, SUBSETS, layout.shape))[: len(counts)]
    own = counts / (SUBSETS - counts)
    return (
        counts @ np.log(own / fitted) - SUBSETS * np.log((1 + own) / (1 + fitted)).sum()
    ) / SUBSETS


@settings(max_examples=12)
@given(st.integers(1, 60), st.integers(0, 2**32))
def test_any_catalogue_gets_a_near_square_grid_with_each_item_once(n_items, seed):
    layout = best_layout(np.random.default_rng(seed).uniform(0.5, SUBSETS, n_items), SUBSETS, None)
    assert sorted(layout.order) == list(range(n_items))
    assert 0 <= math.prod(layout.shape) - n_items < layout.shape[1]
    assert max(layout.shape) <= 2 * min(layout.shape)


@pytest.mark.parametrize("shape", [(12, 9), (5, 4, 6)])
def test_a_shuffled_table_of_rank_one_is_matched(shape):
    rng = np.random.default_rng(0)
    odds = 0.05 * rng.permutation(products([rng.lognormal(0, 0.6, size) for size in shape]))
    counts = SUBSETS * odds / (1 + odds)
    layout = best_layout(counts, SUBSETS, shape)
    arbitrary = type(layout)(shape, np.arange(len(counts)), 0)
    assert loss(counts, layout) < 0.01 * loss(counts, arbitrary)


def test_a_few_very_popular_items_get_a_row_of_their_own():
    counts = np.r_[50_000.0, 40_000, 20_000, 600 / np.arange(1, 1001) ** 0.5]
    layout = best_layout(counts, SUBSETS, None)
    assert {0, 1, 2} <= set(layout.order[(layout.shape[0] - 1) * layout.shape[1] :])
    assert loss(counts, layout) < 0.1 * loss(counts, best_layout(counts, SUBSETS, (17, 59)))


@pytest.mark.filterwarnings("ignore:.*--nonempty")
@pytest.mark.usefixtures("shared_data")
@pytest.mark.parametrize(
    ("nonempty", "independent", "target"), [(False, -9.996, -9.99), (True, -9.863, -9.89)]
)
def test_the_defaults_on_held_out_baby_registries(nonempty, independent, target):
    scores = []
    for train, test, items in map(split, BABY):
        model = dkdpp.fit(train, items=items, nonempty=nonempty, rng=0)
        assert model.history[-1].passes <= 400
        scores.append(dkdpp.score(model, test))
    baseline = np.mean([score.independent_log_likelihood for score in scores])
    assert baseline == pytest.approx(independent, abs=5e-4)
    assert np.mean([score.log_likelihood for score in scores]) >= target
