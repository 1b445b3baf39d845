"""Settling a new fit's catalogue, grid, layout and starting factors."""

import math
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from dkdpp.cluster.blas import blas_for, one_blas_thread
from dkdpp.data import Subsets
from dkdpp.errors import DkdppWarning, InputError
from dkdpp.kernels.kronecker.grid import shape_of
from dkdpp.labels import Catalogue, Label
from dkdpp.learn.kronecker import starts
from dkdpp.learn.kronecker.layout import best_layout, square_shape
from dkdpp.learn.kronecker.rules import method_for
from dkdpp.learn.kronecker.rules.prior import smoothed
from dkdpp.learn.options import FULL_KERNEL, Options, one_of, shape_text
from dkdpp.model import KronDPP
from dkdpp.numeric.arrays import Floats, Integers

_TABLES = 8
"""Arrays with a number for each cell that the layout or the reducer holds at once."""


@dataclass(frozen=True)
class Request:
    """What the user said of the items and the start. A model's items keep their cells."""

    catalogue: Catalogue | None
    init: str | list[Floats]
    inherited: Catalogue | None


def checked_request(items: Iterable[Label] | None, init: Any, options: Options) -> Request:
    """Check what can be checked before the data are read."""
    catalogue = None if items is None else Catalogue(items)
    if options.shape:
        _check_memory(options.shape, 1, options)
    if isinstance(init, str):
        one_of("init", init, starts.NAMES)
        return Request(catalogue, init, None)
    is_model = isinstance(init, KronDPP)
    with one_blas_thread():
        factors = starts.given_start(init.factors if is_model else init)
    if options.shape not in (None, shape_of(factors)):
        raise InputError(
            f"init has the shape {shape_text(shape_of(factors))}, not "
            f"{shape_text(options.shape or ())}. Leave out shape: the start decides it."
        )
    if options.method == "joint" and len(factors) != 2:
        raise InputError("Method 'joint' needs two factors. Change init, or use 'krk'.")
    if options.max_iter and (trap := starts.trap_in(factors)):
        warnings.warn(f"{trap}, or use init='counts'.", DkdppWarning, stacklevel=3)
    return Request(catalogue, factors, init._catalogue if is_model else None)


def cells_of(data: Subsets, catalogue: Catalogue) -> Integers:
    """The number in the catalogue of each of the data's items."""
    numbers = catalogue.match(data.items)
    if (unknown := np.flatnonzero(numbers < 0)).size:
        raise InputError(
            f"{len(unknown):,} of the data's items, such as {data.items[unknown[0]]!r:.80}, are "
            "not in the catalogue. Add them to items (--items), or leave that out."
        )
    if (shared := np.flatnonzero(np.bincount(numbers)[numbers] > 1)).size:
        raise InputError(
            f"The data hold {data.items[shared[0]]!r:.80} both as text and as a number, and the "
            "catalogue only once. Give it one type."
        )
    return numbers


def settle(
    data: Subsets, counts: Integers, subsets: int, request: Request, options: Options, seed: int
) -> tuple[Catalogue, list[Floats]]:
    """The items in the order of their cells, and the starting factors.

    `counts` are those of the data's items in `subsets` training subsets.
    """
    catalogue = _catalogue(data, request, options)
    n_items, full = len(catalogue), options.method in FULL_KERNEL
    shape = options.shape if isinstance(request.init, str) else shape_of(request.init)
    grid = shape or ((n_items,) if full else square_shape(n_items))
    if math.prod(grid) < n_items:
        raise InputError(
            f"The shape {shape_text(grid)} has {math.prod(grid):,} cells, too few for "
            f"{n_items:,} items. Use a larger one, such as {shape_text(square_shape(n_items))}"
            + ("." if isinstance(request.init, str) else ", with a start of that shape.")
        )
    _check_memory(grid, n_items, options)

    factors = request.init
    if isinstance(factors, str):
        by_item = np.zeros(n_items, np.int64)
        by_item[cells_of(data, catalogue)] = counts
        weights = smoothed(by_item)
        if options.layout == "auto" and len(grid) > 1:
            with one_blas_thread():
                layout = best_layout(weights, subsets, shape)
            grid, weights = layout.shape, weights[layout.order]
            catalogue = Catalogue(catalogue.take(layout.order))
        with blas_for(grid):
            factors = starts.named_start(
                factors, grid, weights, subsets, np.random.default_rng(seed)
            )
    if full:
        factors = [_multiply_out(factors, n_items)]
    return catalogue, factors


def _multiply_out(factors: list[Floats], n_items: int) -> Floats:
    rows = -(-n_items // math.prod(shape_of(factors)[1:]))
    kernel: Any = factors[0][:rows, :rows]
    for factor in factors[1:]:
        kernel = np.kron(kernel, factor)
    return np.ascontiguousarray(kernel[:n_items, :n_items])


def _catalogue(data: Subsets, request: Request, options: Options) -> Catalogue:
    if request.inherited is None:
        return Catalogue(data.items) if request.catalogue is None else request.catalogue
    wanted = data.items if request.catalogue is None else request.catalogue.labels
    numbers = request.inherited.match(wanted)
    old = numbers[numbers >= 0]
    if request.catalogue is not None and options.layout == "order":
        if not np.array_equal(numbers[: len(request.inherited)], np.arange(len(request.inherited))):
            raise InputError(
                "The model in init has its items in another order than items. Leave out items, or "
                "pass init=model.factors to give the factors to these items."
            )
    elif not len(old):
        raise InputError(
            "The model in init has none of these items. To use its factors for other items, pass "
            "init=model.factors."
        )
    # Items that are new to the model take its spare cells.
    new = [wanted[position] for position in np.flatnonzero(numbers < 0)]
    return Catalogue([*request.inherited.labels, *new]) if new else request.inherited


def _check_memory(shape: tuple[int, ...], n_items: int, options: Options) -> None:
    from distributed.system import MEMORY_LIMIT  # Knows of a container's limit.

    full = options.method in FULL_KERNEL
    entries = max(n_items**2 if full else 0, sum(size**2 for size in shape))
    needed = 8 * (
        method_for(options).matrices * entries + _TABLES * (n_items + math.prod(shape[1:]))
    )
    if needed > MEMORY_LIMIT:
        subject = (
            f"A full kernel of {n_items:,} items"
            if full and n_items > 1
            else f"The shape {shape_text(shape)}"
        )
        remedy = (
            "a Kronecker method, such as 'auto'" if full else "smaller factors, or more of them"
        )
        raise InputError(
            f"{subject} is too large for memory: it needs about {needed / 1e9:,.1f} GB, and this "
            f"machine has {MEMORY_LIMIT / 1e9:.1f} GB. Use {remedy}."
        )
