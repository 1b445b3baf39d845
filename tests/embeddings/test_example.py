"""The search over real text. It downloads a model, so it runs only when asked to."""

import os
import re
from pathlib import Path

import pytest

from examples import search_docstrings


@pytest.mark.slow
def test_the_search_drops_repeats_and_keeps_its_relevance(capsys):
    if not (folder := os.environ.get("DKDPP_EMBEDDINGS")):
        pytest.skip(
            "downloads a model: install the extra `bench`, set DKDPP_EMBEDDINGS to a folder"
        )
    search_docstrings.main(Path(folder), "read a compressed file")
    found = re.findall(r"^(.+): (\S+) relevance, (\S+) \w+, (\S+)", capsys.readouterr().out, re.M)
    figures = {name: [float(figure) for figure in rest] for name, *rest in found}
    top, ours = figures["Top 10"], figures["dkdpp"]
    assert ours[0] > 0.95 * top[0]
    assert ours[1] < 0.9 * top[1]
    assert ours[2] < top[2] / 2
    assert (Path(folder) / "search.png").exists()
