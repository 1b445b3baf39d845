import json
import sys
import warnings
from dataclasses import replace
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib.image import imread

import dkdpp
from dkdpp.cli.pictures import figure as picture
from dkdpp.model.history import Training
from tests.learn.problems import repelling_factors

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")


@pytest.fixture(scope="module")
def data():
    return dkdpp.KronDPP(repelling_factors(4, np.random.default_rng(0))).sample(400, rng=0)


@pytest.fixture(scope="module")
def model(data):
    return dkdpp.fit(data, items=range(18), validation=0.2, max_iter=8, rng=0)


@pytest.fixture
def store(model, tmp_path):
    model.save(tmp_path / "model.zarr")
    return tmp_path / "model.zarr"


def panels(model):
    return {axes.get_title(): axes for axes in picture.draw(model, "model").axes}


def lines(axes):
    return {line.get_label(): line.get_xydata() for line in axes.lines}


def with_counts(model, counts, subsets):
    model.training = Training(np.asarray(counts), subsets, "krk", [], False, 0, -1.0)
    return model


def test_the_command_writes_a_picture(run, store, tmp_path):
    output = tmp_path / "new" / "model.PNG"
    outcome = run("plot", store, "-o", output, "--json")
    assert (json.loads(outcome.out), outcome.err) == ({"output": str(output)}, "")
    pixels = imread(output)
    assert pixels.shape[1] == 1100
    assert 0.05 < (pixels[..., :3].min(axis=2) < 0.99).mean() < 0.9


@pytest.mark.parametrize(("suffix", "magic"), [("pdf", b"%PDF"), ("jpg", b"\xff\xd8")])
def test_a_file_is_replaced_only_on_request(run, store, tmp_path, suffix, magic):
    output = tmp_path / f"model.{suffix}"
    output.write_text("mine")
    refused = run("plot", store, "-o", output)
    assert (refused.code, output.read_text()) == (2, "mine")
    assert "--overwrite" in refused.err
    assert run("plot", store, "-o", output, "--overwrite").code == 0
    assert output.read_bytes().startswith(magic)


@pytest.mark.parametrize(
    ("name", "message"),
    [("model.txt", ".png"), ("folder.png", "is a folder"), ("file/model.png", "Cannot write")],
)
def test_an_unusable_output_is_refused(run, store, tmp_path, name, message):
    (tmp_path / "folder.png").mkdir()
    (tmp_path / "file").touch()
    outcome = run("plot", store, "-o", tmp_path / name, "--overwrite")
    assert outcome.code == 2
    assert message in outcome.err


def test_a_missing_model_leaves_the_old_picture(run, tmp_path):
    (output := tmp_path / "model.png").write_text("mine")
    assert run("plot", tmp_path / "none.zarr", "-o", output, "--overwrite").code == 2
    assert output.read_text() == "mine"


def test_without_matplotlib_the_message_names_the_extra(run, store, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    outcome = run("plot", store, "-o", tmp_path / "model.png")
    assert outcome.code == 2
    assert "dkdpp[plot]" in outcome.err


def test_labels_and_paths_stay_text(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(matplotlib.rcParams, "text.usetex", True)
    labels = ["$\\frac{$", "_<b>&日本", "\x1b[31m$x^2$"]
    with_counts(dkdpp.KronDPP([np.eye(3)], labels), [1, 2, 3], 10).save("$a^{$.zarr")
    outcome = run("plot", "$a^{$.zarr", "-o", "$b$.svg")
    assert (outcome.code, outcome.err) == (0, "")
    drawn = (tmp_path / "$b$.svg").read_text()
    assert not list(ElementTree.fromstring(drawn).iter("b"))
    for text in ("$a^{$.zarr", "$\\frac{$", "_&lt;b&gt;&amp;日本", "\\x1b[31m$x^2$"):
        assert text in drawn


@pytest.mark.parametrize("nonempty", [False, True])
def test_the_curve_shows_the_baseline_that_score_gives(data, nonempty):
    warnings.simplefilter("ignore", dkdpp.DkdppWarning)  # Of empty subsets, and of flattery.
    subsets = [subset for subset in data if subset]
    model = dkdpp.fit(subsets, shape=(4, 4), layout="order", nonempty=nonempty, max_iter=2, rng=0)
    drawn = lines(panels(model)["Learning curve"])["independent items, training"]
    assert drawn[0, 1] == pytest.approx(dkdpp.score(model, subsets).independent_log_likelihood)


def test_words_replace_the_panels_where_no_repulsion_was_found(model):
    def words(model):
        return [text.get_text() for axes in panels(model).values() for text in axes.texts]

    chances = np.linspace(0.05, 0.4, 16)
    present = np.random.default_rng(0).random((3000, 16)) < chances
    independent = dkdpp.fit([np.flatnonzero(row).tolist() for row in present], rng=0)
    assert "No repulsion was found" in " ".join(words(independent))
    assert "Factor 1: correlations" not in panels(independent)
    assert "No repulsion" not in " ".join(words(model))


def test_the_curve_shows_training_and_held_out_values(model):
    drawn = lines(panels(model)["Learning curve"])
    assert drawn["training"].tolist() == [[r.iteration, r.log_likelihood] for r in model.history]
    assert drawn["held out"].tolist() == [[r.iteration, r.validation] for r in model.history]
    assert drawn["iteration kept"][0, 0] == model.training.iteration


def test_estimates_are_marked_and_smoothed(data):
    model = dkdpp.fit(data, batch_size=5, max_iter=60, rng=0)
    values = [record.log_likelihood for record in model.history]
    drawn = lines(panels(model)["Learning curve"])
    assert set(drawn) == {
        "training, estimated from a batch",
        "mean of 3 estimates",
        "independent items, training",
    }
    assert drawn["training, estimated from a batch"][:, 1].tolist() == values
    np.testing.assert_allclose(drawn["mean of 3 estimates"][0], [2, np.mean(values[:3])])


def test_frequencies_are_in_view_even_for_unseen_items(model):
    axes = panels(model)["Item frequencies"]
    points = np.array(axes.collections[0].get_offsets())
    expected = np.column_stack([model.training.counts / 320, model.marginals()])
    assert np.abs(points[:, None] - expected).max(axis=2).min(axis=0).max() < 0.005
    assert axes.get_xlim()[0] < points.min() == 0
    assert points.max() < axes.get_xlim()[1]


def test_a_million_items_are_thinned_but_keep_their_outlier():
    model = dkdpp.KronDPP([np.diag(np.linspace(0.01, 0.1, 100))] * 3)
    counts = np.random.default_rng(0).poisson(model.marginals() * 10**5)
    counts[123_456] = 50_000
    axes = panels(with_counts(model, counts, 10**5))["Item frequencies"]
    points = axes.collections[0].get_offsets()
    assert len(points) < 50_000
    assert points[:, 0].max() == pytest.approx(0.5)
    assert axes.get_legend().get_texts()[0].get_text().strip() == "123456"


def test_factors_are_shown_as_correlations():
    factor = np.array([[4.0, -3, 0], [-3, 9, 0], [0, 0, 0]])
    shown = panels(dkdpp.KronDPP([factor]))["Factor 1: correlations"].images[0].get_array()
    assert shown.tolist() == [[None, -0.5, 0], [-0.5, None, 0], [0, 0, None]]


def test_a_large_factor_keeps_its_one_strong_pair():
    factor = np.eye(700)
    factor[10, 699] = factor[699, 10] = -0.9
    shown = panels(dkdpp.KronDPP([factor]))["Factor 1: correlations"].images[0].get_array()
    assert shown.shape == (234, 234)
    assert (shown[3, 233], np.count_nonzero(shown)) == (-0.9, 2)


@pytest.mark.parametrize("shape", [(1,), (2, 1, 3, 2, 2), (100,) * 5])
def test_a_model_that_was_not_learned_is_drawn(run, tmp_path, shape):
    model = dkdpp.KronDPP([np.eye(size) + 0.5 for size in shape])
    model.save(tmp_path / "model.zarr")
    outcome = run("plot", tmp_path / "model.zarr", "-o", tmp_path / "model.svg")
    assert (outcome.code, outcome.err) == (0, "")
    drawn = (tmp_path / "model.svg").read_text()
    assert "This model was not learned." in drawn
    assert drawn.count(": correlations") == (0 if shape == (1,) else len(shape))
    assert ("Left out" in drawn) == (shape[0] == 100)


def test_a_fit_of_no_iterations_has_frequencies_but_no_curve(model):
    start = dkdpp.KronDPP(model.factors, model.items)
    start.training = replace(model.training, history=[], iteration=0)
    drawn = panels(start)
    assert not drawn["Learning curve"].lines
    assert drawn["Item frequencies"].collections
