"""What a learned model remembers of its training."""

import hashlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dkdpp.numeric.arrays import Integers


@dataclass(frozen=True)
class Record:
    """One iteration of a fit.

    Attributes
    ----------
    iteration
        Counted from 1.
    log_likelihood
        The mean over the training subsets, for the parameters after this iteration.
    passes
        Passes over the training data so far; a stochastic update makes a fraction of one. For a
        low-rank model or a mixture, the trial fits of the start count too.
    seconds
        Time in the fit loop so far.
    step
        The shortest step that this iteration took.
    shortened
        Whether that is less than the step asked for, which would have lost positive
        definiteness or likelihood.
    estimated
        Whether `log_likelihood` comes from one batch instead of all the data.
    validation
        The mean log-likelihood of the held-out subsets, if it was measured.
    """

    iteration: int
    log_likelihood: float
    passes: float
    seconds: float
    step: float = 1.0
    shortened: bool = False
    estimated: bool = False
    validation: float | None = None


@dataclass(frozen=True, eq=False)
class Training:
    """The data and the run behind a model.

    Attributes
    ----------
    counts, subsets
        For each of the model's items, how many of the `subsets` training subsets hold it.
    method
        The update rule.
    history
        A `Record` for each iteration.
    converged
        Whether the run stopped because it gained less than `tol`.
    iteration, log_likelihood
        The iterate that the model holds: the last one, or with validation the best.
    chosen
        The settings that `fit` chose for the data, by name; None if it chose none.
    trial
        If it tried them on held-out subsets, their gain over counting, and its standard error.
    data_digest
        The `digest_of_counts` of all the data, validation subsets included.
    """

    counts: Integers = field(repr=False)
    subsets: int
    method: str
    history: list[Record] = field(repr=False)
    converged: bool
    iteration: int
    log_likelihood: float
    chosen: dict[str, Any] | None = None
    trial: tuple[float, float] | None = field(default=None, repr=False)
    data_digest: str | None = field(default=None, repr=False)

    def is_of(self, counts: Integers, subsets: int) -> bool:
        """Whether data with these counts, for each of the model's items, are those of this run."""
        if subsets == self.subsets and np.array_equal(counts, self.counts):
            return True
        # With validation, the data held more subsets than `counts` covers.
        covers = subsets > self.subsets and bool((counts >= self.counts).all())
        return covers and self.data_digest == digest_of_counts(counts, subsets)


def digest_of_counts(counts: Integers, subsets: int) -> str:
    """Tells data apart by how many subsets they have, and their items' counts in any order."""
    values = np.append(np.sort(counts[counts > 0]), subsets).astype("<i8")
    return hashlib.sha256(values.tobytes()).hexdigest()[:16]
