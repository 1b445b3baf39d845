"""Synthetic baskets, and ways to write them that owe nothing to the readers."""

import csv
import io
import json
import unicodedata

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
from hypothesis import strategies as st
from pyarrow import feather

LONG = {"group": "order", "item": "product"}

_characters = st.sampled_from("ab01 ,;|\t\n\"'[{é字") | st.characters(
    categories=["L", "N", "P", "S"]
)
labels = (
    st.text(_characters, min_size=1, max_size=12)
    .map(lambda text: unicodedata.normalize("NFC", text).strip())
    .filter(bool)
)
baskets = st.lists(st.lists(labels, min_size=1, max_size=5, unique=True), min_size=1, max_size=8)


def synthetic(count, n_items=40, seed=0):
    rng = np.random.default_rng(seed)
    draws = (rng.choice(n_items, rng.integers(1, 7), replace=False) for _ in range(count))
    return [[f"p{item}" for item in draw] for draw in draws]


def as_sets(subsets):
    """A multiset of sets, which compares equal whatever the order."""
    return sorted(sorted(subset) for subset in subsets)


def as_csv(rows, sep=",", end="\n", **options):
    text = io.StringIO()
    csv.writer(text, delimiter=sep, lineterminator="\r\n", **options).writerows(rows)
    return text.getvalue().replace("\r\n", end)


def long_rows(subsets, shuffled=False):
    rows = [[f"o{n}", label] for n, subset in enumerate(subsets) for label in subset]
    if shuffled:
        np.random.default_rng(0).shuffle(rows)
    return [["order", "product"], *rows]


def onehot_rows(subsets):
    items = sorted({label for subset in subsets for label in subset})
    return [items, *([int(item in subset) for item in items] for subset in subsets)]


def as_parquet(columns, **options):
    content = io.BytesIO()
    pq.write_table(pa.table(columns), content, **options)
    return content.getvalue()


def columns_of(rows):
    return {name: list(values) for name, *values in zip(*rows, strict=True)}


def _records(subsets):
    return [dict(zip(LONG.values(), row, strict=True)) for row in long_rows(subsets)[1:]]


def _lines(records):
    return "".join(json.dumps(record, ensure_ascii=False) + "\n" for record in records)


def _double_colons(rows):
    return "".join("::".join('"' + c.replace('"', '""') + '"' for c in row) + "\n" for row in rows)


# For each form, how to write it, and the options that leave the reader no doubt.
FORMS = {
    "commas": (as_csv, {"format": "baskets", "sep": ","}),
    "tabs": (lambda s: as_csv(s, "\t", "\r\n"), {"format": "baskets", "sep": "tab"}),
    "spaces": (lambda s: as_csv(s, " ", quoting=csv.QUOTE_ALL), {"format": "baskets", "sep": " "}),
    "long": (lambda s: as_csv(long_rows(s, shuffled=True), ";"), LONG),
    "lists in cells": (
        lambda s: as_csv([["id", "cart"], *enumerate(map(json.dumps, s))]),
        {"item": "cart"},
    ),
    "json lines": (_lines, {}),
    "json array": (lambda s: json.dumps(s, indent=1), {}),
    "json objects": (lambda s: _lines({"id": n, "cart": b} for n, b in enumerate(s)), {}),
    "json long": (lambda s: json.dumps(_records(s)), LONG),
    "parquet lists": (lambda s: as_parquet({"cart": s}, row_group_size=7), {}),
    "feather lists": (lambda s: as_feather({"cart": s}, chunksize=7), {}),
    "feather long": (lambda s: as_feather(columns_of(long_rows(s)), chunksize=50), LONG),
    "double colons": (lambda s: _double_colons(long_rows(s)), LONG | {"sep": "::"}),
    "json keyed": (lambda s: json.dumps({f"u{n}": b for n, b in enumerate(s)}), {"format": "json"}),
    "parquet long": (lambda s: as_parquet(columns_of(long_rows(s)), row_group_size=50), LONG),
}


def as_feather(columns, **options):
    content = io.BytesIO()
    feather.write_feather(pa.table(columns), content, **options)
    return content.getvalue()


def as_workbook(**sheets):
    """An Excel workbook with these rows in each sheet."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(list(row))
    return saved(book)


def saved(book):
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def numbered(subsets):
    """Synthetic baskets with integers from 1, as text, for their labels."""
    return [[str(int(label[1:]) + 1) for label in subset] for subset in subsets]
