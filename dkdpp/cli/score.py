"""`dkdpp score`."""

from dataclasses import asdict
from typing import Annotated

from typer import Option

from dkdpp.cli import options, reading
from dkdpp.cli.output import report, table


def command(
    model: options.ModelPath,
    data: reading.Data,
    ranking: Annotated[
        bool, Option("--ranking", help="Add how a held-out item ranks among the completions.")
    ] = False,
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
    """Say how well a model predicts subsets, beside independent items."""
    from dkdpp.learn.reading import Unread
    from dkdpp.learn.scoring import score
    from dkdpp.model import load

    loaded = load(model)
    flags = {"format": format, "sep": sep, "encoding": encoding, "group": group, "item": item}
    with options.connected(scheduler) as client:
        result = score(
            loaded,
            Unread(data, flags | {"name": name, "sheet": sheet, "keep_empty": keep_empty}),
            ranking=ranking,
            client=client,
            workers=workers,
            worker_timeout=worker_timeout,
        )
    value = asdict(result) | {"verdict": result.verdict}
    rows: dict[str, float | None] = {
        "subsets": result.subsets,
        "unknown items": result.unknown_items,
        "mean log-likelihood, model": result.log_likelihood,
        "mean log-likelihood, independent items": result.independent_log_likelihood,
    }
    del value["is_training_data"]  # The verdict and a warning say so.
    if ranking:
        rows["mean percentile rank, model"] = result.mpr
        rows["mean percentile rank, independent items"] = result.independent_mpr
        rows["% in the top ten, model"] = result.hits_at_10
        rows["% in the top ten, independent items"] = result.independent_hits_at_10
    else:
        value = {key: entry for key, entry in value.items() if not key.endswith(("mpr", "at_10"))}
    report(value, [*table(rows), "", result.verdict], as_json)
