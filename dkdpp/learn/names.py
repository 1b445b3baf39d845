"""The display names that `fit` stores with a model."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeAlias

from dkdpp.data import read_names
from dkdpp.labels import name_mapping
from dkdpp.learn.run import Run

Names: TypeAlias = Mapping[Any, object]


def is_column(names: object, data: object, item: object) -> bool:
    """Whether `names` is the title of a long table's column, rather than a path."""
    if not isinstance(names, str) or "://" in names or os.path.exists(names):
        return False
    return item is not None or names in list(getattr(data, "columns", ()))


def given_names(names: Names | str | os.PathLike[str] | None, encoding: str | None) -> Names:
    """`fit`'s argument as a mapping."""
    if isinstance(names, str | os.PathLike):
        return read_names(names, encoding)
    return {} if names is None else name_mapping(names)


def with_names(run: Run, *known: Names, given: Names | None = None) -> Run:
    """The run with these names over its own; the very same run if they change nothing."""
    named = run.catalogue.named(run.catalogue.names, *known, given=given)
    return run if named.names == run.catalogue.names else replace(run, catalogue=named)
