"""What `sample`, `complete` and `select` share: labels typed on the command line."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dkdpp.errors import InputError

if TYPE_CHECKING:
    from dkdpp.model import KronDPP

Given = Annotated[
    list[str] | None,
    typer.Option(metavar="ITEM", help="An item that the subset holds. Repeat for more."),
]


def labels_in(model: "KronDPP", texts: list[str] | None) -> list[Any]:
    """The model's labels that are written as these texts, so that 7 finds the integer 7."""
    numbers = model._catalogue.match(texts or [])
    if len(numbers) and numbers.min() < 0:
        unknown = (texts or [])[int(numbers.argmin())]
        raise InputError(
            f"Unknown item {unknown!r:.80}. The model's items look like {model.items[0]!r:.80}; "
            "pass each one as an argument of its own."
        )
    return model._catalogue.take(numbers)


def lines_of(path: Path | None) -> Iterator[str]:
    """The lines of a text file that are not blank; none without a file."""
    if path is None:
        return
    try:
        text = path.read_text(encoding="utf-8-sig")
    except (OSError, UnicodeDecodeError) as error:
        raise InputError(f"Cannot read {path} ({error}). Pass a UTF-8 text file.") from None
    yield from (line for line in text.split("\n") if line.strip())
