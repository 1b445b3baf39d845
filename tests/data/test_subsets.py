"""`Subsets` as a sequence and as a matrix, and the pickles of the first release."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dkdpp import InputError, prepare, read_subsets
from tests.data.forms import synthetic

SUBSETS = [*synthetic(20), [], *synthetic(9, seed=1)]


@pytest.fixture(scope="module", params=["memory", "store"])
def data(request, tmp_path_factory):
    if request.param == "memory":
        return read_subsets(SUBSETS, keep_empty=True)
    return prepare(SUBSETS, tmp_path_factory.mktemp("data") / "data.zarr", keep_empty=True)


def test_indices(data):
    assert [data[n] for n in range(-30, 30)] == SUBSETS * 2
    assert data[np.int64(3)] == SUBSETS[3]
    for index in 30, -31, [0, 30]:
        with pytest.raises(IndexError, match="among 30"):
            data[index]
    for index in "tea", 1.5, [True, False]:
        with pytest.raises(TypeError, match="an integer, a slice"):
            data[index]


@given(part=st.slices(30), indices=st.lists(st.integers(-30, 29), max_size=8))
def test_parts_are_subsets_of_their_own(data, part, indices):
    mask = np.isin(np.arange(30), indices)
    for taken, expected in [
        (data[part], SUBSETS[part]),
        (data[indices], [SUBSETS[n] for n in indices]),
        (data[mask], [SUBSETS[n] for n in np.flatnonzero(mask)]),
    ]:
        fresh = read_subsets(expected, format="baskets", keep_empty=True)
        assert list(taken) == expected
        assert (taken.items, taken.fingerprint) == (fresh.items, fresh.fingerprint)


def test_the_sparse_matrix(data):
    for items in None, ["other", *data.items[::-1]]:
        columns = items or data.items
        matrix = data.to_sparse(items)
        assert matrix.toarray().tolist() == [[x in subset for x in columns] for subset in SUBSETS]
        again = read_subsets(matrix, items=columns, keep_empty=True)
        assert again.fingerprint == data.fingerprint
    with pytest.raises(InputError, match="items lacks"):
        data.to_sparse(data.items[1:])


def test_subsets_pickled_by_the_first_release_open():
    data = pickle.loads((Path(__file__).parents[1] / "stores/subsets-v1.pickle").read_bytes())
    assert list(data) == [["tea", "café"], [7], ["tea"]]
    assert (data.names, data[1], len(data[1:])) == ({}, [7], 2)
    assert pickle.loads(pickle.dumps(data)).fingerprint == data.fingerprint
