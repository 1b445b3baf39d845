"""Saving a run to its store as it goes, and picking it up again."""

import time
from dataclasses import asdict
from typing import Any

import numpy as np

from dkdpp.data import Subsets
from dkdpp.errors import InputError
from dkdpp.labels import Catalogue
from dkdpp.learn.grid import Request
from dkdpp.learn.options import Options
from dkdpp.learn.rules.base import Iterate
from dkdpp.learn.run import Run
from dkdpp.model.storage import decode_model, encode_model
from dkdpp.store.groups import Arrays, Meta, digest_of
from dkdpp.store.place import Place
from dkdpp.store.root import check_output
from dkdpp.store.snapshots import Snapshot, Writer, holds_model, is_unborn, read_latest

_PACE = 30
"""A checkpoint is due after this many times what the last one took: about 3% of a run."""


class Checkpoints:
    """The store of one fit. Making this checks the path, and writes nothing."""

    def __init__(self, place: Place, *, resume: bool, overwrite: bool) -> None:
        if resume and overwrite:
            raise InputError("resume continues a run and overwrite discards it. Choose one.")
        self.place = place
        self._found: Snapshot | None = None
        unborn = is_unborn(place)
        if not (unborn or holds_model(place)):
            check_output(place, "model", overwrite)
        elif not (resume or overwrite):
            raise InputError(
                f"{place} already holds a model. Choose another path, or pass --resume to continue "
                "its run, or --overwrite to replace it."
            )
        elif resume and not unborn:
            self._found = read_latest(place)
        previous = self._found.entry if self._found else None
        self._writer = Writer(place, takes_over=resume or overwrite, previous=previous)
        self._settings: Meta = {}
        self._saved: Run | None = None
        self._due = 0.0

    def restore(
        self, data: Subsets, request: Request, options: Options, seed: int | None
    ) -> Run | None:
        """Note what this fit was asked for, and return the stored run if it is the same one."""
        self._settings = _settings(data, request, options)
        found, self._found = self._found, None
        if found is None:
            return None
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
        self._saved = _decode(found.arrays, found.meta)
        return self._saved

    def save_if_due(self, run: Run) -> None:
        if time.monotonic() >= self._due:
            self.save(run)

    def save(self, run: Run, *, last: bool = False) -> None:
        if run is not self._saved:
            began = time.monotonic()
            arrays, meta = _encode(run)
            meta["run"]["settings"] = self._settings
            self._writer.commit(arrays, meta)
            self._saved = run
            self._due = time.monotonic() + _PACE * (time.monotonic() - began)
        if last:
            self._writer.release()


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
        settings["the order of the data"] = digest_of(
            [extents, digest_of(data.shards[0].load().members)]
        )[:12]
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
