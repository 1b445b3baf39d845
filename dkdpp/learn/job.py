"""A fit whose arguments have been checked: resume or start its run, and climb to the end."""

import secrets
from contextlib import ExitStack
from dataclasses import KW_ONLY, dataclass

import numpy as np

from dkdpp.cluster.blas import one_blas_thread
from dkdpp.cluster.executor import Executor
from dkdpp.data import Subsets
from dkdpp.errors import InputError
from dkdpp.labels import Catalogue
from dkdpp.learn.catalogue import catalogue_for
from dkdpp.learn.checkpoints import Checkpoints
from dkdpp.learn.learner import Learner
from dkdpp.learn.loop import Callback, climb
from dkdpp.learn.names import Names, with_names
from dkdpp.learn.options import Options
from dkdpp.learn.passes import Passes
from dkdpp.learn.run import Run
from dkdpp.learn.settings import settings_of
from dkdpp.learn.shards import Split
from dkdpp.learn.source import Source
from dkdpp.model import Model
from dkdpp.model.history import digest_of_counts
from dkdpp.model.loading import model_from
from dkdpp.signals import raising_on_sigterm
from dkdpp.words import brief

_GROWN_WINDOW = 5


@dataclass(frozen=True)
class Job:
    """All that `fit` was given, but for the data and where the work runs."""

    options: Options
    learner: Learner
    _: KW_ONLY
    init: object = "counts"
    items: Catalogue | None = None
    names: Names | None = None
    seed: int | None = None
    store: Checkpoints | None = None
    callback: Callback | None = None

    def run(self, data: Subsets, executor: Executor) -> tuple[Model, Source]:
        """The model, and the data as they were split for it."""
        options, learner = self.options, self.learner
        stored = self._restored(_checked_data(data, options))
        run = stored and with_names(stored, data.names, given=self.names)
        seed = run.seed if run else seed_or_fresh(self.seed)
        source = Source(data, executor, Split(options.validation, seed))
        if run and (run.converged or run.current.iteration >= options.iterations):
            if self.store and run is not stored:
                self.store.amend(run)
            return model_from(run.saved()), source
        if run is None:
            catalogue = catalogue_for(data, self.items, self._inherited, options.layout == "order")
            earlier = self._inherited.names if self._inherited else {}
            names = catalogue.named(earlier, data.names, given=self.names).names
            run = with_names(_begin(learner, source, catalogue, options), names)
        plan = learner.plan(run.current.parameters, source.numbers_in(run.catalogue))
        with ExitStack() as stack:
            if not plan.threaded_blas:
                stack.enter_context(one_blas_thread())
            if self.store:
                stack.enter_context(raising_on_sigterm())
            passes = stack.enter_context(Passes(source, plan, run.counts, options.batch_size))
            run = climb(
                run,
                learner,
                passes,
                options,
                window=self._window(run),
                store=self.store,
                callback=self.callback,
            )
            return model_from(run.saved()), source

    @property
    def _inherited(self) -> Catalogue | None:
        return self.init._catalogue if isinstance(self.init, Model) else None

    def _window(self, run: Run) -> int:
        """A learner's window outlasts the plateau at its start, which a grown model is past."""
        is_grown = self._inherited is not None and len(self._inherited) < len(run.catalogue)
        window = self.learner.window
        return min(window, _GROWN_WINDOW) if is_grown and not self.options.batch_size else window

    def _restored(self, data: Subsets) -> Run | None:
        if self.store is None:
            return None
        init = self.init if isinstance(self.init, str) else self.learner.given_start or {}
        settings = settings_of(
            data, self.options, items=self.items, init=init, inherited=self._inherited
        )
        return self.store.restore(settings, self.options, self.seed)


def checked_seed(rng: object) -> int | None:
    """The seed that the user's `rng` stands for, if any."""
    if isinstance(rng, np.random.Generator):
        return int(rng.integers(2**63))
    if rng is not None and not (isinstance(rng, int | np.integer) and rng >= 0):
        raise InputError(f"rng must be an integer from 0 up, or a Generator, not {brief(rng)}.")
    return None if rng is None else int(rng)


def seed_or_fresh(seed: int | None) -> int:
    return secrets.randbits(63) if seed is None else seed


def _checked_data(subsets: Subsets, options: Options) -> Subsets:
    if not subsets.items:
        raise InputError("The data hold no item, so there is nothing to learn. Check the source.")
    if options.nonempty and subsets.sizes[0]:
        raise InputError(
            f"nonempty is set, but {subsets.sizes[0]:,} of the subsets are empty. "
            "Leave them out, or leave out nonempty."
        )
    return subsets


def _begin(learner: Learner, source: Source, catalogue: Catalogue, options: Options) -> Run:
    held_out = len(source.data) - source.subsets
    if options.validation and not (held_out and source.counts.any()):
        purpose = "learn from" if held_out else "hold out"
        raise InputError(
            f"validation={options.validation:g} leaves nothing to {purpose} "
            f"among {len(source.data):,} subsets. Change it, or leave it out."
        )
    start = learner.start(source, catalogue)
    return Run(
        kind=options.model,
        catalogue=start.catalogue,
        counts=source.counts_in(start.catalogue),
        subsets=source.subsets,
        method=options.method,
        nonempty=options.nonempty,
        seed=source.seed,
        chosen=start.chosen,
        trial=start.trial,
        data_digest=digest_of_counts(source.data.counts, len(source.data)),
        current=start.iterate,
        kept=start.iterate,
        records=[],
        objectives=[],
        starting_passes=start.passes,
    )
