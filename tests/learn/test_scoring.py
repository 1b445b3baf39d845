import numpy as np
import pytest

import dkdpp
from dkdpp.kernels import ranking
from tests import reference
from tests.learn.problems import problem


def independent_log_likelihood(train, test, n_items, nonempty):
    chance = (np.bincount(np.concatenate(train).astype(int), minlength=n_items) + 0.5) / (
        len(train) + 1
    )
    frequencies = chance
    for _ in range(200 * nonempty):
        chance = frequencies * (1 - np.prod(1 - chance))
    values = [np.prod(np.where(np.isin(range(n_items), y), chance, 1 - chance)) for y in test]
    return np.log(np.array(values) / (1 - np.prod(1 - chance) if nonempty else 1)).mean()


def naive_mpr(subsets, n_items, value):
    means = []
    for subset in (y for y in subsets if len(y) >= 2):
        ranks = []
        for item in subset:
            rest = [other for other in subset if other != item]
            rivals = np.array([value(rest, i) for i in range(n_items) if i not in subset])
            ranks.append(
                50 * ((rivals < value(rest, item)).mean() + (rivals <= value(rest, item)).mean())
            )
        means.append(np.mean(ranks))
    return np.mean(means)


@pytest.mark.parametrize("nonempty", [False, True])
@pytest.mark.parametrize("shape", [(11,), (3, 4), (2, 3, 3)])
def test_scores_match_dense_algebra(shape, nonempty, monkeypatch):
    monkeypatch.setattr(ranking, "_BLOCK", 16)
    train, test = (problem(seed, (11,), nonempty=nonempty)[1] for seed in (0, 1))
    model = dkdpp.fit(train, shape=shape, items=range(11), nonempty=nonempty, max_iter=9, rng=0)
    result, kernel = dkdpp.score(model, test, ranking=True), model.kernel(range(11))
    counts = np.bincount(np.concatenate(train).astype(int), minlength=11)

    def determinant(rest, item):
        return np.linalg.det(kernel[np.ix_([*rest, item], [*rest, item])])

    assert result.subsets == len(test)
    assert [result.log_likelihood, result.independent_log_likelihood] == pytest.approx(
        [
            reference.dense_log_likelihood(kernel, test, nonempty),
            independent_log_likelihood(train, test, 11, nonempty),
        ],
        abs=1e-9,
    )
    assert result.mpr == pytest.approx(naive_mpr(test, 11, determinant))
    assert result.independent_mpr == pytest.approx(naive_mpr(test, 11, lambda _, i: counts[i]))


def test_ties_rank_in_the_middle():
    result = dkdpp.score(dkdpp.KronDPP([np.eye(3), np.eye(3)]), [[0, 4, 5]], ranking=True)
    assert result.mpr == 50
    assert result.log_likelihood == pytest.approx(result.independent_log_likelihood)


def test_unknown_items_are_left_out_and_counted():
    model = dkdpp.fit([[1, 2], [3], []], rng=0)
    with pytest.warns(dkdpp.DkdppWarning, match="2 unknown items with 3 occurrences"):
        result = dkdpp.score(model, [[1, 8], [8, 9], [2, 3]])
    assert (result.subsets, result.unknown_items, result.unknown_occurrences) == (3, 2, 3)
    assert result.log_likelihood == pytest.approx(model.log_prob([[1], [], [2, 3]]).mean())
    with pytest.raises(ValueError, match="knows none"):
        dkdpp.score(model, [["tea"]])


def test_a_nonempty_model_leaves_out_subsets_with_no_known_item():
    model = dkdpp.fit([[1, 2], [3]], nonempty=True, rng=0)
    with pytest.warns(dkdpp.DkdppWarning) as caught:
        result = dkdpp.score(model, [[1], [9]])
    assert "1 subset with no known item" in str(caught[-1].message)
    assert (result.subsets, result.log_likelihood) == (1, pytest.approx(model.log_prob([[1]])[0]))


def test_the_verdict_says_which_is_better():
    apart, together = [[0], [1], []] * 200, [[0, 1], []] * 300
    model = dkdpp.fit(apart, rng=0)
    assert dkdpp.score(model, apart).verdict.startswith("The model is better")
    assert dkdpp.score(model, together).verdict.startswith("Independent items are better")
    singular = dkdpp.score(dkdpp.KronDPP([np.ones((2, 2))]), together, ranking=True)
    assert "no probability" in singular.verdict


def test_a_cluster_gives_the_same_score(client):
    _, subsets, _ = problem(0, (12,))
    model = dkdpp.fit(subsets, max_iter=5, rng=0)
    here = dkdpp.score(model, subsets, ranking=True)
    assert dkdpp.score(model, subsets, ranking=True, client=client) == here


def test_a_few_subsets_get_no_verdict():
    model = dkdpp.KronDPP([[[1.0, 0.9], [0.9, 1.0]]])
    assert "too few" in dkdpp.score(model, [[0], [1]]).verdict


def test_labels_meet_whether_or_not_their_accents_are_composed():
    model = dkdpp.KronDPP([np.diag([1.0, 3.0])], ["cafe\u0301", "th\u00e9"])
    result = dkdpp.score(model, [["caf\u00e9", "the\u0301"]])
    assert result.unknown_items == 0
    assert result.log_likelihood == pytest.approx(np.log(3 / 8))
