"""Stores that earlier releases wrote, from synthetic data. They are never written again."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import zarr

import dkdpp

pytestmark = pytest.mark.filterwarnings("error")

STORES = Path(__file__).parent.parent / "stores"
FACTORS = [[2.0, 0.5], [0.5, 1.0]], [[1.0, 0.25, 0.0], [0.25, 0.5, 0.125], [0.0, 0.125, 0.75]]
ITEMS = ["tea", "café", 7, ("jam", 2), "7"]
BASKETS = [["tea", "milk"], ["coffee", "milk"], ["tea", "jam"], ["coffee"], ["bun"], []] * 5
SETTINGS = {"method": "lbfgs", "shape": (2, 3), "layout": "order", "prior": 1, "tol": 0, "rng": 0}


def test_a_saved_model_of_version_1():
    model = dkdpp.load(STORES / "model-v1.zarr")
    assert [factor.tolist() for factor in model.factors] == list(FACTORS)
    assert list(model.items) == ITEMS
    assert model.nonempty


def test_an_unfinished_run_of_version_1(tmp_path):
    store = shutil.copytree(STORES / "model-v1-run.zarr", tmp_path / "run")
    stored = dkdpp.load(store)
    assert list(stored.items) == ["bun", "coffee", "jam", "milk", "tea"]
    assert stored.training.counts.tolist() == [5, 10, 5, 10, 10]
    assert [record.iteration for record in stored.history] == [1, 2]
    value = pytest.approx(-2.614310454832, abs=1e-9)
    assert stored.history[-1].log_likelihood == value
    assert stored.log_prob(BASKETS).mean() == value

    resumed = dkdpp.fit(BASKETS, store=store, resume=True, max_iter=12, **SETTINGS)
    assert resumed.history[:2] == stored.history
    assert len(resumed.history) == 12
    assert resumed.history[-1].log_likelihood > stored.history[-1].log_likelihood


def test_plain_zarr_walks_a_store_during_its_run_and_after(tmp_path):
    def walk(_=None):
        root = zarr.open_group(tmp_path, mode="r")
        nodes = dict(root.members(max_depth=None))
        arrays = {name: node[...] for name, node in nodes.items() if isinstance(node, zarr.Array)}
        latest = root.attrs["dkdpp"]["meta"]["snapshots"][0]["name"]
        model = dkdpp.load(tmp_path)
        assert arrays[f"{latest}/items"].tolist() == list(model.items)
        np.testing.assert_array_equal(arrays[f"{latest}/factor_1"], model.factors[1])

    dkdpp.fit(BASKETS, store=tmp_path, max_iter=2, callback=walk, **SETTINGS)
    walk()
