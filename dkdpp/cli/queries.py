"""What `sample`, `complete` and `select` share: labels typed on the command line."""

import unicodedata
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dkdpp.errors import InputError

if TYPE_CHECKING:
    from dkdpp.model import KronDPP

Given = Annotated[
    list[str] | None,
    typer.Option(metavar="ITEM", help="An item that the subset holds. Repeat for more."),
]
Encoding = Annotated[
    str | None, typer.Option(metavar="NAME", help="The encoding of FILE. Unicode needs none.")
]


def labels_in(model: "KronDPP", texts: list[str] | None) -> list[Any]:
    """The model's labels that are written as these texts, so that 7 finds the integer 7."""
    texts = texts or []
    numbers = model._catalogue.match(texts)
    # The readers compose accents, and some keyboards do not.
    composed = [unicodedata.normalize("NFC", texts[i]) for i in (numbers < 0).nonzero()[0]]
    numbers[numbers < 0] = model._catalogue.match(composed)
    if len(numbers) and numbers.min() < 0:
        unknown = texts[int(numbers.argmin())]
        raise InputError(
            f"Unknown item {unknown!r:.80}. The model's items look like {model.items[0]!r:.80}; "
            "pass each one as an argument of its own."
        )
    return model._catalogue.take(numbers)


def lines_of(path: str | None, encoding: str | None) -> list[str]:
    """The labels in a file, read as those of data are; none without a file."""
    if path is None:
        return []
    from dkdpp.data import read_labels

    return read_labels(path, encoding, allow_none=True)
