"""The one fit loop."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeAlias

from dkdpp.kernels.kronecker.grid import Factors
from dkdpp.kernels.kronecker.spectrum import Spectrum
from dkdpp.learn.checkpoints import Checkpoints
from dkdpp.learn.kronecker.passes import Passes
from dkdpp.learn.kronecker.rules import method_for
from dkdpp.learn.kronecker.rules.base import Sample, check_start, evaluate
from dkdpp.learn.options import Options
from dkdpp.learn.run import Run
from dkdpp.model.history import Record

Callback: TypeAlias = Callable[[Record], Any]

_VALIDATIONS_A_PASS = 10


def climb(
    run: Run, data: Passes, options: Options, store: Checkpoints | None, callback: Callback | None
) -> Run:
    """Iterate until the run converges, reaches `max_iter` or is stopped, saving it on the way."""
    method = method_for(options)
    # Estimates from batches are compared an epoch apart, when they have seen the same subsets.
    window = max(method.window, math.ceil(data.subsets / (options.batch_size or data.subsets)))
    began = time.perf_counter()
    if run.records:
        began, data.passes = began - run.records[-1].seconds, run.records[-1].passes
    if options.max_iter == 0:
        value = _log_likelihood(data, run.kept.factors, len(data.counts), options)
        check_start(value)
        run = replace(run, kept=replace(run.kept, log_likelihood=value))
    iterates = method.iterates(data, run.current, options)
    try:
        while run.current.iteration < options.max_iter and not run.converged:
            iterate = next(iterates)
            validation = None
            if data.held_out and _is_validated(iterate.iteration, data.subsets, options):
                validation = _log_likelihood(
                    data.held_out, iterate.factors, len(data.counts), options
                )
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
            value = _log_likelihood(data, run.kept.factors, len(data.counts), options)
            run = replace(run, kept=replace(run.kept, log_likelihood=value))
        if store:
            store.save(run, last=True)
    except BaseException as error:
        if store and run.current.iteration:
            store.rescue(run, error)
        raise
    return run


def _log_likelihood(sample: Sample, factors: Factors, n_items: int, options: Options) -> float:
    return evaluate(sample, Spectrum(factors, n_items), (), options).log_likelihood


def _is_validated(iteration: int, subsets: int, options: Options) -> bool:
    """Every iteration is validated, but small batches only a few times an epoch."""
    every = max(1, subsets // (_VALIDATIONS_A_PASS * (options.batch_size or subsets)))
    return iteration % every == 0 or iteration == options.max_iter


def _has_converged(objectives: list[float], window: int, options: Options) -> bool:
    """Whether the objective has changed by less than `tol` an iteration, over the window."""
    if not options.batch_size:
        recent = objectives[-window - 1 :]
        return len(recent) > window and bool(max(recent) - min(recent) < options.tol * window)
    if len(objectives) % window or len(objectives) < 2 * window:
        return False
    gain = (sum(objectives[-window:]) - sum(objectives[-2 * window : -window])) / window
    return abs(gain) < options.tol


def _asks_to_stop(callback: Callback, record: Record) -> bool:
    try:
        return bool(callback(record))
    except StopIteration:
        return True
