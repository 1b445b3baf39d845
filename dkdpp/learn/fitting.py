"""`fit`: from subsets to a model."""

import math
import os
import warnings
from collections.abc import Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from dkdpp.cluster.blas import blas_for, one_blas_thread
from dkdpp.cluster.executor import Executor
from dkdpp.data import Subsets
from dkdpp.data.options import Column
from dkdpp.data.read import catalogue_as_columns
from dkdpp.errors import DkdppWarning, InputError
from dkdpp.labels import Catalogue, Label
from dkdpp.learn.checkpoints import Checkpoints
from dkdpp.learn.comparison import announce_comparison
from dkdpp.learn.job import Job, checked_seed
from dkdpp.learn.learners import LEARNERS, checked_options
from dkdpp.learn.loop import Callback
from dkdpp.learn.names import Names, given_names, is_column
from dkdpp.learn.reading import read
from dkdpp.model import KronDPP, Model
from dkdpp.store.place import Place
from dkdpp.words import brief

if TYPE_CHECKING:
    from distributed import Client

_MANY_EMPTY = 0.02


def fit(
    data: Subsets | Iterable[Iterable[Label]] | Any,
    *,
    model: str | None = None,
    rank: int | None = None,
    components: int | None = None,
    bundles: bool | Iterable[Iterable[Label]] = True,
    shape: Sequence[int] | None = None,
    items: Iterable[Label] | None = None,
    names: Names | str | os.PathLike[str] | None = None,
    layout: str = "auto",
    method: str = "auto",
    init: str | Sequence[ArrayLike] | Model = "counts",
    step: float = 1.0,
    batch_size: int | None = None,
    prior: float | None = None,
    nonempty: bool = False,
    validation: float | None = None,
    max_iter: int | None = None,
    tol: float | None = None,
    rng: int | np.random.Generator | None = None,
    format: str = "auto",
    sep: str | None = None,
    encoding: str | None = None,
    group: Column | Sequence[Column] | None = None,
    item: Column | None = None,
    name: Column | None = None,
    sheet: str | int | Sequence[str | int] | None = None,
    client: "Client | None" = None,
    workers: int | None = None,
    worker_timeout: float | None = None,
    store: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    callback: Callback | None = None,
) -> Model:
    """Learn a model from observed subsets: by default, a Kronecker DPP.

    Parameters
    ----------
    data : Subsets or iterable of iterables of labels
        Also anything else that `read_subsets` takes. What is read is logged in two lines, at the
        level INFO of the logger "dkdpp".
    model : {"kronecker", "lowrank", "mixture"}, optional
        The default is that of `init` if it is a model, and else "kronecker". An option that does
        not apply to the model is refused: `shape`, `layout`, `step` and `batch_size` are for
        "kronecker" alone.
    rank : int, optional
        For "lowrank" and "mixture", the columns of the low-rank part; 0 means no repulsion. By
        default it is chosen for the data.
    components : int, optional
        For "mixture", the number of components. By default it is chosen for the data.
    bundles : bool or lists of labels
        For "mixture": find the items that go together, use none, or use these.
    shape : sequence of int, optional
        The sizes of the factors, whose product is at least the number of items. The default is
        two factors of similar size.
    items : iterable of labels, optional
        The catalogue, which may hold items that the data lack. The default is the data's items in
        natural order. With a matrix, a label for each of its columns names them.
    names : mapping, pandas Series or path, optional
        A display name for each label, stored with the model. A file has a label and a name on each
        line. They override the names from the column `name`, and those of a model in `init`.
    layout : {"auto", "order"}
        "order" puts item i of the catalogue in cell i. "auto" chooses the cells from the data,
        and the model's `items` are then the catalogue reordered. Factors or a model in `init`
        keep the order that they come with.
    method : {"auto", "krk", "lbfgs", "joint", "picard", "em"}
        The update rule. "auto" is a KrK-Picard sweep, then L-BFGS. "picard" and "em" learn
        one full kernel, and `shape` then describes only their start.
    init : {"counts", "wishart", "uniform"}, list of factors, or a model
        The start. Items that are new to a model are added to it.
    step : float
        The step size of the Picard updates. Up to 1, "krk" and "picard" never lose likelihood,
        while "joint" may. A longer step is shortened where it would lose likelihood or positive
        definiteness.
    batch_size : int, optional
        Subsets for each stochastic KrK-Picard sweep. The default is all of them.
    prior : float, optional
        The strength, in subsets, of the pull towards uncorrelated items. For "lbfgs" and "auto",
        where it is 1 by default for a KronDPP, and chosen for the data for the other models.
    nonempty : bool
        The data can hold no empty subset, so model P(Y | Y ≠ ∅).
    validation : float, optional
        Hold out this fraction of the subsets, and keep the iterate that does best on them.
    max_iter : int, optional
        The most iterations: by default 300, or 2,000 with `batch_size`.
    tol : float, optional
        Stop when a window of iterations gains less than this each; 1e-5 by default. With 0, the
        run never stops early.
    rng : int or numpy.random.Generator, optional
        The seed of the start, the batches and the held-out subsets.
    format, sep, encoding, group, item, name, sheet
        How to read the data, as for `read_subsets`.
    client : distributed.Client, optional
        The default is the current client, or without one Dask's threaded scheduler.
    workers : int, optional
        Threads to use without a cluster, counting the caller's. The default is all usable cores.
    worker_timeout : float, optional
        Seconds to wait for a cluster that has no worker; 300 by default.
    store : path or URL, optional
        Where checkpoints and the result go.
    resume : bool
        Continue the run in `store`, if there is one. A finished run is returned as it is.
    overwrite : bool
        Replace a model in `store`. Nothing else is ever replaced.
    callback : callable, optional
        Called with each iteration's record. Returning True stops the run.

    Returns
    -------
    KronDPP, LowRankDPP or MixtureDPP

    Examples
    --------
    >>> import dkdpp
    >>> baskets = [["tea", "milk"], ["coffee", "milk"], ["tea", "jam"], ["coffee"], []] * 20
    >>> model = dkdpp.fit(baskets, rng=0)
    >>> likely, unlikely = model.log_prob([["tea", "milk"], ["tea", "coffee"]])
    >>> bool(likely > unlikely)
    True
    """
    options = checked_options(
        model=model,
        init=init,
        rank=rank,
        components=components,
        bundles=bundles,
        shape=shape,
        layout=layout,
        method=method,
        step=step,
        batch_size=batch_size,
        prior=prior,
        nonempty=nonempty,
        validation=validation,
        max_iter=max_iter,
        tol=tol,
    )
    listed = None if items is None else Catalogue(items)
    if name is None and is_column(names, data, item):
        name, names = str(names), None
    display_names = given_names(names, encoding)
    learner, seed = LEARNERS[options.model](options, init), checked_seed(rng)
    if resume and store is None:
        raise InputError("resume needs the store of the run. Pass store (-o) as well.")
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function of a record, not {brief(callback)}.")
    saver = None if store is None else Checkpoints(Place(store), resume=resume, overwrite=overwrite)
    executor = Executor(client, workers, worker_timeout)
    job = Job(
        options,
        learner,
        init=init,
        items=listed,
        names=display_names,
        seed=seed,
        store=saver,
        callback=callback,
    )

    subsets = read(
        data,
        executor,
        relabel=partial(catalogue_as_columns, listed),
        announce=True,
        format=format,
        sep=sep,
        encoding=encoding,
        group=group,
        item=item,
        name=name,
        sheet=sheet,
    )
    learned, source = job.run(subsets, executor)
    with blas_for(learned.shape) if isinstance(learned, KronDPP) else one_blas_thread():
        _suggest_nonempty(learned, subsets)
        announce_comparison(learned, source, init)
    return learned


def _suggest_nonempty(model: Model, data: Subsets) -> None:
    """Warn if the model expects empty subsets, or has had to spend its kernel on avoiding them."""
    if model.nonempty or data.sizes[0]:
        return
    least = max(_MANY_EMPTY, 5 / len(data))
    # P(∅) ≤ 1 / (1 + tr L), which spares a large full kernel its eigenvalues.
    is_remote = (
        isinstance(model, KronDPP)
        and len(model.shape) == 1
        and model.factors[0].trace() > 1 / least
    )
    if not is_remote and (chance := math.exp(model._process.log_empty())) > least:
        expectation = f"the model expects {chance:.0%} of subsets to be empty"
    elif (chance := float(np.prod(1 - data.counts / len(data)))) > least:
        expectation = f"independent items as rare as these would leave {chance:.0%} of them empty"
    else:
        return
    warnings.warn(
        f"The data hold no empty subset, but {expectation}. If empty ones cannot be observed, "
        "fit with --nonempty (nonempty=True).",
        DkdppWarning,
        stacklevel=3,
    )
