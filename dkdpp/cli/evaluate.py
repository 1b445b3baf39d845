"""`dkdpp evaluate`."""

from typing import Annotated, Any

from typer import Option

from dkdpp.cli import modelling, options, reading
from dkdpp.cli.output import report


def command(
    data: reading.Data,
    model: Annotated[
        list[str] | None,
        Option(help="kronecker, lowrank or mixture. Repeat for more.", show_default="all three"),
    ] = None,
    holdout: Annotated[
        float, Option(metavar="FRACTION", help="The part of the subsets to score on.")
    ] = 0.2,
    test: Annotated[
        list[str] | None,
        Option(metavar="FILE", help="Score on this, and learn from all of DATA. Repeat for more."),
    ] = None,
    nonempty: Annotated[
        bool | None,
        Option(
            "--nonempty/--no-nonempty",
            help="Condition every row on subsets not being empty.",
            show_default="if none is",
        ),
    ] = None,
    rank: modelling.Rank = None,
    components: modelling.Components = None,
    no_bundles: modelling.NoBundles = False,
    shape: modelling.Shape = None,
    items: modelling.Items = None,
    layout: modelling.Layout = "auto",
    max_iter: modelling.MaxIter = None,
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
    """Say which model suits the data: fit on one part, and score on the other beside counting."""
    from dkdpp.data import read_labels
    from dkdpp.learn.evaluation import evaluate
    from dkdpp.learn.learners import LEARNERS
    from dkdpp.learn.reading import Unread

    flags = {"format": format, "sep": sep, "encoding": encoding, "group": group, "item": item}
    reading_flags: dict[str, Any] = flags | {"name": name, "sheet": sheet, "keep_empty": keep_empty}
    with options.connected(scheduler) as client:
        result = evaluate(
            Unread(data, reading_flags),
            models=model or LEARNERS,
            holdout=holdout,
            test=Unread(test, reading_flags) if test else None,
            rng=seed,
            nonempty=nonempty,
            items=None if items is None else read_labels(items, encoding),
            client=client,
            workers=workers,
            worker_timeout=worker_timeout,
            rank=rank,
            components=components,
            bundles=not no_bundles,
            shape=modelling.parse_shape(shape),
            layout=layout,
            max_iter=max_iter,
        )
    report(result.to_dict(), str(result).splitlines(), as_json)
