"""A mixture's probabilities, completions and selections, against enumeration."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax

from tests.kernels.mixture.oracle import Oracle, random_parameters

SHAPES = {
    "bundles": {},
    "rank 0": {"rank": 0},
    "rank above the bundles": {"rank": 7},
    "no bundles": {"sizes": (1,) * 6, "modes": 1},
    "one bundle": {"sizes": (6,), "modes": 3},
    "one component": {"components": 1},
    "weak": {"level": -200.0},
    "strong": {"level": 200.0},
}
CONDITIONS = [(), (0,), (4, 1), (5, 2, 3), (0, 1, 2, 3, 4)]


@pytest.fixture(scope="module", params=[(s, n) for s in SHAPES for n in (False, True)], ids=str)
def oracle(request):
    shape, nonempty = request.param
    return Oracle(random_parameters(1, **SHAPES[shape]), nonempty)


def test_log_prob(oracle):
    logs = oracle.model.log_prob(oracle.subsets)
    assert_allclose(logs, list(oracle.logs.values()), rtol=1e-11, atol=1e-11)
    assert np.exp(logs).sum() == pytest.approx(1, abs=1e-11)
    assert oracle.model._process.log_empty() == pytest.approx(logs[0])


def test_posteriors(oracle):
    first = int(oracle.model.nonempty)
    expected = softmax(oracle.joint[first:], axis=1)
    assert_allclose(oracle.model.predict_proba(oracle.subsets[first:]), expected, rtol=1e-10)


@pytest.mark.parametrize("given", CONDITIONS)
def test_marginals_and_inclusion(oracle, given):
    chances = oracle.conditional(given=given)
    expected = [sum(p for y, p in chances.items() if i in y) for i in range(oracle.n_items)]
    assert_allclose(oracle.model.marginals(given), expected, rtol=1e-10)
    held = sum(np.exp(log) for y, log in oracle.logs.items() if set(given) <= set(y))
    assert_allclose(oracle.model.inclusion_prob(given), held, rtol=1e-10)
    if not given:
        assert_allclose(oracle.model.expected_size(), sum(expected), rtol=1e-10)


@pytest.mark.parametrize("basket", CONDITIONS)
def test_complete(oracle, basket):
    chances = oracle.conditional(k=len(basket) + 1, given=basket)
    expected = sorted(((p, (set(y) - set(basket)).pop()) for y, p in chances.items()), reverse=True)
    items, found = zip(*oracle.model.complete(basket), strict=True)
    assert list(items) == [item for _, item in expected]
    assert_allclose(found, [p for p, _ in expected], rtol=1e-10)
