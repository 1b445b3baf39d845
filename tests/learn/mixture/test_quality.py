"""What the default settings learn. A model no better than counting fails wherever there is more."""

import numpy as np
import pytest

import dkdpp
from benchmarks import mixture as public
from tests.learn.mixture.planted import Planted, long_tail, repelling, tastes

pytestmark = pytest.mark.filterwarnings("ignore:The data hold no empty subset")
slow = pytest.mark.slow


def assert_finds(planted, share):
    """Fit with the defaults, and expect this share of all that there is to gain."""
    model = planted.fit()
    ours, best = planted.gains(model)
    assert best > 0.4
    assert ours > share * best
    return model


def test_tastes_are_found_and_nothing_else():
    planted = Planted.of(tastes(30, 3), 2500, nonempty=True)
    model = assert_finds(planted, 0.95)
    assert (model.bundles, model.training.chosen["rank"]) == ([], 0)
    ours = model.predict_proba(planted.test).argmax(axis=1)
    true = planted.truth.predict_proba(planted.test).argmax(axis=1)
    assert sum(np.bincount(true[ours == c]).max() for c in set(ours)) > 0.9 * len(true)


def test_popular_bundles_are_found_and_not_taken_for_tastes():
    planted = Planted.of(np.linspace(0.1, 0.4, 8)[:, None], 2000, sizes=[3, 1, 4, 1, 2, 1, 3, 1])
    assert assert_finds(planted, 0.95).bundles == planted.truth.bundles


@slow
def test_narrow_tastes_are_not_taken_for_bundles():
    planted = Planted.of(tastes(24, 6, 0.5), 3000, sizes=[2, 1, 1, 1, 1, 1] * 4, nonempty=True)
    assert assert_finds(planted, 0.95).bundles == planted.truth.bundles


def test_strong_repulsion_is_found():
    planted = Planted.of(np.full((16, 1), 0.6), 2000, u=repelling(16, 3))
    assert assert_finds(planted, 0.9).training.chosen["rank"] >= 3


@slow
@pytest.mark.parametrize(
    ("chances", "subsets", "options", "share"),
    [
        (tastes(30, 3), 200, {}, 0.7),
        pytest.param(
            *(np.full((30, 1), 0.4), 200, {"u": repelling(30, 3)}, 0.4),
            marks=pytest.mark.xfail(
                reason="The default keeps 28% of the gain, and the best fixed settings 37%.",
                raises=AssertionError,
                strict=True,
            ),
        ),
        (np.random.default_rng(0).beta(0.3, 0.3, (64, 6)).clip(0.01, 0.99), 3000, {}, 0.98),
        (tastes(300, 12, low=0.004), 6000, {"nonempty": True}, 0.95),
        (tastes(24, 3, 0.7, 0.1), 6000, {"u": repelling(24, 3), "sizes": [2, 1, 1] * 8}, 0.95),
    ],
    ids=["few", "few and repelling", "dense", "many tastes", "all three"],
)
def test_other_kinds_of_data(chances, subsets, options, share):
    assert_finds(Planted.of(chances, subsets, **options), share)


@slow
def test_repulsion_is_found_in_as_few_as_200_subsets():
    planted = Planted.of(np.full((30, 1), 0.4), 200, u=repelling(30, 3))
    model = planted.fit()
    assert model.training.chosen["rank"] >= 3
    assert planted.gains(model)[0] > planted.gains(planted.fit(rank=0))[0] + 0.1


@slow
def test_bundles_are_found_among_thousands_of_items():
    sizes = np.where(np.arange(2000) < 100, 3, 1)
    planted = Planted.of(long_tail(2000, 6), 6000, sizes=sizes, nonempty=True)
    found = {tuple(bundle) for bundle in assert_finds(planted, 0.95).bundles}
    true = {tuple(bundle) for bundle in planted.truth.bundles}
    assert len(found ^ true) <= 10


@pytest.mark.parametrize(
    ("chances", "subsets", "nonempty"),
    [
        (long_tail(100, 3), 200, True),
        pytest.param(np.linspace(0.05, 0.9, 16)[:, None], 200, False, marks=slow),
        pytest.param(long_tail(2000, 8), 200, False, marks=slow),
        pytest.param(long_tail(2000, 8), 5000, True, marks=slow),
        pytest.param(long_tail(100, 1), 5000, False, marks=slow),
        pytest.param(np.linspace(0.02, 0.98, 100)[:, None], 2000, False, marks=slow),
    ],
)
def test_independent_items_are_not_overfitted(chances, subsets, nonempty):
    planted = Planted.of(chances, subsets, nonempty=nonempty)
    model = planted.fit()
    score = dkdpp.score(model, planted.test)
    assert score.log_likelihood > score.independent_log_likelihood - max(
        0.02, 2 * score.standard_error
    )
    assert model.bundles == []


@slow
@pytest.mark.parametrize("what", public.TARGETS)
def test_the_targets_on_public_data(what, shared_data):
    names, least, least_hits = public.TARGETS[what]
    ours, counting, hits = np.mean([public.measure(name) for name in names], axis=0)
    assert counting < least <= ours
    assert np.mean([public.popularity_hits(name) for name in names]) < least_hits <= hits
