"""The package, installed outside the checkout into a fresh environment, runs the main job."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_package_runs_the_main_job(source, tmp_path):
    def call(*command):
        return subprocess.run(command, cwd=tmp_path, check=True, stdout=subprocess.PIPE).stdout

    call(sys.executable, "-m", "venv", "venv")
    pip, command = tmp_path / "venv/bin/pip", tmp_path / "venv/bin/dkdpp"
    requirement = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        call(pip, "wheel", "--quiet", "--no-deps", ROOT)
        (requirement,) = tmp_path.glob("*.whl")
    call(pip, "install", "--quiet", "--no-compile", requirement)
    data = ROOT / "examples/baskets.csv"
    call(command, "fit", data, "-o", "model.zarr", "--method", "krk", "--max-iter", "5")
    score = json.loads(call(command, "score", "model.zarr", data, "--json"))
    info = json.loads(call(command, "info", "model.zarr", "--json"))
    assert score["log_likelihood"] == pytest.approx(info["log_likelihood"])
    assert list(tmp_path.glob("venv/lib/*/site-packages/dkdpp/py.typed"))
