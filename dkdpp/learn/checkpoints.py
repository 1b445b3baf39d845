"""Saving a run to its store as it goes, and picking it up again."""

from contextlib import suppress
from dataclasses import asdict
from time import monotonic
from typing import Any

import numpy as np

from dkdpp.data import Subsets
from dkdpp.errors import InputError
from dkdpp.labels import Catalogue
from dkdpp.learn.kronecker.grid import Request
from dkdpp.learn.kronecker.rules.base import Iterate
from dkdpp.learn.options import Options
from dkdpp.learn.run import Run
from dkdpp.model.storage import decode_model, encode_model
from dkdpp.signals import Terminated, holding_signals
from dkdpp.store.groups import Arrays, Meta, digest_of
from dkdpp.store.place import Place
from dkdpp.store.snapshots import Snapshot, Writer, check_model_output, holds_snapshot, read_latest

_PACE = 50
"""A checkpoint is due after this many times what the last one took: about 2% of a run."""

_SAMPLED_SHARDS = 64


class Checkpoints:
    """The store of one fit. Making this checks the path, and changes nothing."""

    def __init__(self, place: Place, *, resume: bool, overwrite: bool) -> None:
        if resume and overwrite:
            raise InputError("resume continues a run and overwrite discards it. Choose one.")
        if not (resume and holds_snapshot(place)):
            check_model_output(place, overwrite, "pass --resume to continue its run, ")
        self.place = place
        self._resume = resume
        self._writer = Writer(place, overwrite=overwrite)
        self._settings: Meta = {}
        self._saved: Run | None = None
        self._due = 0.0

    def restore(
        self, data: Subsets, request: Request, options: Options, seed: int | None
    ) -> Run | None:
        """Note what this fit was asked for, and return the stored run if it is the same one."""
        self._settings = _settings(data, request, options)
        if not (self._resume and holds_snapshot(self.place)):
            return None
        run = self._same_run(read := read_latest(self.place), seed)
        if not run.converged and run.current.iteration < options.max_iter:
            latest = self._writer.resume(read)
            run = run if latest is read else self._same_run(latest, seed)
        self._saved = run
        return run

    def save_if_due(self, run: Run) -> None:
        if monotonic() >= self._due:
            self.save(run)

    def save(self, run: Run, *, last: bool = False) -> None:
        with holding_signals():
            if run is not self._saved:
                began = monotonic()
                arrays, meta = _encode(run)
                meta["run"]["settings"] = self._settings
                self._writer.commit(arrays, meta)
                self._saved = run
                self._due = monotonic() + _PACE * (monotonic() - began)
            if last:
                self._writer.release()

    def rescue(self, run: Run, error: BaseException) -> None:
        """Save what an error or a signal has interrupted, and say so on the exception."""
        # Supervisors and impatient users signal twice, and the first has been heard.
        repeats = [kind for kind in (KeyboardInterrupt, Terminated) if isinstance(error, kind)]
        with suppress(*repeats):
            try:
                self.save(run, last=True)
            except (OSError, InputError) as failure:
                if str(failure) != str(error):
                    error.add_note(f"No checkpoint could be saved: {failure}")
        if self._saved is not None and not isinstance(error, InputError):
            error.add_note(
                f"Iteration {self._saved.current.iteration} is saved in {self.place}. To go on, "
                "run the same command with --resume (resume=True)."
            )

    def _same_run(self, found: Snapshot, seed: int | None) -> Run:
        if "run" not in found.meta:
            raise InputError(
                f"{self.place} holds a saved model, not a run to resume. Write to another path, "
                "and pass this model as init (--init) to go on from it."
            )
        stored = found.meta["run"]
        then = stored["settings"] | {"seed": stored["seed"]}
        now = self._settings | {"seed": stored["seed"] if seed is None else seed}
        if changed := [
            f"{name} was {then.get(name)}, now {now[name]}"
            for name in now
            if now[name] != then.get(name)
        ]:
            raise InputError(
                f"Cannot resume {self.place} with other data or settings: {'; '.join(changed)}. "
                "Pass the same ones, or write to another path."
            )
        return _decode(found.arrays, found.meta)


def _settings(data: Subsets, request: Request, options: Options) -> Meta:
    """All that a resumed run must share with the first, as JSON that can be shown to the user."""

    def summary(catalogue: Catalogue | None) -> str | None:
        if catalogue is None:
            return None
        digest = digest_of([repr(label) for label in catalogue.labels])
        return f"{len(catalogue):,} labels ({digest[:12]})"

    init: Any = request.init
    if not isinstance(init, str):
        init = (
            f"given factors ({digest_of([*map(digest_of, init), summary(request.inherited)])[:12]})"
        )
    settings = asdict(options) | {
        "data": f"{len(data):,} subsets of {len(data.items):,} items ({data.fingerprint[:16]})",
        "items": summary(request.catalogue),
        "init": init,
        "shape": options.shape and list(options.shape),
    }
    del settings["max_iter"]
    if options.validation or options.batch_size:  # These choose subsets by their position.
        extents = [[handle.subsets, handle.occurrences] for handle in data.shards]
        sampled = (h.load() for h in data.shards[:: -(-len(data.shards) // _SAMPLED_SHARDS)])
        contents = [[digest_of(s.offsets), digest_of(s.members)] for s in sampled]
        settings["the order of the data"] = digest_of([extents, contents])[:12]
    return settings


def _encode(run: Run) -> tuple[Arrays, Meta]:
    arrays, meta = encode_model(run.saved())
    current = run.current
    arrays["run_objectives"] = np.array(run.objectives[: current.iteration], np.float64)
    if run.kept.iteration != current.iteration:
        arrays |= {f"run_factor_{k}": factor for k, factor in enumerate(current.factors)}
    if not run.converged:
        arrays |= {f"run_memory_{name}": values for name, values in current.memory.items()}
    return arrays, meta | {"run": {"seed": run.seed}}


def _decode(arrays: Arrays, meta: Meta) -> Run:
    saved = decode_model(arrays, meta)
    training = saved.training
    assert training is not None
    factors = tuple(arrays.get(f"run_factor_{k}", kept) for k, kept in enumerate(saved.factors))
    memory = {
        name.removeprefix("run_memory_"): values
        for name, values in arrays.items()
        if name.startswith("run_memory_")
    }
    step = training.history[-1].step if training.history else 1.0
    return Run(
        catalogue=Catalogue(saved.items),
        counts=training.counts,
        subsets=training.subsets,
        method=training.method,
        nonempty=saved.nonempty,
        seed=meta["run"]["seed"],
        current=Iterate(factors, len(training.history), step=step, memory=memory),
        kept=Iterate(tuple(saved.factors), training.iteration, training.log_likelihood),
        records=training.history,
        objectives=arrays["run_objectives"].tolist(),
        converged=training.converged,
    )
