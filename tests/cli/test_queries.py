"""The commands `sample`, `complete` and `select`."""

import os
import subprocess
import sys

import numpy as np
import pytest

import dkdpp
from dkdpp import KronDPP
from tests.reference import random_factors

LABELS = {
    "integers": [3, 10, -1, 7, 0, 42],
    "spaces": ["whole milk", "brown bread", "tea", "a b c", "jam", "red wine"],
    "punctuation": ["a,b", 'say "hi"', "x;y", "p|q", "[1]", "#tag"],
    "padding": [" lead", "trail ", "007", "7", "1.0", "NaN"],
    "controls": ["two\nlines", "tab\there", "\x1b[31mred", "cr\r", "\u2028", "\ufeffbom"],
    "scripts": ["茶", "café", "🍯", "мёд", "back\\slash", "=SUM(A1)"],
}


def saved(folder, labels, **options):
    model = KronDPP(random_factors(np.random.default_rng(0), [2, 4]), labels, **options)
    model.save(folder / "model.zarr")
    return model, folder / "model.zarr"


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    return saved(tmp_path_factory.mktemp("queries"), LABELS["integers"])


@pytest.mark.parametrize("labels", LABELS.values(), ids=LABELS)
@pytest.mark.parametrize("size", [(), ("-k", 1), ("-k", 2)], ids=["free", "one", "two"])
def test_what_sample_prints_is_read_back(run, tmp_path, labels, size):
    _, path = saved(tmp_path, labels)
    arguments = ("sample", path, "-n", 40, "--seed", 1, *size)
    text = run(*arguments).out
    assert all(line.isprintable() for line in text.split("\n"))
    (tmp_path / "draws.txt").write_text(text, encoding="utf-8")
    found = dkdpp.read_subsets(tmp_path / "draws.txt", keep_empty=True)
    drawn = run(*arguments, "--json").json
    assert [set(map(str, y)) for y in found] == [set(map(str, y)) for y in drawn]


def test_fit_learns_from_what_sample_prints(run, tmp_path):
    model, path = saved(tmp_path, LABELS["punctuation"], nonempty=True)
    (tmp_path / "draws.txt").write_text(run("sample", path, "-n", 200, "--seed", 0).out)
    assert run("fit", tmp_path / "draws.txt", "-o", tmp_path / "new", "--max-iter", 1).code == 0
    learned = dkdpp.load(tmp_path / "new")
    draws = model.sample(200, rng=0)
    assert dict(zip(learned.items, learned.training.counts, strict=True)) == {
        label: sum(label in draw for draw in draws) for label in model.items
    }


@pytest.mark.parametrize("method", ["exact", "mcmc"])
def test_sample_passes_its_conditions_on(run, stored, tmp_path, method):
    model, path = stored
    (tmp_path / "seen.txt").write_bytes(b"42\r\n\r\n")
    conditions = ("-k", 3, "--given", 7, "--exclude", -1, "--exclude-file", tmp_path / "seen.txt")
    printed = run("sample", path, "-n", 9, *conditions, "--method", method, "--seed", 4, "--json")
    assert printed.json == model.sample(9, k=3, given=[7], exclude=[-1, 42], method=method, rng=4)


def test_complete(run, stored):
    model, path = stored
    pairs = model.complete([3, 10], top=2)
    assert run("complete", path, 3, 10, "--top", 2, "--json").json == list(map(list, pairs))
    first = run("complete", path, 3, 10).out.splitlines()[0].split()
    assert (int(first[1]), float(first[0])) == pytest.approx(pairs[0], rel=1e-3)


def test_select(run, stored, tmp_path):
    model, path = stored
    assert run("select", path, "-k", 3, "--given", 0, "--json").json == model.select(3, given=[0])
    (tmp_path / "scored.tsv").write_text("3\t0.001\n10\t1\n42\t1000\n")
    assert run("select", path, "-k", 2, "--candidates", tmp_path / "scored.tsv").out == "42\n10\n"
    (tmp_path / "plain.txt").write_text("7\n")
    assert run("select", path, "-k", 1, "--candidates", tmp_path / "plain.txt").out == "7\n"
    (tmp_path / "mixed.txt").write_text("3\t1\n7\n")
    assert "no quality score" in run("select", path, "--candidates", tmp_path / "mixed.txt").err


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1251"])
def test_files_of_labels_are_read_as_data_are(run, tmp_path, encoding):
    _, path = saved(tmp_path, ["мёд", "чай", "jam", "a", "b", "c"])
    flags = ["--encoding", encoding] if encoding == "cp1251" else []
    (file := tmp_path / "labels.txt").write_bytes(" мёд \rчай\r\ra\rb\rc".encode(encoding))
    assert run("sample", path, "-k", 1, "--exclude-file", file, *flags).out == "jam\n"
    file.write_bytes("мёд \t1\r\nчай\t1000\r\n".encode(encoding))
    assert run("select", path, "-k", 2, "--candidates", file, *flags).out == "чай\nмёд\n"


def test_an_empty_history_excludes_nothing_and_accents_may_be_typed_apart(run, tmp_path):
    _, path = saved(tmp_path, LABELS["scripts"])
    (file := tmp_path / "seen.txt").touch()
    drawn = run("sample", path, "-k", 1, "--given", "cafe\u0301", "--exclude-file", file, "--json")
    assert drawn.json == [["café"]]


def test_piped_output_is_utf_8_in_any_locale(tmp_path):
    _, path = saved(tmp_path, LABELS["scripts"])
    command = [sys.executable, "-m", "dkdpp", "select", path, "-k", "1", "--given", "茶"]
    printed = subprocess.check_output(command, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert printed.decode().strip() == "茶"


def test_labels_reach_the_terminal_as_text(run, tmp_path):
    _, path = saved(tmp_path, LABELS["controls"])
    for arguments in (("complete", path), ("select", path, "-k", 6)):
        lines = run(*arguments).out.splitlines()
        assert len(lines) == 6
        assert all(line.isprintable() for line in lines)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("sample", "--given", "milk"), "Unknown item 'milk'"),
        (("sample", "--given", 3, "--exclude", 3), "both given and excluded"),
        (("sample", "-k", 7), "more than the 6 items"),
        (("sample", "--method", "gibbs"), "Unknown method"),
        (("sample", "--exclude-file", "absent.txt"), "absent.txt"),
        (("complete", 3, 99), "Unknown item '99'"),
        (("select", "-k", 7), "more than the 6 distinct items"),
    ],
)
def test_bad_input_exits_2(run, stored, arguments, cause):
    outcome = run(arguments[0], stored[1], *arguments[1:])
    assert (outcome.code, outcome.out) == (2, "")
    assert cause in outcome.err
