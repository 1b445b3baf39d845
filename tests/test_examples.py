"""The examples with pictures run, and show what they claim to."""

import re
import runpy
from pathlib import Path

import pytest
from matplotlib.image import imread

EXAMPLES = Path(__file__).parent.parent / "examples"


@pytest.fixture
def example(tmp_path, monkeypatch, capsys):
    """Run a script, check its picture, and return the figure that it prints after each name."""

    def example(script, picture):
        monkeypatch.setattr("sys.argv", [script, str(tmp_path / "out")])
        runpy.run_path(str(EXAMPLES / script), run_name="__main__")
        assert imread(tmp_path / "out" / picture).std() > 0.05
        found = re.findall(r"^(.+): (-?[\d.]+) ", capsys.readouterr().out, re.MULTILINE)
        return {name: float(figure) for name, figure in found}

    return example


def test_diverse_points_keep_their_distance(example):
    spacing = example("diverse_points.py", "diverse.png")
    assert spacing["DPP"] > 1.25 * spacing["Independent"]


def test_reranking_adds_variety(example):
    kinds = example("rerank.py", "rerank.png")
    assert kinds["Re-ranked"] >= kinds["Best scores"] + 2


def test_known_factors_are_recovered(example):
    likelihood = example("recover_factors.py", "recovered.png")
    assert likelihood["Learned"] == pytest.approx(likelihood["True"], abs=0.05)


def test_the_demo_finds_substitutes_and_completes_each_basket_in_its_own_way(capsys):
    runpy.run_path(str(EXAMPLES / "demo.py"), run_name="__main__")
    out = capsys.readouterr().out
    assert "The model is better than independent items" in out
    before, after = re.search(r"budget tea +(\d+)% -> +(\d+)%", out).groups()
    assert int(after) < int(before) / 2

    hits = dict(re.findall(r"^(\w+) .* ([\d.]+)% +[\d.]+$", out, re.MULTILINE))
    assert list(hits) == ["independent", "kronecker", "lowrank", "mixture"]
    assert float(hits["mixture"]) > 2 * float(hits["independent"])
    for completion in "spaghetti +-> Classic passata", "eggs +-> Classic sugar", "Torch +-> Batt":
        assert re.search(completion, out)
