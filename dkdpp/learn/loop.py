"""The one fit loop."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeAlias

from dkdpp.learn.checkpoints import Checkpoints
from dkdpp.learn.learner import Learner, check_start
from dkdpp.learn.options import Options
from dkdpp.learn.passes import Passes
from dkdpp.learn.run import Run
from dkdpp.model.history import Record

Callback: TypeAlias = Callable[[Record], Any]

_VALIDATIONS_A_PASS = 10


def climb(
    run: Run,
    learner: Learner,
    data: Passes,
    options: Options,
    *,
    window: int,
    store: Checkpoints | None = None,
    callback: Callback | None = None,
) -> Run:
    """Iterate until the run converges, reaches `max_iter` or is stopped, saving it on the way.

    Its gain is judged over a `window` of iterations.
    """
    # Estimates from batches are compared an epoch apart, when they have seen the same subsets.
    window = max(window, math.ceil(data.subsets / (options.batch_size or data.subsets)))
    began, data.passes = time.perf_counter(), run.starting_passes
    if run.records:
        began, data.passes = began - run.records[-1].seconds, run.records[-1].passes
    if options.iterations == 0:
        run = _measured(run, learner, data)
        check_start(run.kept.log_likelihood)
    iterates = learner.iterates(data, run.current)
    try:
        while run.current.iteration < options.iterations and not run.converged:
            if (iterate := next(iterates, None)) is None:
                run = replace(run, converged=True)
                break
            validation = None
            if data.held_out and _is_validated(iterate.iteration, data.subsets, options):
                validation = learner.log_likelihood(data.held_out, iterate.parameters)
            record = Record(
                iteration=iterate.iteration,
                log_likelihood=iterate.log_likelihood,
                passes=round(data.passes, 9),
                seconds=time.perf_counter() - began,
                step=iterate.step,
                shortened=iterate.shortened,
                estimated=options.batch_size is not None and options.batch_size < data.subsets,
                validation=validation,
            )
            following = run.after(iterate, record)
            if _has_converged(run.objectives, window, options):
                following = replace(following, converged=True)
            run = following
            if store:
                store.save_if_due(run)
            if callback and _asks_to_stop(callback, record):
                break
        if run.kept.iteration and run.records[-1].estimated:  # One batch says little of the result.
            run = _measured(run, learner, data)
        if store:
            store.save(run, last=True)
    except BaseException as error:
        if store and run.current.iteration:
            store.rescue(run, error)
        raise
    return run


def _measured(run: Run, learner: Learner, data: Passes) -> Run:
    """The run, with the exact training likelihood of the iterate that it keeps."""
    value = learner.log_likelihood(data, run.kept.parameters)
    return replace(run, kept=replace(run.kept, log_likelihood=value))


def _is_validated(iteration: int, subsets: int, options: Options) -> bool:
    """Every iteration is validated, but small batches only a few times an epoch."""
    every = max(1, subsets // (_VALIDATIONS_A_PASS * (options.batch_size or subsets)))
    return iteration % every == 0 or iteration == options.iterations


def _has_converged(objectives: list[float], window: int, options: Options) -> bool:
    """Whether the objective has changed by less than `tol` an iteration, over the window."""
    if not options.batch_size:
        recent = objectives[-window - 1 :]
        return len(recent) > window and bool(
            max(recent) - min(recent) < options.least_gain * window
        )
    if len(objectives) % window or len(objectives) < 2 * window:
        return False
    gain = (sum(objectives[-window:]) - sum(objectives[-2 * window : -window])) / window
    return abs(gain) < options.least_gain


def _asks_to_stop(callback: Callback, record: Record) -> bool:
    try:
        return bool(callback(record))
    except StopIteration:
        return True
