"""`score`: how well a model predicts subsets, beside a model of independent items."""

import math
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import brentq

from dkdpp.cluster.executor import Executor
from dkdpp.data import Subsets
from dkdpp.data.shards import Shard, offsets_of
from dkdpp.errors import DkdppWarning, InputError
from dkdpp.kernels.kronecker.grid import Factors, products
from dkdpp.kernels.kronecker.ranking import percentile_ranks, popularity_ranks
from dkdpp.kernels.kronecker.statistics import log_dets
from dkdpp.labels import Label
from dkdpp.learn.reading import read
from dkdpp.learn.shards import distribute
from dkdpp.model import KronDPP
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
    model: KronDPP,
    data: Subsets | Iterable[Iterable[Label]] | Any,
    *,
    ranking: bool = False,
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
    model : KronDPP
    data : Subsets or iterable of iterables of labels
        Items that the model lacks are left out, with a warning.
    ranking : bool
        Also hold out each item of a subset in turn, and rank it among all completions.
    client, workers, worker_timeout
        As for `fit`.

    Examples
    --------
    >>> import dkdpp
    >>> model = dkdpp.KronDPP([[[1.0, 0.9], [0.9, 1.0]]], items=["tea", "coffee"])
    >>> print(dkdpp.score(model, [["tea"], ["coffee"]] * 50).verdict)
    The model is better than independent items, by 0.293 nats a subset.
    """
    if not isinstance(model, KronDPP):
        raise InputError(f"Expected a KronDPP, not {model!r:.60}. Open a store with dkdpp.load.")
    executor = Executor(client, workers, worker_timeout)
    subsets = read(data, executor)
    cells = model._catalogue.match(subsets.items)
    unknown = _report_unknown(subsets, cells)
    log_odds, log_normalizer = _independent(model)
    stride = math.ceil(len(subsets) / RANKED_SUBSETS) if ranking else 0
    with distribute(subsets, executor, partial(_known, cells), reused=False) as pieces:
        sums = pieces.sum(_sums, model.factors, log_odds, model.nonempty, stride)
    count, log_det, independent, squares, ranked, ranks, independent_ranks = sums.tolist()
    if count < len(subsets):
        _warn(
            f"Left out {len(subsets) - int(count):,} subsets with no known item: the model is "
            "conditioned on subsets not being empty."
        )
    if not count:
        raise InputError("There is no subset to score. Check the data.")
    variance = squares / count - ((log_det - independent) / count) ** 2
    return Score(
        subsets=int(count),
        log_likelihood=log_det / count - model._log_normalizer,
        independent_log_likelihood=independent / count - log_normalizer,
        standard_error=math.sqrt(max(variance, 0) / count) if math.isfinite(variance) else math.inf,
        unknown_items=len(unknown),
        unknown_occurrences=int(subsets.counts[unknown].sum()),
        mpr=ranks / ranked if ranked else None,
        independent_mpr=independent_ranks / ranked if ranked else None,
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


def _independent(model: KronDPP) -> tuple[Floats, float]:
    """The baseline as a diagonal DPP: its log-odds by cell, and its log-normaliser."""
    if model.training:
        chance = (model.training.counts + 0.5) / (model.training.subsets + 1)
    else:
        chance = np.clip(model.marginals(), 1e-300, 1 - 1e-15)
    if model.nonempty:
        chance = chance * _nonempty_mass(chance)
    total = -float(np.log1p(-chance).sum())
    nonempty = math.log(-math.expm1(-total)) if model.nonempty else 0.0
    return np.log(chance) - np.log1p(-chance), total + nonempty


def _nonempty_mass(frequencies: Floats) -> float:
    """P(Y ≠ ∅) for the independent items that have these frequencies among non-empty subsets."""

    def excess(mass: float) -> float:
        return -math.expm1(np.log1p(-mass * frequencies).sum()) / mass - 1

    least = 1e-9  # Where subsets have a single item, the mass tends to 0.
    return float(brentq(excess, least, 1, xtol=1e-14)) if excess(least) > 0 else least


def _known(cells: Integers, shard: Shard, _index: int) -> Shard:
    """The shard with cells for members, less the unknown items."""
    members = cells[shard.members]
    return Shard(offsets_of(members >= 0)[shard.offsets], members[members >= 0].astype(np.int32))


def _sums(
    shards: Iterable[Shard], factors: Factors, log_odds: Floats, nonempty: bool, stride: int
) -> Floats:
    sums = np.zeros(7)
    for shard in shards:
        model = log_dets(factors, shard.offsets, shard.members.astype(np.int64))
        owners = np.repeat(np.arange(len(shard)), shard.sizes)
        independent = np.bincount(owners, log_odds[shard.members], len(shard))
        count = int(np.count_nonzero(shard.sizes)) if nonempty else len(shard)
        sums[:4] += count, model.sum(), independent.sum(), ((model - independent) ** 2).sum()
        if stride:
            sums[4:] += _rank_sums(shard, factors, log_odds, stride)
    return sums


def _rank_sums(shard: Shard, factors: Factors, log_odds: Floats, stride: int) -> Floats:
    diagonal = products([factor.diagonal() for factor in factors])[: len(log_odds)]
    ascending, sums = np.sort(log_odds), np.zeros(3)
    for i in np.flatnonzero(shard.sizes >= 2)[::stride]:
        cells = shard.members[shard.offsets[i] : shard.offsets[i + 1]].astype(np.int64)
        model = percentile_ranks(factors, diagonal, cells)
        sums += 1, model.mean(), popularity_ranks(ascending, log_odds[cells]).mean()
    return sums


def _warn(message: str) -> None:
    warnings.warn(message, DkdppWarning, stacklevel=3)
