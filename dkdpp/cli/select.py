"""`dkdpp select`: a greedy diverse set."""

from typing import Annotated

import typer

from dkdpp.cli import queries
from dkdpp.cli.options import Json, ModelPath
from dkdpp.cli.output import report
from dkdpp.cli.queries import Encoding, Given, labels_in, lines_of
from dkdpp.errors import InputError
from dkdpp.words import brief


def command(
    path: ModelPath,
    k: Annotated[int, typer.Option("-k", min=0, help="How many items, given ones too.")] = 10,
    given: Given = None,
    candidates: Annotated[
        str | None,
        typer.Option(
            metavar="FILE",
            help="Choose among these items: a label a line, or a label, a tab and a quality score.",
            show_default="all items",
        ),
    ] = None,
    exclude: queries.Exclude = None,
    exclude_file: queries.ExcludeFile = None,
    encoding: Encoding = None,
    names: queries.ShowNames = None,
    as_json: Json = False,
) -> None:
    """Pick a most probable subset greedily, and print its items in order of choice."""
    from dkdpp.model import load

    model = load(path)
    texts, quality = _split_scores(lines_of(candidates, encoding))
    pool = None if candidates is None else labels_in(model, texts)
    held = labels_in(model, given)
    excluded = labels_in(model, [*(exclude or []), *lines_of(exclude_file, encoding)])
    chosen = model.select(k, given=held, candidates=pool, quality=quality, exclude=excluded)
    lines = (queries.caption(model, label, names) for label in chosen)
    report(queries.json_items(model, chosen, names), lines, as_json)


def _split_scores(lines: list[str]) -> tuple[list[str], list[float] | None]:
    if not any("\t" in line for line in lines):
        return lines, None
    labels, scores = [], []
    for line in lines:
        try:
            label, score = line.rsplit("\t", 1)
            scores.append(float(score))
        except ValueError:
            raise InputError(
                f"The candidate {brief(line)} has no quality score. "
                "End every line with a tab and a number, or none."
            ) from None
        labels.append(label.strip())
    return labels, scores
