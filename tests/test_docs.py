"""The manual's examples run, its links lead somewhere, and its reference is complete."""

import inspect
import re
import shlex
import shutil
from pathlib import Path

import pytest
import typer

import dkdpp
from dkdpp.cli.main import app

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
pages = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@pages
def test_examples_run(page, tmp_path, monkeypatch, request, run):
    """Runs `python` blocks, and the `$ dkdpp` lines of `console` blocks, in order."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    if page.name == "tutorial.md":
        shutil.copy(request.getfixturevalue("shared_data") / "baby/bath.csv", tmp_path)
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "manual"}
    blocks = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)
    for language, code in blocks:
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        elif language == "console":
            for command in re.findall(r"^\$ dkdpp (.*)", code, re.MULTILINE):
                outcome = run(*shlex.split(command))
                assert outcome.code == 0, outcome.err


@pages
def test_links_lead_to_files_and_headings(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings}


def test_the_reference_names_every_flag_and_keyword():
    text = (ROOT / "docs/reference.md").read_text("utf-8")
    commands = typer.main.get_command(app).commands
    flags = {flag for c in commands.values() for p in c.params for flag in p.opts if "--" in flag}
    names = {*dkdpp.__all__, *inspect.signature(dkdpp.fit).parameters, *commands}
    names |= {name for name in dir(dkdpp.KronDPP) if not name.startswith("_")}
    assert not [name for name in flags | names if name not in text]
