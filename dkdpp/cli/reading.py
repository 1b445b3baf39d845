"""The options of every command that reads data. They pass straight to `read_subsets`."""

from typing import Annotated

from typer import Argument, Option

_PANEL = "Reading data"

Data = Annotated[
    list[str],
    Argument(
        metavar="DATA...",
        help="Files, folders, globs or URLs, or a store written by `dkdpp prepare`.",
        show_default=False,
    ),
]
Format = Annotated[
    str,
    Option(
        "--format",
        metavar="FORM",
        help="auto, baskets (a subset a line), long, onehot, item:value, json or parquet.",
        rich_help_panel=_PANEL,
    ),
]
Sep = Annotated[
    str | None,
    Option(
        "--sep",
        metavar="SEP",
        help="The separator: a character, ::, or comma, semicolon, tab, pipe, space or none. "
        "By default it is found from the content.",
        rich_help_panel=_PANEL,
    ),
]
Encoding = Annotated[
    str | None,
    Option(
        "--encoding",
        metavar="NAME",
        help="The text encoding, such as cp1251. Unicode needs none.",
        rich_help_panel=_PANEL,
    ),
]
Group = Annotated[
    list[str] | None,
    Option(
        "--group",
        metavar="COLUMN",
        help="The column that says which subset a row belongs to, by name or by number from 1. "
        "Repeat it for a key of several columns.",
        rich_help_panel=_PANEL,
    ),
]
Item = Annotated[
    str | None,
    Option(
        "--item",
        metavar="COLUMN",
        help="The column that holds the item or, without --group, a list of items.",
        rich_help_panel=_PANEL,
    ),
]
Name = Annotated[
    str | None,
    Option(
        "--name",
        metavar="COLUMN",
        help="The column of a long table that holds the item's display name.",
        rich_help_panel=_PANEL,
    ),
]
Sheet = Annotated[
    list[str] | None,
    Option(
        "--sheet",
        metavar="SHEET",
        help="The sheet of a workbook, by name or by number from 1. Repeat it for several.",
        rich_help_panel=_PANEL,
    ),
]
KeepEmpty = Annotated[
    bool,
    Option(
        "--keep-empty",
        help="Count blank lines, empty lists and rows of zeros as empty subsets.",
        rich_help_panel=_PANEL,
    ),
]
