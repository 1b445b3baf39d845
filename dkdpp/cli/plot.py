"""`dkdpp plot`."""

import logging
from importlib.util import find_spec
from io import BytesIO
from pathlib import PurePosixPath
from typing import Annotated

from typer import Option

from dkdpp.cli import options
from dkdpp.cli.output import report
from dkdpp.errors import InputError

_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")


def command(
    model: options.ModelPath,
    output: Annotated[
        str,
        Option(
            "--output", "-o", metavar="FILE", help="The picture: a .png, .svg, .pdf or .jpg file."
        ),
    ],
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the file.")] = False,
    as_json: options.Json = False,
) -> None:
    """Draw the learning curve, modelled against observed frequencies, and what was learned."""
    from dkdpp.store.place import Place

    if find_spec("matplotlib") is None:
        raise InputError("Plotting needs Matplotlib. Install it with: pip install 'dkdpp[plot]'")
    place, kind = Place(output), PurePosixPath(output).suffix[1:].lower()
    if kind not in _FORMATS:
        raise InputError(f"{output} names no picture format. End it in .png, .svg, .pdf or .jpg.")
    if place.exists() and not place.is_file():
        raise InputError(f"{output} is a folder. Give the name of a file.")
    if place.exists() and not overwrite:
        raise InputError(f"{output} exists. Choose another name, or pass --overwrite.")

    logging.getLogger("matplotlib").setLevel(logging.ERROR)  # It reports on its font cache.
    from dkdpp.cli.pictures.figure import render
    from dkdpp.model import load

    content = BytesIO()
    render(load(model), model, content, kind)
    try:
        place.write(content.getvalue())
    except OSError as error:
        raise InputError(f"Cannot write {output} ({error}). Choose another place.") from None
    report({"output": output}, [f"Wrote {output}"], as_json)
