"""A fit in progress, as one value that a checkpoint can hold."""

from dataclasses import dataclass, replace
from typing import Self

from dkdpp.labels import Catalogue
from dkdpp.learn.kronecker.rules.base import Iterate
from dkdpp.model import KronDPP
from dkdpp.model.history import Record, Training
from dkdpp.model.storage import Saved
from dkdpp.numeric.arrays import Integers


@dataclass(frozen=True)
class Run:
    """Each iteration makes a new `Run`, so whichever one an interruption finds is whole.

    The two lists are shared and only grow: a run owns their first `current.iteration` entries.
    """

    catalogue: Catalogue  # In the order of the cells.
    counts: Integers
    subsets: int
    method: str
    nonempty: bool
    seed: int
    current: Iterate
    kept: Iterate  # What the model holds: `current`, or the best on the held-out subsets.
    records: list[Record]
    objectives: list[float]  # Log-likelihood plus prior, after each iteration.
    converged: bool = False

    def after(self, iterate: Iterate, record: Record) -> Self:
        self.records.append(record)
        self.objectives.append(iterate.log_likelihood + iterate.penalty)
        best = self.records[self.kept.iteration - 1].validation if self.kept.iteration else None
        is_better = best is None or (record.validation is not None and record.validation > best)
        return replace(
            self, current=iterate, kept=replace(iterate, memory={}) if is_better else self.kept
        )

    def saved(self) -> Saved:
        history = self.records[: self.current.iteration]
        summary = self.converged, self.kept.iteration, self.kept.log_likelihood
        training = Training(self.counts, self.subsets, self.method, history, *summary)
        return Saved(self.kept.factors, self.catalogue.labels, self.nonempty, training)

    def model(self) -> KronDPP:
        saved = self.saved()
        model = KronDPP(saved.factors, saved.items, nonempty=saved.nonempty)
        model.training = saved.training
        return model
