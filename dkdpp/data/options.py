"""The reader's options, and the columns that they name."""

import codecs
import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from dkdpp.data.text.decoding import normalise
from dkdpp.errors import InputError

FORMATS = ("auto", "baskets", "long", "onehot", "json", "parquet")
SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "pipe": "|", "space": " ", "none": "\n"}
_FORMAT_ALIASES = {"one-hot": "onehot", "jsonl": "json", "ndjson": "json", "csv": "auto"}
_SEP_ALIASES = {"\\t": "\t", "\\n": "\n", "spaces": " ", "whitespace": " ", "\\s+": " "}

AS_BASKETS = "If each row really is a subset, pass --format baskets"
NAME_COLUMNS = "name its columns with --group and --item (group= and item= in Python)"


@dataclass(frozen=True)
class Options:
    """The keywords of `read_subsets`, checked."""

    format: str = "auto"
    sep: str | None = None
    encoding: str | None = None
    group: Hashable | None = None
    item: Hashable | None = None
    keep_empty: bool = False

    @property
    def long(self) -> bool:
        """Whether the data are a long table."""
        return self.group is not None and self.item is not None

    @property
    def named(self) -> list[Hashable]:
        """The columns that were named."""
        return [column for column in (self.group, self.item) if column is not None]

    @property
    def by_number(self) -> bool:
        """Whether every column is given by its number, so that there may be no header."""
        return all(column_number(name) is not None for name in self.named)


def check_options(
    format: str,
    sep: str | None,
    encoding: str | None,
    group: Hashable | None,
    item: Hashable | None,
    keep_empty: bool,
) -> Options:
    """The options in their one spelling, or an InputError."""
    form = _FORMAT_ALIASES.get(str(format).lower(), str(format).lower())
    if form not in FORMATS:
        raise InputError(f"Unknown format {format!r}. Choose from {', '.join(FORMATS)}.")
    if sep is not None:
        mark = (SEPARATORS | _SEP_ALIASES).get(str(sep).lower(), str(sep))
        mark = mark.strip(" ") or mark[:1]
        if len(mark) != 1 or not mark.isascii() or mark in '"\r\0':
            raise InputError(
                f"{sep!r} cannot be the separator. Give one ASCII character other than a quote, "
                f"or one of {', '.join(SEPARATORS)}."
            )
        sep = mark
    if encoding is not None:
        try:
            b"\0\0\0\0".decode(encoding)
            encoding = codecs.lookup(encoding).name.removesuffix("-sig")
        except (LookupError, TypeError, ValueError):
            raise InputError(
                f"Unknown encoding {encoding!r}. Give a name such as utf-8, cp1252 or gbk."
            ) from None
    if not isinstance(group, Hashable) or not isinstance(item, Hashable):
        raise InputError("--group and --item each name one column.")
    options = Options(form, sep, encoding, group, item, bool(keep_empty))
    if options.long and group == item:
        raise InputError(f"--group and --item both name {group!r}. Give two different columns.")
    if form == "long" and not options.long:
        raise InputError(f"To read a long table, {NAME_COLUMNS}.")
    if (form == "onehot" and item is not None) or (form == "baskets" and options.long):
        raise InputError(f"--item does not go with --format {form} here. Leave one of them out.")
    return options


def match_column(names: Sequence[Hashable], wanted: Hashable) -> list[int]:
    """The columns of this name, or else of this name but for case, spaces and punctuation."""
    exact = [column for column, name in enumerate(names) if name == wanted]
    loose = loosen(str(wanted))
    return exact or [c for c, name in enumerate(names) if loose and loosen(str(name)) == loose]


def column_number(wanted: Hashable) -> int | None:
    """The column, counted from 0, if `wanted` is a number counted from 1."""
    return int(str(wanted)) - 1 if re.fullmatch(r"[1-9]\d{0,5}", str(wanted)) else None


def find_columns(
    names: Sequence[Hashable], options: Options, where: str
) -> tuple[int | None, int | None]:
    """The numbers of the group and item columns, each None if it was not named."""
    found: list[int | None] = []
    for flag, wanted in ("--group", options.group), ("--item", options.item):
        matches = [] if wanted is None else match_column(names, wanted)
        number = column_number(wanted)
        if len(matches) > 1:
            raise InputError(
                f"{where} has {len(matches)} columns named {wanted!r}. "
                f"Give {flag} the number of one, such as {matches[0] + 1}."
            )
        if wanted is not None and not matches and (number is None or number >= len(names)):
            raise InputError(
                f"{where} has no column {wanted!r} for {flag}. Its columns are {listed(names)}."
            )
        found.append(matches[0] if matches else number)
    if options.long and found[0] == found[1]:
        raise InputError(f"--group and --item name the same column of {where}. Give two.")
    return found[0], found[1]


def loosen(name: str) -> str:
    """A column's name without case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", normalise(name).casefold())


def listed(names: Sequence[Hashable]) -> str:
    """The first few names, for a message."""
    shown = [repr(str(name)[:40]) for name in names[:12]]
    return ", ".join(shown) + (", ..." if len(names) > 12 else "")
