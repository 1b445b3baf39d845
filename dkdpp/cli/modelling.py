"""The options that shape a model, which `fit` and `evaluate` share."""

import re
from typing import Annotated, Any

from typer import Option

from dkdpp.errors import InputError
from dkdpp.words import brief


def model_option(text: str, *names: str, **more: Any) -> Any:
    return Option(*names, help=text, rich_help_panel="The model", **more)


def method_option(text: str, *names: str, **more: Any) -> Any:
    return Option(*names, help=text, rich_help_panel="Learning", **more)


Rank = Annotated[
    int | None,
    model_option("Columns of the low-rank part; 0 is no repulsion.", show_default="chosen"),
]
Components = Annotated[
    int | None, model_option("The mixture's number of components.", show_default="chosen")
]
NoBundles = Annotated[
    bool, model_option("The mixture looks for no items that go together.", "--no-bundles")
]
Shape = Annotated[
    str | None, model_option("Factor sizes.", metavar="10x10", show_default="near-square")
]
Items = Annotated[str | None, model_option("The catalogue, a label a line.", metavar="FILE")]
Layout = Annotated[str, model_option("auto, or order: item i sits in cell i.")]
MaxIter = Annotated[
    int | None, method_option("The most iterations.", show_default="300; 2000 with batches")
]


def parse_shape(text: str | None) -> tuple[int, ...] | None:
    if text is None:
        return None
    if not re.fullmatch(r"\s*[0-9]{1,18}(\s*[xX×,]\s*[0-9]{1,18})*\s*", text):
        raise InputError(
            f"--shape takes factor sizes joined by x, such as 10x10, not {brief(text)}."
        )
    return tuple(map(int, re.findall(r"[0-9]+", text)))
