"""What `sample`, `complete` and `select` share: labels typed on the command line."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from dkdpp.errors import InputError

if TYPE_CHECKING:
    from dkdpp.model import Model

Given = Annotated[
    list[str] | None,
    typer.Option(metavar="ITEM", help="An item that the subset holds. Repeat for more."),
]
Encoding = Annotated[
    str | None, typer.Option(metavar="NAME", help="The encoding of FILE. Unicode needs none.")
]


def labels_in(model: "Model", texts: list[str] | None) -> list[Any]:
    """The model's labels that are written as these texts, so that 7 finds the integer 7."""
    texts = texts or []
    numbers = model._catalogue.match(texts)
    if len(numbers) and numbers.min() < 0:
        unknown = texts[int(numbers.argmin())]
        raise InputError(
            f"Unknown item {unknown!r:.80}. The model's items look like {model.items[0]!r:.80}. "
            "Leave out those that it lacks. Give each label whole, as one argument or one line."
        )
    return model._catalogue.take(numbers)


def lines_of(path: str | None, encoding: str | None) -> list[str]:
    """The labels in a file, read as those of data are; none without a file."""
    if path is None:
        return []
    from dkdpp.data import read_labels

    return read_labels(path, encoding, allow_none=True)
