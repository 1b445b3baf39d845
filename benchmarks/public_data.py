"""The public data sets of docs/benchmarks.md, and the split behind every held-out figure."""

from functools import cache
from pathlib import Path

import dkdpp
from benchmarks.harness import shared_data

BABY = ("apparel", "bath", "bedding", "diaper", "feeding", "gear")
_FILES = {
    "belgian": "belgian-retail.dat",
    "groceries": "groceries.csv",
    "online": "online-retail-baskets.txt",
}


def path_of(name: str) -> Path:
    """The file of a baby category, "belgian", "groceries" or "online"."""
    if (folder := shared_data()) is None:
        raise SystemExit("This needs the public data: set DKDPP_DATA (see docs/benchmarks.md).")
    return folder / _FILES.get(name, f"baby/{name}.csv")


@cache
def split(name: str) -> tuple[dkdpp.Subsets, list[list[str]], list[str]]:
    """Training data, test data (every fifth line) and the catalogue of the whole file."""
    whole = dkdpp.read_subsets(path_of(name))
    rows = list(whole)
    train = dkdpp.read_subsets([row for number, row in enumerate(rows, 1) if number % 5])
    return train, rows[4::5], whole.items
