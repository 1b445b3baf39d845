"""`fit`: from subsets to a model."""

import math
import os
import warnings
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from dkdpp.cluster.blas import blas_for
from dkdpp.cluster.executor import Executor
from dkdpp.data import Subsets
from dkdpp.errors import DkdppWarning, InputError
from dkdpp.kernels.kronecker.grid import shape_of
from dkdpp.labels import Label
from dkdpp.learn.checkpoints import Checkpoints
from dkdpp.learn.kronecker.grid import Request, cells_of, checked_request, settle
from dkdpp.learn.kronecker.passes import Passes, training_counts
from dkdpp.learn.kronecker.rules.base import Iterate
from dkdpp.learn.loop import Callback, climb
from dkdpp.learn.options import Options, checked_options
from dkdpp.learn.reading import read
from dkdpp.learn.run import Run
from dkdpp.learn.shards import Split
from dkdpp.model import KronDPP
from dkdpp.signals import raising_on_sigterm
from dkdpp.store.place import Place

if TYPE_CHECKING:
    from distributed import Client

_MANY_EMPTY = 0.02


def fit(
    data: Subsets | Iterable[Iterable[Label]] | Any,
    *,
    shape: Sequence[int] | None = None,
    items: Iterable[Label] | None = None,
    layout: str = "auto",
    method: str = "auto",
    init: str | Sequence[ArrayLike] | KronDPP = "counts",
    step: float = 1.0,
    batch_size: int | None = None,
    prior: float | None = None,
    nonempty: bool = False,
    validation: float | None = None,
    max_iter: int | None = None,
    tol: float | None = None,
    rng: int | np.random.Generator | None = None,
    client: "Client | None" = None,
    workers: int | None = None,
    worker_timeout: float | None = None,
    store: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    callback: Callback | None = None,
) -> KronDPP:
    """Learn a Kronecker DPP from observed subsets.

    Parameters
    ----------
    data : Subsets or iterable of iterables of labels
        Also anything that `read_subsets` takes without options.
    shape : sequence of int, optional
        The sizes of the factors, whose product is at least the number of items. The default is
        two factors of similar size.
    items : iterable of labels, optional
        The catalogue, which may hold items that the data lack. The default is the data's items in
        natural order.
    layout : {"auto", "order"}
        "order" puts item i of the catalogue in cell i. "auto" chooses the cells from the data,
        and the model's `items` are then the catalogue reordered. Factors or a model in `init`
        keep the order that they come with.
    method : {"auto", "krk", "lbfgs", "joint", "picard", "em"}
        The update rule. "auto" is a KrK-Picard sweep, then L-BFGS. "picard" and "em" learn
        one full kernel, and `shape` then describes only their start.
    init : {"counts", "wishart", "uniform"}, list of factors, or KronDPP
        The start.
    step : float
        The step size of the Picard updates. Up to 1 is always safe; a longer step is shortened
        where it would lose likelihood or positive definiteness.
    batch_size : int, optional
        Subsets for each stochastic KrK-Picard sweep. The default is all of them.
    prior : float, optional
        The strength, in subsets, of the pull towards uncorrelated items. For "lbfgs" and "auto",
        where it is 1 by default.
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
    client : distributed.Client, optional
        The default is the current client, or without one Dask's threaded scheduler.
    workers : int, optional
        Threads of the threaded scheduler. The default is all usable cores.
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
    KronDPP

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
    request, seed = checked_request(items, init, options), _seed(rng)
    if resume and store is None:
        raise InputError("resume needs the store of the run. Pass store (-o) as well.")
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function of a record, not {callback!r:.60}.")
    saver = None if store is None else Checkpoints(Place(store), resume=resume, overwrite=overwrite)
    executor = Executor(client, workers, worker_timeout)

    with ExitStack() as stack:
        subsets = _checked_data(read(data, executor), options)
        run = saver.restore(subsets, request, options, seed) if saver else None
        if run and (run.converged or run.current.iteration >= options.max_iter):
            return run.model()
        run = run or _begin(subsets, executor, request, options, seed)
        grid = shape_of(run.current.factors)
        stack.enter_context(blas_for(grid))
        if saver:
            stack.enter_context(raising_on_sigterm())
        passes = Passes(
            subsets,
            executor,
            cells=cells_of(subsets, run.catalogue),
            counts=run.counts,
            shape=grid,
            split=Split(options.validation, run.seed),
            batch_size=options.batch_size,
        )
        model = climb(run, stack.enter_context(passes), options, saver, callback).model()
    _suggest_nonempty(model, subsets)
    return model


def _seed(rng: Any) -> int | None:
    if isinstance(rng, np.random.Generator):
        return int(rng.integers(2**63))
    if rng is not None and not (isinstance(rng, int | np.integer) and rng >= 0):
        raise InputError(f"rng must be an integer from 0 up, or a Generator, not {rng!r:.60}.")
    return None if rng is None else int(rng)


def _checked_data(subsets: Subsets, options: Options) -> Subsets:
    if not subsets.items:
        raise InputError("The data hold no item, so there is nothing to learn. Check the source.")
    if options.nonempty and subsets.sizes[0]:
        raise InputError(
            f"nonempty is set, but {subsets.sizes[0]:,} of the subsets are empty. "
            "Leave them out, or leave out nonempty."
        )
    return subsets


def _begin(
    data: Subsets, executor: Executor, request: Request, options: Options, seed: int | None
) -> Run:
    seed = int(np.random.default_rng().integers(2**63)) if seed is None else seed
    split = Split(options.validation, seed)
    held_out = sum(split.held_out(handle.subsets) for handle in data.shards)
    counts = training_counts(data, executor, split)
    if options.validation and not (held_out and counts.any()):
        purpose = "learn from" if held_out else "hold out"
        raise InputError(
            f"validation={options.validation:g} leaves nothing to {purpose} "
            f"among {len(data):,} subsets. Change it, or leave it out."
        )
    subsets = len(data) - held_out
    catalogue, factors = settle(data, counts, subsets, request, options, seed)
    by_cell = np.zeros(len(catalogue), np.int64)
    by_cell[cells_of(data, catalogue)] = counts
    start = Iterate(tuple(factors))
    return Run(
        catalogue, by_cell, subsets, options.method, options.nonempty, seed, start, start, [], []
    )


def _suggest_nonempty(model: KronDPP, data: Subsets) -> None:
    """Warn if the model expects empty subsets, or has had to spend its kernel on avoiding them."""
    if model.nonempty or data.sizes[0]:
        return
    least = max(_MANY_EMPTY, 5 / len(data))
    # P(∅) ≤ 1 / (1 + tr L), which spares a large full kernel its eigenvalues.
    is_remote = len(model.shape) == 1 and model.factors[0].trace() > 1 / least
    if not is_remote and (chance := math.exp(-model._log_normalizer)) > least:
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
