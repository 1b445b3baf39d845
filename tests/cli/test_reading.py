"""What the commands say of their data, and flags that are given twice."""

import pytest
import typer

from dkdpp.cli.main import app
from dkdpp.data import sources
from dkdpp.data.preparing.builder import Builder

SALES = "card,day,product\n1,Mon,tea\n1,Tue,jam\n2,Mon,oil\n1,Mon,\x1b[2Jx\n"
FLAGS = "--group", "card", "--group", "day", "--item", "product"
FIRST = r"{'tea', '\x1b[2Jx'} {'jam'} {'oil'}"


@pytest.fixture
def sales(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sales.csv").write_text(SALES + "2,Mon,oil\n" * 40)
    return "sales.csv"


@pytest.mark.parametrize("command", [["prepare"], ["fit", "--nonempty", "--max-iter", 1]])
def test_fit_and_prepare_say_what_they_read(run, sales, command):
    outcome = run(*command, sales, *FLAGS, "-o", "out.zarr", "--json")
    assert outcome.json["items"] == 4
    assert outcome.err.splitlines()[:2] == [
        "Read 3 subsets of 4 items from sales.csv: a row for each item, separator comma, "
        "grouped by column card + day, items from column product.",
        f"First subsets: {FIRST}",
    ]


def test_large_files_are_announced_before_they_are_parsed(run, sales, monkeypatch):
    def fail(*_):
        raise OSError("parsing began")

    monkeypatch.setattr(sources, "SMALL_BYTES", 0)
    monkeypatch.setattr(Builder, "from_files", fail)
    first, second, error = run("prepare", sales, *FLAGS, "-o", "out.zarr").err.splitlines()
    assert first.startswith("Reading sales.csv: a row for each item")
    assert second.endswith(FIRST)
    assert error == "error: parsing began"


def test_no_flag_that_is_given_twice_is_dropped(run):
    for name, command in typer.main.get_command(app).commands.items():
        for option in command.params:
            if option.param_type_name == "option" and not (option.is_flag or option.multiple):
                outcome = run(name, option.opts[0], "1", option.opts[-1], "2")
                assert outcome.code == 2
                assert f"{max(option.opts, key=len)} takes one value" in outcome.err


def test_the_same_value_twice_is_no_conflict(run, sales):
    assert run("info", sales, *FLAGS, "--item=product", "--json", "--json").json["subsets"] == 3
