"""Each file of a store in turn is flipped, truncated or deleted."""

import warnings
from collections import Counter

import numpy as np
import pytest

import dkdpp
from dkdpp import DamagedStoreError, DkdppWarning
from tests.runs import METHODS, assert_same_model, baskets

pytestmark = pytest.mark.filterwarnings("ignore:The data hold no empty")


def damaged_forms(content, flips, rng):
    yield None
    yield content[: len(content) // 2]
    if flips > 1:
        yield from (b"", content[:-1], bytes(len(content)))
    for position in rng.permutation(len(content))[:flips]:
        flipped = bytearray(content)
        flipped[position] ^= 1 << rng.integers(8)
        yield bytes(flipped)


def each_damage(store, flips):
    """Damage one file at a time, and yield its path within the store."""
    rng = np.random.default_rng(0)
    for file in sorted(path for path in store.rglob("*") if path.is_file()):
        content = file.read_bytes()
        for form in damaged_forms(content, flips, rng):
            file.unlink() if form is None else file.write_bytes(form)
            yield file.relative_to(store)
        file.write_bytes(content)


def load_with_warnings(store):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = dkdpp.load(store)
    return model, any(warning.category is DkdppWarning for warning in caught)


@pytest.mark.parametrize(
    ("method", "items", "flips"),
    [
        ("krk", 11, 1),
        pytest.param("lbfgs", 300, 12, marks=pytest.mark.slow),
        pytest.param("em", 60, 12, marks=pytest.mark.slow),
    ],
)
def test_a_damaged_run_gives_its_model_or_the_one_before_with_a_warning(
    tmp_path, method, items, flips
):
    data = [[f"item {i}" for i in subset] for subset in baskets(20 * items, items)]
    options = METHODS[method] | {"rng": 0, "store": tmp_path, "resume": True}
    earlier, last = (dkdpp.fit(data, max_iter=n, **options) for n in (3, 4))
    newest, outcomes = max(tmp_path.glob("snapshot-*")).name, Counter()
    for file in each_damage(tmp_path, flips):
        model, warned = load_with_warnings(tmp_path)
        fell_back = warned and file.parts[0] == newest
        assert_same_model(model, earlier if fell_back else last)
        np.testing.assert_array_equal(model.training.counts, last.training.counts)
        outcomes[warned, fell_back] += 1
    print(outcomes)
    assert outcomes.keys() == {(False, False), (True, False), (True, True)}


@pytest.mark.parametrize("flips", [4, pytest.param(10_000, marks=pytest.mark.slow)])
def test_a_damaged_model_is_right_or_refused(tmp_path, flips):
    saved = dkdpp.KronDPP([np.eye(2) + 0.5, np.eye(3) + 0.25], list("abcde"), nonempty=True)
    saved.save(tmp_path)
    outcomes = Counter()
    for _ in each_damage(tmp_path, flips):
        try:
            model, _ = load_with_warnings(tmp_path)
        except DamagedStoreError:
            outcomes["refused"] += 1
        else:
            assert_same_model(model, saved)
            assert model.nonempty
            outcomes["right"] += 1
    print(outcomes)
    assert len(outcomes) == 2


def test_a_damaged_model_can_be_overwritten(tmp_path):
    dkdpp.KronDPP([np.eye(2)]).save(tmp_path)
    (tmp_path / "zarr.json").write_text("{")
    with pytest.raises(dkdpp.InputError, match="already holds a model"):
        dkdpp.KronDPP([np.eye(3)]).save(tmp_path)
    dkdpp.KronDPP([np.eye(3)]).save(tmp_path, overwrite=True)
    assert load_with_warnings(tmp_path)[0].shape == (3,)
