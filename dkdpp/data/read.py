"""The ways in: read subsets, or prepare a store of them."""

import os
import warnings
from collections import Counter
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

from dkdpp.cluster.executor import Executor
from dkdpp.data.files import find_files
from dkdpp.data.options import check_options
from dkdpp.data.preparing.builder import Builder, no_subsets
from dkdpp.data.shards.clustering import check_max_union
from dkdpp.data.sources import is_path, open_source
from dkdpp.data.stored import check_store, new_generation, open_store
from dkdpp.data.subsets import Subsets
from dkdpp.data.temporary import TemporaryFolder
from dkdpp.data.text.decoding import TextError, open_text
from dkdpp.data.text.fields import NO_SEP, OPEN_QUOTE, split
from dkdpp.errors import DkdppWarning, InputError
from dkdpp.store.place import Place

if TYPE_CHECKING:
    from distributed import Client


def read_subsets(
    source: Any,
    *,
    format: str = "auto",
    sep: str | None = None,
    encoding: str | None = None,
    group: Any = None,
    item: Any = None,
    keep_empty: bool = False,
) -> Subsets:
    """Read observed subsets.

    Large files and Dask collections are parsed on the current Dask client, or else on threads,
    into a temporary store that lasts as long as the result.

    Parameters
    ----------
    source
        A path, folder, glob or fsspec URL, or a list of them; a store written by `prepare`; a
        pandas or Dask data frame; a Dask bag; a SciPy sparse matrix with a subset a row; or an
        iterable of iterables of labels. Labels from files are text.
    format : {"auto", "baskets", "long", "onehot", "json", "parquet"}
        The form of the files, where their content leaves doubt.
    sep : str, optional
        The separator of delimited text: a character, "space" for runs of blanks, or "none".
    encoding : str, optional
        The encoding of text that is not Unicode, such as "cp1251".
    group, item : optional
        The columns of a long table that hold the subset's key and the item, by name or by number
        from 1. `item` alone names a column of lists.
    keep_empty : bool
        Count blank lines, empty lists and rows of zeros as empty subsets.

    Returns
    -------
    Subsets

    Raises
    ------
    InputError
        If the source is malformed, or can be read in two ways.

    Examples
    --------
    >>> import dkdpp, pandas
    >>> orders = pandas.DataFrame({"order": [7, 8, 7], "product": ["tea", "tea", "milk"]})
    >>> list(dkdpp.read_subsets(orders, group="order", item="product"))
    [['tea', 'milk'], ['tea']]
    """
    options = check_options(format, sep, encoding, group, item, keep_empty)
    with ExitStack() as stack:
        found = open_source(source, options, Executor, stack)
        if isinstance(found, Subsets):
            return found
        folder = TemporaryFolder()
        with ExitStack() as on_failure:
            on_failure.callback(folder.remove)
            place = Place(folder.path / "data.zarr")
            with new_generation(place, overwrite=False) as generation:
                found(Builder(place, generation, Executor(), None))
            on_failure.pop_all()
    return open_store(place, owner=folder)


def prepare(
    source: Any,
    store: "str | os.PathLike[str]",
    *,
    max_union: int | None = None,
    client: "Client | None" = None,
    workers: int | None = None,
    overwrite: bool = False,
    format: str = "auto",
    sep: str | None = None,
    encoding: str | None = None,
    group: Any = None,
    item: Any = None,
    keep_empty: bool = False,
) -> Subsets:
    """Parse subsets once, in bounded memory, into a sharded Zarr store.

    Parameters
    ----------
    source, format, sep, encoding, group, item, keep_empty
        As for `read_subsets`.
    store : path or URL
        Where to write. `read_subsets` and `fit` accept it as their data.
    max_union : int, optional
        Group the subsets into clusters that each touch fewer than so many items.
    client : distributed.Client, optional
        The cluster to parse on. By default the current client, or else threads.
    workers : int, optional
        The number of threads, without a cluster. By default all usable cores.
    overwrite : bool
        Replace prepared data at `store`. They stay whole until the new data are.

    Returns
    -------
    Subsets
        The data in the store.

    Examples
    --------
    >>> import dkdpp, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     dkdpp.prepare([["tea", "milk"], ["tea"]], f"{folder}/data.zarr")
    <Subsets: 2 subsets of 2 items>
    """
    options = check_options(format, sep, encoding, group, item, keep_empty)
    place, executor = Place(store), Executor(client, workers)
    if max_union is not None:
        check_max_union(max_union)
    check_store(place, overwrite)
    with ExitStack() as stack:
        found = open_source(source, options, lambda: executor, stack)
        if isinstance(found, Subsets) and not len(found):
            raise no_subsets("The source")
        with new_generation(place, overwrite) as generation:
            builder = Builder(place, generation, executor, max_union)
            if isinstance(found, Subsets):
                builder.from_subsets(found)
            else:
                found(builder)
    return open_store(place)


def as_subsets(data: Any) -> Subsets:
    """The data argument of `fit` or `score`. Empty subsets that are given as objects count."""
    if isinstance(data, list | tuple) and any(isinstance(subset, str) for subset in data[:1]):
        data = iter(data)  # Bare strings are a slip, not a list of paths.
    files = is_path(data) or (isinstance(data, list | tuple) and any(map(is_path, data[:1])))
    return read_subsets(data, keep_empty=not files)


def read_labels(
    path: "str | os.PathLike[str]", encoding: str | None = None, *, allow_none: bool = False
) -> list[str]:
    """The labels in a file with one a line, decoded and trimmed as those of data are."""
    encoding = check_options("auto", None, encoding, None, None, False).encoding
    found: list[str] = []
    notes: Counter[str] = Counter()
    with ExitStack() as stack:
        for file in find_files([os.fspath(path)], stack):
            text = open_text(file, encoding)
            data = b"".join(text.lines())
            try:
                fields = split(data, NO_SEP)
                if fields.open_quote is not None:
                    raise TextError(fields.open_quote, OPEN_QUOTE)
                labels, codes = fields.labels(text, notes)
            except TextError as fault:
                raise text.located(fault, data) from None
            texts = labels.to_pylist()
            found += [texts[code] for code in codes.tolist() if code >= 0]
    if not (found or allow_none):
        raise InputError(f"{path} holds no labels. Write one label a line.")
    for note in notes:
        warnings.warn(f"{path}: {note}.", DkdppWarning, stacklevel=2)
    return found
