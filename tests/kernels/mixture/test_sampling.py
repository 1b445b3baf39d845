"""A mixture's draws, against enumeration."""

from collections import Counter
from itertools import product

import numpy as np
import pytest
from scipy.stats import binom, chi2

from dkdpp import InputError, MixtureDPP
from dkdpp.kernels.mixture import sampling, tabulated
from tests.kernels.mixture.oracle import Oracle, random_parameters


def assert_follows(draws, chances):
    """A chi-squared test, with the rare subsets pooled."""
    seen = Counter(map(tuple, draws))
    assert set(seen) <= set(chances)
    expected = len(draws) * np.array(list(chances.values()))
    counts, rare = np.array([seen[subset] for subset in chances]), expected < 8
    assert binom.sf(counts[rare].sum() - 1, len(draws), expected[rare].sum() / len(draws)) > 1e-6
    statistic = ((counts - expected)[~rare] ** 2 / expected[~rare]).sum()
    assert chi2.sf(statistic, max(1, np.count_nonzero(~rare))) > 1e-6


def check(oracle, n=4000, **conditions):
    assert_follows(oracle.model.sample(n, rng=0, **conditions), oracle.conditional(**conditions))


def in_order(seed=2, **shape):
    """Parameters whose bundles are runs of items: by default 0 1 2, then 3, 4 5 and 6."""
    parameters = random_parameters(seed, **shape)
    order = np.argsort(parameters["bundle_of"], kind="stable")
    return parameters | {name: parameters[name][order] for name in ("bundle_of", "item_chances")}


def in_threes(bundles, rank, miss=1e-9):
    """Bundles of three items, which nearly always come whole."""
    parameters = in_order(sizes=(3,) * bundles, rank=rank)
    return parameters | {"item_chances": 1 - miss * parameters["item_chances"]}


@pytest.mark.parametrize(("rank", "nonempty"), list(product([0, 2], [False, True])))
def test_every_combination_of_conditions(rank, nonempty):
    oracle = Oracle(in_order(rank=rank), nonempty)
    for k, given, exclude in product([None, 3], [(), (0,), (1, 3)], [(), (2,), (4, 5, 2)]):
        check(oracle, k=k, given=given, exclude=exclude)


@pytest.mark.parametrize("level", [-220.0, -4.0, 4.0, 220.0])
@pytest.mark.parametrize("rank", [0, 2])
def test_weak_and_strong_kernels(level, rank):
    oracle = Oracle(in_order(level=level, rank=rank), nonempty=True)
    for k in (None, 1, 2, 6):
        check(oracle, 1000, k=k)
        check(oracle, 1000, k=k and min(k, 4), exclude=(0, 6))


def test_a_size_between_those_of_two_components():
    parameters = in_order(components=2)
    parameters["log_w"] += [-25, 8]
    check(Oracle(parameters), k=2)
    check(Oracle(parameters), k=1)


def test_strong_repulsion():
    parameters = in_order(rank=1)
    oracle = Oracle(parameters | {"u": 1e3 * parameters["u"], "log_w": parameters["log_w"] - 12})
    for conditions in ({}, {"k": 4}, {"k": 5, "given": (3,)}, {"given": (3, 6)}):
        check(oracle, **conditions)


@pytest.mark.parametrize("rank", [0, 2])
def test_sizes_that_the_bundles_all_but_rule_out(rank):
    oracle = Oracle(in_threes(3, rank))
    check(oracle, k=4)
    check(oracle, k=5, given=(0,))
    check(oracle, k=4, given=(0, 4), exclude=(8,))


def test_the_table_alone_is_exact(monkeypatch):
    def table(components, parts, request):
        return tabulated.TabulatedProposal(components, parts, request.k - len(request.given))

    monkeypatch.setattr(sampling, "TiltedProposal", table)
    oracle = Oracle(in_order())
    for given, exclude in product([(), (0, 3)], [(), (1, 6)]):
        check(oracle, k=4, given=given, exclude=exclude)


def test_a_hopeless_size_is_refused(monkeypatch):
    monkeypatch.setattr(tabulated, "_MOST_TERMS", 0)
    monkeypatch.setattr(sampling, "_ITEMS_A_ROUND", 2**12)
    with pytest.raises(InputError, match="k=4 items is too improbable"):
        MixtureDPP(in_threes(3, 0)).sample(k=4, rng=0)


def test_single_draws_are_exact_too():
    oracle, rng = Oracle(in_order()), np.random.default_rng(0)
    draws = [oracle.model.sample(k=2, rng=rng)[0] for _ in range(1000)]
    assert_follows(draws, oracle.conditional(k=2))


def test_draws_do_not_come_grouped_by_component():
    parameters = in_order(components=2)
    parameters["log_w"] += [-30, 30]
    oracle = Oracle(parameters)
    empty = np.array([not draw for draw in oracle.model.sample(4000, rng=0)])
    assert abs(np.corrcoef(empty[1:], empty[:-1])[0, 1]) < 0.07


def test_a_seed_gives_the_same_draws_whatever_came_before():
    model = MixtureDPP(in_threes(3, 2))
    assert model.sample(20, k=4, rng=5) == model.sample(20, k=4, rng=5) != model.sample(20, k=4)


def test_mcmc_gives_exact_draws():
    oracle = Oracle(in_order(), nonempty=True)
    draws = oracle.model.sample(3000, given=[0], method="mcmc", steps=1, rng=0)
    assert_follows(draws, oracle.conditional(given=[0]))


def test_a_component_of_weight_zero_is_never_drawn():
    parameters = in_order() | {"weights": np.array([0.5, 0.5, 0.0])}
    parameters["mode_weights"][0] = 0, 1
    for conditions in ({}, {"k": 3}, {"given": (0,)}, {"exclude": (1,)}):
        check(Oracle(parameters), **conditions)


def test_conditions_that_leave_one_subset_or_none():
    model, items = MixtureDPP(in_order()), list(range(7))
    assert model.sample(2, exclude=items) == model.sample(2, k=0) == [[], []]
    assert model.sample(k=7) == model.sample(given=items) == [items]
    assert model.sample(given=[1], exclude=[0, *items[2:]]) == [[1]]
    assert model.sample(0) == []
    nonempty = MixtureDPP(in_order(), nonempty=True)
    assert nonempty.sample(3, exclude=items[1:]) == [[0]] * 3
    for conditions, cause in [
        ({"exclude": items}, "only the empty subset"),
        ({"k": 0}, "only the empty subset"),
        ({"k": 7, "exclude": [0]}, "more than the 6 items"),
        ({"given": [0], "exclude": [0]}, "both given and excluded"),
    ]:
        with pytest.raises(InputError, match=cause):
            nonempty.sample(**conditions)


def test_exclusions_too_improbable_for_a_float():
    """All but two items of a bundle that nearly always comes whole: 1e-2400 or so."""
    parameters = in_order(sizes=(400,), modes=1)
    parameters["item_chances"][:] = 1 - 1e-6
    parameters["item_chances"][:2, 0] = 0.5, 0.2
    draws = MixtureDPP(parameters, nonempty=True).sample(3000, exclude=range(2, 400), rng=0)
    assert_follows(draws, {(0,): 4 / 6, (1,): 1 / 6, (0, 1): 1 / 6})


@pytest.mark.parametrize("k", [1, 300, 1498, 1499])
def test_large_sizes(k):
    model = MixtureDPP(random_parameters(0, (1,) * 700 + (5,) * 100 + (300,), 120, level=-5))
    assert [len(set(draw)) for draw in model.sample(3, k=k, rng=0)] == [k] * 3


def test_frequencies_match_the_marginals_in_a_larger_model():
    model = MixtureDPP(random_parameters(0, (1,) * 100 + (4,) * 20 + (150,), 20, 4, level=-3))
    for given in ([], [3, 77, 200]):
        draws, expected = model.sample(3000, given=given, rng=0), model.marginals(given)
        counts = np.bincount(np.concatenate(draws).astype(int), minlength=len(expected))
        tails = np.minimum(binom.cdf(counts, 3000, expected), binom.sf(counts - 1, 3000, expected))
        assert tails.min() > 1e-6
