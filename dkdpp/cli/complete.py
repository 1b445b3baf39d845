"""`dkdpp complete`: the likeliest next items of a basket."""

from typing import Annotated

import typer

from dkdpp.cli.options import Json, ModelPath
from dkdpp.cli.output import report
from dkdpp.cli.queries import labels_in


def command(
    path: ModelPath,
    basket: Annotated[
        list[str] | None, typer.Argument(metavar="[ITEM]...", help="The items in the basket.")
    ] = None,
    top: Annotated[int, typer.Option(min=0, help="How many items to list.")] = 10,
    as_json: Json = False,
) -> None:
    """List the items likeliest to complete a basket, with their probabilities."""
    from dkdpp.model import load

    model = load(path)
    pairs = model.complete(labels_in(model, basket), top)
    report(pairs, (f"{chance:<9.4g}  {label}" for label, chance in pairs), as_json)
