"""The manual's examples print what it shows, its links work, and its reference is complete."""

import inspect
import io
import os
import re
import shlex
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, redirect_stderr, redirect_stdout, suppress
from pathlib import Path

import pytest
import typer

import dkdpp
from dkdpp.cli.main import app, main
from tests.clusters import eventually
from tests.manual import FENCE, PAGES, ROOT, agrees, examples

SLOW_PAGES = {"clusters.md"}  # It starts a scheduler and a worker.
pages = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


class Terminal:
    """Runs a page's examples in the current folder. Each gives its output, and that with errors."""

    def __init__(self, page, cleanup):
        self._page, self._cleanup = page, cleanup
        self._namespace, self._ports = {"__name__": "manual"}, {}

    def python(self, example):
        code = compile("\n" * (example.line - 1) + example.code, self._page, "exec")
        with redirect_stdout(io.StringIO()) as out:
            exec(code, self._namespace)
        return [out.getvalue()]

    def console(self, example):
        command = re.sub(r"\b878[67]\b", self._free_port, example.code)
        words = shlex.split(command, comments=True)
        if words[-1] == "&":
            job = subprocess.Popen(words[:-1], start_new_session=True)
            self._cleanup.callback(_kill, job)
            if "--port" in words:
                eventually(lambda: _listens(int(words[words.index("--port") + 1])))
            return [""]
        if words[0] == "dkdpp" and not {"|", ">"} & set(words):
            return _dkdpp(words[1:])
        done = subprocess.run(["bash", "-eo", "pipefail", "-c", command], capture_output=True)
        assert done.returncode == 0, done.stderr
        return [done.stdout.decode(), (done.stderr + done.stdout).decode()]

    def _free_port(self, port):
        """A port to use in place of Dask's default, where a scheduler of yours may listen."""
        with socket.create_server(("127.0.0.1", 0)) as server:
            return self._ports.setdefault(port[0], str(server.getsockname()[1]))


class Stream(io.StringIO):
    """Keeps what is written, and copies it to the screen that it shares with another stream."""

    def __init__(self, screen):
        super().__init__()
        self._screen = screen

    def write(self, text):
        self._screen.write(text)
        return super().write(text)


def _dkdpp(arguments):
    """Run the command in this process, which spares the imports."""
    screen = io.StringIO()
    with (
        redirect_stdout(Stream(screen)) as out,
        redirect_stderr(screen),
        pytest.raises(SystemExit) as stop,
    ):
        main(arguments)
    assert not stop.value.code, screen.getvalue()
    return [out.getvalue(), screen.getvalue()]


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def _kill(job):
    with suppress(ProcessLookupError):
        os.killpg(job.pid, signal.SIGKILL)
    job.wait()


def _with_examples():
    for page in PAGES:
        if any(examples(page.read_text("utf-8"))):
            marks = [pytest.mark.slow] * (page.name in SLOW_PAGES)
            yield pytest.param(page, id=page.name, marks=marks)


@pytest.mark.parametrize("page", list(_with_examples()))
def test_examples_run_and_print_what_is_shown(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    wrong = []
    with ExitStack() as cleanup:
        terminal = Terminal(page, cleanup)
        for example in examples(page.read_text("utf-8")):
            outputs = getattr(terminal, example.language)(example)
            if example.shown and not any(agrees(example.shown, output) for output in outputs):
                wrong.append(f"{page.name}:{example.line}: {example.code}\nprinted\n{outputs[-1]}")
    if wrong:
        pytest.fail("\n".join(wrong), pytrace=False)


@pages
def test_no_example_hides_from_the_tests(page):
    """Commands in `sh` blocks install or deploy. tests/deploy runs those for Kubernetes."""
    text = page.read_text("utf-8")
    assert not re.findall(r"^ {4}(?:\$ )?(?:dkdpp|import) .*", FENCE.sub("", text), re.MULTILINE)
    for language, code, _ in FENCE.findall(text):
        assert language in {"python", "py", "console", "sh", "text", "math", "json", "yaml"}, code
        if language == "py":  # An outline for the reader to fill in.
            compile(code, page.name, "exec")
        if language == "sh" and "kubectl" not in code:
            assert not re.findall(r"^(?:dkdpp|dask) .*", code, re.MULTILINE)


@pytest.mark.parametrize(
    ("shown", "printed", "expected"),
    [
        ("gain +1.234 ± 0.050", "gain  +1.240 ± 0.052\n", True),
        ("gain +1.234", "gain +1.3", False),
        ("gain +0.200", "gain -0.200", False),
        ("2,000 subsets", "2,001 subsets", False),
        ("tea\n...\njam", "tea\nmilk\nrice\njam", True),
        ("tea\n...\njam", "tea\nmilk", False),
        ("tea", "tea\nmilk", False),
        ("mixture 61.0% 0.4", "mixture 61.0% 12.9", True),
        ("mixture 61.0% 0.4", "mixture 31.0% 0.4", False),
        ("done in 0.1 s", "done in 30.0 s", True),
        ("1.0e-05", "3.0e-05", False),
    ],
)
def test_outputs_may_differ_only_in_spacing_times_and_rounding(shown, printed, expected):
    assert agrees(shown, printed) is expected


@pages
def test_links_lead_to_files_and_headings(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings}


def test_the_readme_lists_every_page():
    listed = set(re.findall(r"\]\(docs/(\w+\.md)\)", (ROOT / "README.md").read_text("utf-8")))
    assert listed == {page.name for page in (ROOT / "docs").glob("*.md")}


REFERENCE = (ROOT / "docs/reference.md").read_text("utf-8")
READING = {"format", "sep", "encoding", "group", "item", "sheet"}
MODELS = dkdpp.KronDPP, dkdpp.LowRankDPP, dkdpp.MixtureDPP
FIT_TABLES = REFERENCE.partition("### The keywords and flags of `fit`")[2].partition("\n## ")[0]


def _members(cls):
    return {name: getattr(cls, name) for name in dir(cls) if not name.startswith("_")}


def test_the_reference_names_everything_public():
    code = " ".join(re.findall(r"`([^`]*)`", REFERENCE))
    names = {*dkdpp.__all__, *(name for model in MODELS for name in _members(model))}
    assert names - set(re.findall(r"\w+", code)) == set()


def test_the_reference_gives_the_true_signatures():
    short = {"reading": READING, "running": {"client", "workers", "worker_timeout"}, "*": set()}
    public = {name: getattr(dkdpp, name) for name in dkdpp.__all__}
    for cls in *MODELS, dkdpp.Subsets:
        public |= _members(cls)
    signatures = re.findall(r"`(\w+)\(([^`]*)\)`", REFERENCE)
    assert {name for name, value in public.items() if inspect.isfunction(value)} <= set(
        dict(signatures)
    )
    for name, arguments in signatures:
        if name in ("len", "help"):
            continue
        words = re.findall(r"(?:^|, )(?:\*\*)?([\w*]+)", arguments)
        listed = set().union(*(short.get(word, {word}) for word in words))
        if name == "fit":
            listed |= set(re.findall(r"`(\w+)`", " ".join(re.findall(r"(?m)^\|[^|]*", FIT_TABLES))))
        assert listed == inspect.signature(public[name]).parameters.keys() - {"self"}, name


@pytest.mark.parametrize(("name", "command"), typer.main.get_command(app).commands.items())
def test_the_reference_gives_each_command_its_own_flags(name, command):
    (row,) = re.findall(rf"(?m)^\| `dkdpp {name} .*", REFERENCE)
    listed = {"--json", *re.findall(r"[` ](--?[a-z][a-z-]*)", row + FIT_TABLES * (name == "fit"))}
    if "-o" in listed:
        listed.add("--output")
    if "reading" in row:
        listed |= {f"--{word}" for word in READING} | {"--keep-empty"}
    if "running" in row:
        listed |= {"--scheduler", "--workers", "--worker-timeout"}
    flags = {flag for p in command.params for flag in p.opts + p.secondary_opts if flag[0] == "-"}
    assert listed == flags
