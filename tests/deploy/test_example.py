import runpy
import sys

import pytest

from tests.deploy.tools import ROOT, output

EXAMPLE = ROOT / "examples/cluster.py"


def assert_learned(printed):
    summary, *scores = printed.splitlines()
    learned, true = (float(line.split()[-1]) for line in scores)
    assert summary.endswith("iterations on 2 workers")
    assert learned == pytest.approx(true, abs=0.05)


@pytest.mark.slow
def test_the_example_starts_its_own_cluster(tmp_path):
    assert_learned(output(sys.executable, EXAMPLE, cwd=tmp_path))


@pytest.mark.slow
def test_the_example_uses_a_running_cluster(client, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [str(EXAMPLE), client.scheduler.address])
    runpy.run_path(str(EXAMPLE), run_name="__main__")
    assert_learned(capsys.readouterr().out)
    assert client.status == "running"
