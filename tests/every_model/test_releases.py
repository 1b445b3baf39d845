"""What commit f68f4f5, the first release, wrote from synthetic data. It is never written again."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
import zarr

import dkdpp

pytestmark = pytest.mark.filterwarnings("error")

STORES = Path(__file__).parent.parent / "stores"
RELEASED = STORES / "f68f4f5"
FACTORS = [[2.0, 0.5], [0.5, 1.0]], [[1.0, 0.25, 0.0], [0.25, 0.5, 0.125], [0.0, 0.125, 0.75]]
BASKETS = [["tea", "milk"], ["coffee", "milk"], ["tea", "jam"], ["coffee"], ["bun"], []] * 5
START = dkdpp.KronDPP(FACTORS, ["tea", "milk", "coffee", "jam", "bun"])
CATALOGUE = ["bun", "tea", "milk", "coffee", "jam", "oil"]


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("default", {}, -2.688002135373944),
        ("batches", {"batch_size": 5, "validation": 0.3, "items": CATALOGUE}, -3.005840735912075),
        ("init", {"init": START, "method": "krk", "step": 2.0}, -2.822587020822314),
    ],
)
def test_an_unfinished_run_goes_on_as_that_release_would(name, options, expected, tmp_path):
    store = shutil.copytree(RELEASED / f"run-{name}.zarr", tmp_path / "run")
    before = dkdpp.load(store).history
    resumed = dkdpp.fit(BASKETS, store=store, resume=True, max_iter=5, rng=0, **options)
    assert resumed.history[:3] == before
    assert resumed.history[4].log_likelihood == pytest.approx(expected, abs=1e-8)


def test_its_prepared_data_open():
    assert list(dkdpp.read_subsets(RELEASED / "data.zarr")) == [y for y in BASKETS if y]


def test_its_pickles_open():
    old = pickle.loads((RELEASED / "models.pickle").read_bytes())
    assert old["learned"].log_prob(BASKETS).mean() == pytest.approx(-2.817571340247336)
    assert (len(old["learned"].history), old["learned"].training.subsets) == (2, 30)
    assert [factor.tolist() for factor in old["built"].factors] == list(FACTORS)
    assert (old["built"].items, old["built"].nonempty) == (range(6), True)
    assert len(old["float32"].select(3)) == 3
    assert old["score"].log_likelihood == pytest.approx(-2.817571340247336)
    assert "independent items" in old["score"].verdict.lower()
    assert pickle.loads(pickle.dumps(old["learned"])).history == old["learned"].history


def test_only_what_it_could_not_read_has_a_higher_version(tmp_path):
    def version(model):
        model.save(tmp_path / "model", overwrite=True)
        return zarr.open_group(tmp_path / "model", mode="r").attrs["dkdpp"]["format_version"]

    assert version(START) == 1
    assert version(dkdpp.LowRankDPP(np.eye(2))) == 2


def test_an_unfinished_low_rank_run_of_version_2(tmp_path):
    store = shutil.copytree(STORES / "model-v2-lowrank-run.zarr", tmp_path / "run")
    stored = dkdpp.load(store)
    assert stored.features.shape == (5, 2)
    assert stored.log_prob(BASKETS).mean() == pytest.approx(stored.history[1].log_likelihood)
    resumed = dkdpp.fit(BASKETS, model="lowrank", rank=2, prior=0.1, store=store, resume=True)
    assert resumed.history[:2] == stored.history
    assert resumed.training.log_likelihood > stored.training.log_likelihood


def test_a_saved_mixture_of_version_2():
    model = dkdpp.load(STORES / "model-v2-mixture.zarr")
    assert (model.weights.tolist(), model.bundles) == ([0.6, 0.4], [["cup", "saucer"]])
    assert (model.nonempty, dict(model.names)) == (True, {"cup": "Teacup"})
    assert model.log_prob([["tea", "cup", "beer"]])[0] == pytest.approx(-8.585338934984875)
