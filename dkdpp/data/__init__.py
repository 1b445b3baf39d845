"""Observed subsets: reading, sharding and storing them."""

from dkdpp.data.lines import format_subsets
from dkdpp.data.read import as_subsets, prepare, read_labels, read_subsets
from dkdpp.data.subsets import Subsets

__all__ = ["Subsets", "as_subsets", "format_subsets", "prepare", "read_labels", "read_subsets"]
