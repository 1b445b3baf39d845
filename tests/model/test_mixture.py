"""What `MixtureDPP` adds to the queries, and what it refuses."""

import pickle

import numpy as np
import pytest

import dkdpp
from dkdpp import InputError, MixtureDPP
from tests.kernels.mixture.oracle import random_parameters

ITEMS = ["milk", "tea", "cup", "saucer", "beer", "crisps"]


def shop():
    """Everybody buys milk. One taste adds tea, a cup and a saucer; the other beer and crisps."""
    odds = [[3, 6], [1, 0.01], [0.5, 0.01], [0.01, 2], [0.01, 0.5]]
    return {
        "weights": [0.6, 0.4],
        "log_w": np.log(odds),
        "u": np.zeros((5, 0)),
        "bundle_of": [0, 1, 2, 2, 3, 4],
        "mode_weights": np.ones((5, 1)),
        "item_chances": [[1], [1], [0.9], [0.6], [1], [1]],
    }


def test_telling_items_are_not_those_common_everywhere():
    model = MixtureDPP(shop(), ITEMS)
    assert model.describe(2) == [["tea", "cup"], ["beer", "crisps"]]
    assert [sorted(items) for items in model.describe(100)] == [sorted(ITEMS)] * 2
    assert model.describe(4)[0] == ["tea", "cup", "saucer", "milk"]
    assert model.describe(0) == [[], []]
    assert model.bundles == [["cup", "saucer"]]
    assert repr(model) == "<MixtureDPP of 6 items, components 2, rank 0, bundles 1>"


def test_the_only_component_is_described_by_its_likeliest_items():
    model = MixtureDPP(random_parameters(0, components=1), nonempty=True)
    assert model.describe(7) == [np.argsort(-model.marginals()).tolist()]


def test_posteriors_take_the_forms_of_fit():
    model = MixtureDPP(random_parameters(0))
    matrix = np.random.default_rng(0).random((5, 7)) < 0.5
    expected = model.predict_proba([np.flatnonzero(row).tolist() for row in matrix])
    np.testing.assert_array_equal(model.predict_proba(matrix), expected)
    assert model.predict_proba([]).shape == (0, 3)
    assert model.log_prob([]).shape == (0,)


def test_an_empty_subset_has_no_posterior_in_a_nonempty_model():
    with pytest.raises(InputError, match="Subset 1 is empty"):
        MixtureDPP(shop(), ITEMS, nonempty=True).predict_proba([["tea"], []])


def test_nothing_completes_the_whole_catalogue():
    with pytest.raises(InputError, match="holds every item"):
        MixtureDPP(shop(), ITEMS).complete(ITEMS)


def test_the_model_owns_its_arrays():
    parameters = random_parameters(0)
    model = MixtureDPP(parameters)
    parameters["weights"][:] = 0
    assert model.weights.sum() == pytest.approx(1)
    assert not model.weights.flags.writeable


def test_a_used_model_is_saved_and_pickled_whole(tmp_path):
    model = MixtureDPP(shop(), ITEMS, nonempty=True)
    draws = model.sample(20, k=3, rng=0)
    model.save(tmp_path / "model")
    for copy in (dkdpp.load(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        assert (type(copy), copy.bundles, copy.nonempty) == (MixtureDPP, model.bundles, True)
        assert copy.sample(20, k=3, rng=0) == draws
        assert copy.log_prob(draws).tolist() == model.log_prob(draws).tolist()


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("weights", [0.6, 0.6], "add up to 1"),
        ("weights", [1.5, -0.5], "add up to 1"),
        ("weights", [np.nan, 1], "add up to 1"),
        ("weights", [], "one or more components"),
        ("weights", ["a", "b"], "real numbers"),
        ("log_w", np.zeros((5, 3)), "2 for components, not 3"),
        ("log_w", np.full((5, 2), np.nan), "lie between"),
        ("log_w", np.full((5, 2), -np.inf), "lie between"),
        ("log_w", [[0], [0, 0]], "ragged"),
        ("u", np.zeros(5), r"shape \(bundles, rank\)"),
        ("u", np.full((5, 1), np.nan), "finite rows"),
        ("u", np.full((5, 1), 1e200), "finite rows"),
        ("bundle_of", [0, 1, 2, 2, 3, 3], "each number from 0 to 4"),
        ("bundle_of", [0, 1, 2, 2, 3, 10**12], "each number from 0 to 4"),
        ("bundle_of", [0, 1, 2, 2.5, 3, 4], "whole numbers"),
        ("mode_weights", np.zeros((5, 1)), "add up to 1"),
        ("item_chances", np.ones((6, 1)), "between 0 and 1"),
        ("item_chances", np.full((6, 1), 0.5), "only item"),
        ("item_chances", None, "be given"),
    ],
)
def test_arrays_that_define_no_distribution_are_refused(name, value, cause):
    parameters = {
        key: array for key, array in (shop() | {name: value}).items() if array is not None
    }
    with pytest.raises(InputError, match=f"{name} must .*{cause}"):
        MixtureDPP(parameters)


def test_other_mistakes_in_building_one():
    with pytest.raises(InputError, match="for 6 items, but there are 2 labels"):
        MixtureDPP(shop(), ["a", "b"])
    with pytest.raises(InputError, match="call fit"):
        MixtureDPP([["tea", "milk"]])
