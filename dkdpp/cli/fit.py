"""`dkdpp fit`."""

import re
from typing import Annotated, Any

from typer import Option

from dkdpp.cli import options, reading
from dkdpp.cli.info import describe_model
from dkdpp.cli.output import report, tell
from dkdpp.cli.progress import progress
from dkdpp.errors import InputError
from dkdpp.signals import Terminated


def _model(text: str, *names: str, **more: Any) -> Any:
    return Option(*names, help=text, rich_help_panel="The model", **more)


def _method(text: str, *names: str, **more: Any) -> Any:
    return Option(*names, help=text, rich_help_panel="Learning", **more)


def command(
    data: reading.Data,
    output: Annotated[
        str, Option("--output", "-o", metavar="MODEL", help="The Zarr store: a path or a URL.")
    ],
    resume: Annotated[
        bool, Option("--resume", help="Continue the run in the store, if there is one.")
    ] = False,
    overwrite: options.Overwrite = False,
    model: Annotated[
        str | None,
        _model("kronecker, lowrank or mixture.", show_default="that of --init, else kronecker"),
    ] = None,
    rank: Annotated[
        int | None,
        _model("Columns of the low-rank part; 0 is no repulsion.", show_default="chosen"),
    ] = None,
    components: Annotated[
        int | None, _model("The mixture's number of components.", show_default="chosen")
    ] = None,
    no_bundles: Annotated[
        bool, _model("The mixture looks for no items that go together.", "--no-bundles")
    ] = False,
    shape: Annotated[
        str | None, _model("Factor sizes.", metavar="10x10", show_default="near-square")
    ] = None,
    items: Annotated[str | None, _model("The catalogue, a label a line.", metavar="FILE")] = None,
    names: Annotated[
        str | None, _model("Display names: a label and a name a line.", metavar="FILE")
    ] = None,
    layout: Annotated[str, _model("auto, or order: item i sits in cell i.")] = "auto",
    nonempty: Annotated[bool, _model("The data can hold no empty subset.", "--nonempty")] = False,
    method: Annotated[str, _method("auto, krk, lbfgs, joint, picard or em.")] = "auto",
    init: Annotated[str, _method("counts, wishart, uniform, or a model's store.")] = "counts",
    step: Annotated[float, _method("The step size of the Picard updates.")] = 1.0,
    batch_size: Annotated[int | None, _method("Subsets a stochastic KrK-Picard sweep.")] = None,
    prior: Annotated[
        float | None,
        _method("Pull towards uncorrelated items, in subsets.", show_default="by model"),
    ] = None,
    validation: Annotated[
        float | None, _method("Hold out this much, and keep the best iterate.", metavar="FRACTION")
    ] = None,
    max_iter: Annotated[
        int | None, _method("The most iterations.", show_default="300; 2000 with batches")
    ] = None,
    tol: Annotated[
        float | None, _method("Stop at a smaller gain an iteration.", show_default="1e-5")
    ] = None,
    seed: options.Seed = None,
    format: reading.Format = "auto",
    sep: reading.Sep = None,
    encoding: reading.Encoding = None,
    group: reading.Group = None,
    item: reading.Item = None,
    name: reading.Name = None,
    sheet: reading.Sheet = None,
    keep_empty: reading.KeepEmpty = False,
    scheduler: options.Scheduler = None,
    workers: options.Workers = None,
    worker_timeout: options.WorkerTimeout = None,
    as_json: options.Json = False,
) -> None:
    """Learn a model from observed subsets."""
    from dkdpp import data as readers
    from dkdpp.learn.fitting import fit
    from dkdpp.learn.learners import checked_options
    from dkdpp.learn.reading import Unread

    settings: dict[str, Any] = {
        "model": model,
        "init": _start(init),
        "rank": rank,
        "components": components,
        "bundles": not no_bundles,
        "shape": _parse_shape(shape),
        "layout": layout,
        "method": method,
        "step": step,
        "batch_size": batch_size,
        "prior": prior,
        "nonempty": nonempty,
        "validation": validation,
        "max_iter": max_iter,
        "tol": tol,
    }
    iterations = checked_options(**settings).iterations
    flags = {"format": format, "sep": sep, "encoding": encoding, "group": group, "item": item}
    try:
        with options.connected(scheduler) as client, progress(iterations) as callback:
            learned = fit(
                Unread(data, flags | {"name": name, "sheet": sheet, "keep_empty": keep_empty}),
                items=None if items is None else readers.read_labels(items, encoding),
                names=None if names is None else readers.read_names(names, encoding),
                rng=seed,
                client=client,
                workers=workers,
                worker_timeout=worker_timeout,
                store=output,
                resume=resume,
                overwrite=overwrite,
                callback=callback,
                **settings,
            )
    except (KeyboardInterrupt, Terminated) as stop:
        unsaved = "There was nothing new to save. To go on, run the same command with --resume."
        tell(" ".join(["Stopped.", *getattr(stop, "__notes__", [unsaved])]))
        raise
    if method in ("krk", "joint", "picard") and init == "counts" and _has_stalled(learned):
        tell(
            f"note: Method {method} moves slowly from the start 'counts', and has stopped near it. "
            "--method auto usually gets further; so may --init wishart, or --tol 0."
        )
    report(*describe_model(learned, output), as_json)


def _has_stalled(model: Any) -> bool:
    values = [record.log_likelihood for record in model.history]
    return bool(model.training.converged and values[-1] - values[0] < 1e-3)


def _parse_shape(text: str | None) -> tuple[int, ...] | None:
    if text is None:
        return None
    if not re.fullmatch(r"\s*[0-9]{1,18}(\s*[xX×,]\s*[0-9]{1,18})*\s*", text):
        raise InputError(
            f"--shape takes factor sizes joined by x, such as 10x10, not {text!r:.60}."
        )
    return tuple(map(int, re.findall(r"[0-9]+", text)))


def _start(init: str) -> Any:
    from dkdpp.learn.kronecker.starts import NAMES
    from dkdpp.model import load
    from dkdpp.store.place import Place

    if init in NAMES:
        return init
    if not Place(init).exists():
        raise InputError(f"--init takes {', '.join(NAMES)} or a model; {init!r} is none of them.")
    return load(init)
