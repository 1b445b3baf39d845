"""fit, score and info, as a user runs them."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import dkdpp

EXAMPLES = Path(__file__).parents[2] / "examples"
BASKETS = EXAMPLES / "baskets.csv"


@pytest.fixture
def store(tmp_path):
    return tmp_path / "model.zarr"


def test_fit_score_and_info_agree(run, store):
    fitted = run("fit", BASKETS, "-o", store, "--nonempty", "--max-iter", 12, "--seed", 0, "--json")
    assert "iteration 10: log-likelihood" in fitted.err
    info, score = run("info", store, "--json").json, run("score", store, BASKETS, "--json").json
    assert fitted.json == info
    assert (info["items"], info["iterations"], info["converged"]) == (24, 12, False)
    assert info["shape"] == list(dkdpp.load(store).shape)
    assert (score["subsets"], score["unknown_items"]) == (3000, 0)
    assert score["log_likelihood"] == pytest.approx(info["log_likelihood"], abs=1e-9)
    assert "mpr" not in score


def test_flags_reach_the_learner(run, store, tmp_path):
    flags = ["--items", EXAMPLES / "items.txt", "--layout", "order", "--shape", "8x3", "--seed", 0]
    assert run("fit", BASKETS, "-o", store, "--nonempty", "--validation", 0.2, *flags).code == 0
    model = dkdpp.load(store)
    assert (model.shape, model.items[:2]) == ((8, 3), ["budget tea", "classic tea"])
    assert (model.nonempty, model.training.subsets) == (True, 2400)
    score = run("score", store, BASKETS, "--ranking", "--json").json
    assert score["mpr"] > score["independent_mpr"] > 50
    assert "The model is better than independent items" in run("score", store, BASKETS).out

    again = ["--init", store, "--batch-size", 10, "--step", 0.5, "--max-iter", 3]
    second = run("fit", BASKETS, "-o", tmp_path / "second", *again, "--json")
    exact = run("score", tmp_path / "second", BASKETS, "--json").json["log_likelihood"]
    assert second.json["log_likelihood"] == pytest.approx(exact, abs=1e-9)
    assert "estimated" not in second.json
    assert dkdpp.load(tmp_path / "second").history[-1].estimated
    assert dkdpp.load(tmp_path / "second").items == model.items
    assert dkdpp.load(tmp_path / "second").history[0].step == 0.5


def test_a_method_that_stops_near_its_start_says_so(run, tmp_path):
    flags = BASKETS, "--nonempty", "--seed", 0, "--tol", 1
    slow = run("fit", *flags, "--method", "krk", "--step", 0.001, "-o", tmp_path / "slow")
    assert "has stopped near its start" in slow.err
    assert "note" not in run("fit", *flags, "-o", tmp_path / "quick").err


def test_the_encoding_holds_for_the_catalogue_too(run, store, tmp_path):
    (data := tmp_path / "data.csv").write_text("мёд,чай\nчай\n", "cp1251")
    (items := tmp_path / "items.txt").write_text("чай\nсыр\nмёд\n", "cp1251")
    flags = "--items", items, "--layout", "order", "--encoding", "cp1251"
    assert run("fit", data, "-o", store, *flags).code == 0
    assert dkdpp.load(store).items == ["чай", "сыр", "мёд"]


def test_text_in_files_meets_integer_labels_and_unknown_items_are_counted(run, store, tmp_path):
    model = dkdpp.fit([[1, 2], [3], []], rng=0, store=store)
    (tmp_path / "test.txt").write_text("1 2\n3 7\n2\n")
    outcome = run("score", store, tmp_path / "test.txt", "--json")
    assert "warning: Left out 1 unknown item with" in outcome.err
    assert outcome.json["unknown_items"] == 1
    expected = model.log_prob([[1, 2], [3], [2]]).mean()
    assert outcome.json["log_likelihood"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nothing.csv"], "nothing.csv"),
        (["empty.csv"], "empty.csv"),
        ([BASKETS, "--shape", "2x2"], "too few for 24 items"),
        ([BASKETS, "--shape", "60000x60000"], "too large for memory"),
        ([BASKETS, "--shape", "ten"], "such as 10x10"),
        ([BASKETS, "--init", "wishrat"], "counts, wishart, uniform"),
        ([BASKETS, "--items", "nothing.txt"], "nothing.txt"),
        ([BASKETS, "--method", "\x1b[2J"], r"\x1b[2J"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(run, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    Path("empty.csv").touch()
    outcome = run("fit", *arguments, "-o", "model.zarr")
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err
    assert os.listdir() == ["empty.csv"]


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "dkdpp", "fit", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "--shape" in done.stdout
    assert "typer" in imported
    assert not imported & {"dask", "numba", "numpy", "zarr"}


def test_a_terminal_gets_a_live_bar(run, store, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "100")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    shown = run("fit", BASKETS, "-o", store, "--nonempty", "--max-iter", 3).err
    assert "3/3" in shown
    assert "iteration 1:" not in shown


@pytest.mark.slow
def test_the_main_job_on_the_belgian_data(run, store, shared_data):
    data = shared_data / "belgian-retail.dat"
    assert run("fit", data, "-o", store, "--method", "krk", "--seed", 0).code == 0
    score = run("score", store, data, "--json").json
    assert (score["subsets"], run("info", store, "--json").json["items"]) == (88_162, 16_470)
    assert score["log_likelihood"] > score["independent_log_likelihood"] - 0.05
