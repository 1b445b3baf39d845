"""`score`: how well a model predicts subsets, beside a model of independent items."""

import math
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import astuple, dataclass
from functools import partial
from operator import add
from typing import TYPE_CHECKING, Any

import numpy as np

from dkdpp.cluster.executor import Executor
from dkdpp.data import Subsets
from dkdpp.data.options import Column
from dkdpp.data.queries import match_columns
from dkdpp.data.shards import Shard, offsets_of
from dkdpp.errors import DkdppWarning, InputError
from dkdpp.kernels.base import Process
from dkdpp.kernels.ranking import percentiles, rivals_by_score
from dkdpp.labels import Label
from dkdpp.learn.counts import independent_odds, odds_for
from dkdpp.learn.learner import likelihood
from dkdpp.learn.reading import read
from dkdpp.learn.shards import distribute
from dkdpp.model import Model
from dkdpp.numeric.arrays import Floats, Integers

if TYPE_CHECKING:
    from distributed import Client

_FEW_SUBSETS = 20

RANKED_SUBSETS = 20_000
"""Ranking a subset visits every item, so only about this many, evenly spaced, are ranked."""


@dataclass(frozen=True)
class Score:
    """A model's score on some subsets, and that of independent items with the same counts.

    Attributes
    ----------
    subsets
        How many subsets were scored.
    log_likelihood, independent_log_likelihood
        Their mean log-probability, in nats.
    standard_error
        That of the difference between the two.
    unknown_items, unknown_occurrences
        Distinct items that the model lacks, and how often they occur. They are left out.
    mpr, independent_mpr
        The mean percentile rank of a held-out item: 100 is perfect and 50 is chance.
    """

    subsets: int
    log_likelihood: float
    independent_log_likelihood: float
    standard_error: float
    unknown_items: int
    unknown_occurrences: int
    mpr: float | None = None
    independent_mpr: float | None = None

    @property
    def verdict(self) -> str:
        """Which of the two predicts better, in a sentence."""
        gain = self.log_likelihood - self.independent_log_likelihood
        if self.log_likelihood == -math.inf:
            return "The model gives some of these subsets no probability at all."
        side = "better" if gain > 0 else "worse"
        if self.subsets < _FEW_SUBSETS:
            return (
                f"The model is {abs(gain):.3f} nats a subset {side} than independent items, but "
                "these subsets are too few to judge by."
            )
        if abs(gain) <= 2 * self.standard_error:
            return (
                f"The model is {abs(gain):.3f} nats a subset {side} than independent items, which "
                "is within the noise: it finds no clear repulsion between these items."
            )
        if gain > 0:
            return f"The model is better than independent items, by {gain:.3f} nats a subset."
        return (
            f"Independent items are better than the model, by {-gain:.3f} nats a subset. "
            "A DPP models repulsion only, and may not suit these data."
        )


def score(
    model: Model,
    data: Subsets | Iterable[Iterable[Label]] | Any,
    *,
    ranking: bool = False,
    format: str = "auto",
    sep: str | None = None,
    encoding: str | None = None,
    group: Column | list[Column] | None = None,
    item: Column | None = None,
    sheet: str | int | Sequence[str | int] | None = None,
    client: "Client | None" = None,
    workers: int | None = None,
    worker_timeout: float | None = None,
) -> Score:
    """Score a model on subsets, on Dask and out of core, beside the independent-items baseline.

    The baseline gives an item the probability (count + ½) / (subsets + 1) from the model's
    training counts; for a model that was not learned, the model's own marginal. Beside a
    `nonempty` model, it has those probabilities given that the subset is not empty.

    Parameters
    ----------
    model : KronDPP, LowRankDPP or MixtureDPP
    data : Subsets or iterable of iterables of labels
        Items that the model lacks are left out, with a warning.
    ranking : bool
        Also hold out each item of a subset in turn, and rank it among all completions.
    format, sep, encoding, group, item, sheet
        How to read the data, as for `read_subsets`.
    client, workers, worker_timeout
        As for `fit`.

    Examples
    --------
    >>> import dkdpp
    >>> model = dkdpp.KronDPP([[[1.0, 0.9], [0.9, 1.0]]], items=["tea", "coffee"])
    >>> print(dkdpp.score(model, [["tea"], ["coffee"]] * 50).verdict)
    The model is better than independent items, by 0.293 nats a subset.
    """
    if not isinstance(model, Model):
        raise InputError(
            f"Expected a model, such as a KronDPP, not {model!r:.60}. Open a store with dkdpp.load."
        )
    executor = Executor(client, workers, worker_timeout)
    relabel = partial(match_columns, catalogue=model._catalogue, columns=model._columns)
    subsets = read(
        data,
        executor,
        relabel=relabel,
        format=format,
        sep=sep,
        encoding=encoding,
        group=group,
        item=item,
        sheet=sheet,
    )
    cells = model._catalogue.match(subsets.items)
    unknown = _report_unknown(subsets, cells)
    stride = math.ceil(len(subsets) / RANKED_SUBSETS) if ranking else 0
    # The normaliser is found here, once, and travels to the workers with the process.
    model._process.log_prob(np.zeros(1, np.int64), np.zeros(0, np.int64))
    with distribute(subsets, executor, partial(_known, cells), reused=False) as pieces:
        sums: _Sums = pieces.sum(_sums, model._process, _independent(model), stride)
    count, ranked = sums.subsets, sums.ranked
    if count < len(subsets):
        _warn(
            f"Left out {len(subsets) - int(count):,} subsets with no known item: the model is "
            "conditioned on subsets not being empty."
        )
    if not count:
        raise InputError("There is no subset to score. Check the data.")
    gain = (sums.log_likelihood - sums.independent_log_likelihood) / count
    variance = sums.squared_differences / count - gain**2
    return Score(
        subsets=count,
        log_likelihood=sums.log_likelihood / count,
        independent_log_likelihood=sums.independent_log_likelihood / count,
        standard_error=math.sqrt(max(variance, 0) / count) if math.isfinite(variance) else math.inf,
        unknown_items=len(unknown),
        unknown_occurrences=int(subsets.counts[unknown].sum()),
        mpr=sums.percentiles / ranked if ranked else None,
        independent_mpr=sums.independent_percentiles / ranked if ranked else None,
    )


def _report_unknown(data: Subsets, cells: Integers) -> Integers:
    unknown = np.flatnonzero(cells < 0)
    examples = ", ".join(f"{data.items[i]!r:.40}" for i in unknown[:3])
    if len(unknown) == len(cells) > 0:
        raise InputError(
            f"The model knows none of the data's items, such as {examples}. "
            "Check that the data belong to this model, and how they are read (dkdpp info)."
        )
    if len(unknown):
        _warn(
            f"Left out {len(unknown):,} unknown items that occur {data.counts[unknown].sum():,} "
            f"times, such as {examples}. To model them, fit with a catalogue (--items)."
        )
    if np.bincount(cells[cells >= 0], minlength=1).max() > 1:
        raise InputError("The data hold an item both as text and as a number. Give it one type.")
    return unknown


def _independent(model: Model) -> Floats:
    """The odds of the baseline's items."""
    if model.training:
        return independent_odds(model.training.counts, model.training.subsets, model.nonempty)
    return odds_for(np.clip(model.marginals(), 1e-300, 1 - 1e-15), model.nonempty)


def _known(cells: Integers, shard: Shard, _index: int) -> Shard:
    """The shard with cells for members, less the unknown items."""
    members = cells[shard.members]
    return Shard(offsets_of(members >= 0)[shard.offsets], members[members >= 0].astype(np.int32))


@dataclass(frozen=True)
class _Sums:
    """Sums over subsets, of which `ranked` were ranked."""

    subsets: int = 0
    log_likelihood: float = 0.0
    independent_log_likelihood: float = 0.0
    squared_differences: float = 0.0
    ranked: int = 0
    percentiles: float = 0.0
    independent_percentiles: float = 0.0

    def __add__(self, other: "_Sums") -> "_Sums":
        return _Sums(*map(add, astuple(self), astuple(other)))


def _sums(shards: Iterable[Shard], process: Process, odds: Floats, stride: int) -> _Sums:
    sums, log_odds = _Sums(), np.log(odds)
    log_empty = likelihood(0.0, np.log1p(odds).sum(), process.nonempty)[0]
    for shard in shards:
        owners, scored = (
            np.repeat(np.arange(len(shard)), shard.sizes),
            shard.sizes >= process.nonempty,
        )
        model = process.log_prob(shard.offsets, shard.members.astype(np.int64))[scored]
        independent = log_empty + np.bincount(owners, log_odds[shard.members], len(shard))[scored]
        sums += _Sums(
            subsets=len(model),
            log_likelihood=float(model.sum()),
            independent_log_likelihood=float(independent.sum()),
            squared_differences=float(((model - independent) ** 2).sum()),
        )
        if stride:
            sums += _rank_sums(shard, process, log_odds, stride)
    return sums


def _rank_sums(shard: Shard, process: Process, log_odds: Floats, stride: int) -> _Sums:
    ascending, sums = np.sort(log_odds), _Sums()
    for i in np.flatnonzero(shard.sizes >= 2)[::stride]:
        subset = shard.members[shard.offsets[i] : shard.offsets[i + 1]].astype(np.int64)
        outside, popular = (
            process.n_items - len(subset),
            rivals_by_score(ascending, log_odds[subset]),
        )
        sums += _Sums(
            ranked=1,
            percentiles=float(percentiles(*process.rivals(subset), outside).mean()),
            independent_percentiles=float(percentiles(*popular, outside).mean()),
        )
    return sums


def _warn(message: str) -> None:
    warnings.warn(message, DkdppWarning, stacklevel=3)
