"""Identities that hold for every mixture, on random and on extreme ones."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from dkdpp import InputError, MixtureDPP
from dkdpp.kernels.mixture import components, process
from tests.kernels.mixture.oracle import Oracle, random_parameters

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@st.composite
def problems(draw):
    """A tiny mixture, perhaps near the limits of every parameter, and a role for each item."""
    sizes = draw(st.lists(st.integers(1, 3), min_size=1, max_size=4).filter(lambda s: sum(s) < 8))
    shape = [draw(st.integers(least, 3)) for least in (1, 0, 1)]
    parameters = random_parameters(draw(st.integers(0, 1000)), sizes, *shape)
    parameters["log_w"] = (parameters["log_w"] * draw(st.sampled_from([1, 10, 200]))).clip(
        -230, 230
    )
    parameters["u"] *= draw(st.sampled_from([1e-9, 1, 30]))
    chances = parameters["item_chances"]
    extreme = draw(st.sampled_from([chances, chances**70, 1 - 1e-14 * chances]))
    parameters["item_chances"] = np.where(chances == 1, 1, extreme)
    roles = np.array([draw(st.sampled_from("ffgx")) for _ in range(sum(sizes))])
    held, barred = (np.flatnonzero(roles == role).tolist() for role in "gx")
    return Oracle(parameters, draw(st.booleans())), held, barred


@given(problems())
def test_probabilities_match_enumeration(problem):
    oracle, held, _ = problem
    model, chances = oracle.model, oracle.conditional(given=held)
    assert_allclose(model.log_prob(oracle.subsets), list(oracle.logs.values()), 1e-9, 1e-9)
    expected = [sum(p for y, p in chances.items() if i in y) for i in range(oracle.n_items)]
    assert_allclose(model.marginals(held), expected, 1e-8, 1e-140)
    if len(held) < oracle.n_items:
        larger, found = oracle.conditional(len(held) + 1, held), dict(model.complete(held))
        for subset, chance in larger.items():
            (item,) = set(subset) - set(held)
            assert found.get(item, 0) == pytest.approx(chance, rel=1e-8, abs=1e-140)
    assert sorted(model.select(oracle.n_items, given=held)) == list(model.items)
    assert [len(items) for items in model.describe(9)] == [oracle.n_items] * len(model.weights)


@given(problems(), st.none() | st.integers(0, 7))
def test_draws_are_probable_subsets_or_a_clear_error(problem, k):
    oracle, held, barred = problem
    if chances := oracle.conditional(k, held, barred):
        draws = oracle.model.sample(20, k=k, given=held, exclude=barred, rng=0)
        assert min(chances[tuple(draw)] for draw in draws) > 1e-7
    else:
        with pytest.raises(InputError):
            oracle.model.sample(k=k, given=held, exclude=barred)


@pytest.fixture(scope="module", params=[0, 3])
def larger(request):
    return random_parameters(0, (1,) * 60 + (4,) * 10, 12, request.param, level=-2)


def test_marginals_follow_the_chain_rule(larger):
    model, held = MixtureDPP(larger, nonempty=True), [3, 50, 77, 8]
    joint = [model.inclusion_prob([*held, item]) for item in model.items]
    assert_allclose(model.marginals(held) * model.inclusion_prob(held), joint, rtol=1e-10)


def test_many_baskets_are_completed_as_log_prob_says(larger, monkeypatch):
    monkeypatch.setattr(process, "BLOCK", 700)
    model = MixtureDPP(larger)
    baskets = [[], *model.sample(40, rng=0), []]
    for basket, found in zip(baskets, model.complete_many(baskets, top=3), strict=True):
        others = np.setdiff1d(model.items, basket).tolist()
        weights = np.exp(model.log_prob([[*basket, item] for item in others]))
        best = np.argsort(-weights)[:3]
        assert [item for item, _ in found] == [others[position] for position in best]
        assert_allclose([chance for _, chance in found], weights[best] / weights.sum(), rtol=1e-10)


def test_answers_do_not_depend_on_the_size_of_blocks(larger, monkeypatch):
    def answers():
        model, subsets = MixtureDPP(larger), [[], [1, 2], list(range(40)), [], [99]]
        return model.log_prob(subsets), model.predict_proba(subsets), model.marginals([5])

    expected = answers()
    for module in (process, components):
        monkeypatch.setattr(module, "BLOCK", 16)
    for found, wanted in zip(answers(), expected, strict=True):
        assert_allclose(found, wanted, rtol=1e-12)


def test_a_part_too_improbable_for_a_float_still_completes():
    parameters = random_parameters(0, (300,), modes=1)
    parameters["item_chances"][:] = 1 - 1e-6
    parameters["item_chances"][7] = 1 - 1e-6 / 101
    (item, chance), _ = MixtureDPP(parameters).complete([], top=2)
    assert (item, chance) == (7, pytest.approx(101 / 400, rel=1e-4))
