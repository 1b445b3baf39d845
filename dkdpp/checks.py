"""Checks of plain arguments, for any layer."""

import math
from numbers import Integral

from dkdpp.errors import InputError


def whole_number(value: object, name: str, least: int = 0, most: float = math.inf) -> int:
    """An integer from `least` to `most`."""
    if isinstance(value, bool) or not isinstance(value, int | Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of {least} or more, not {value!r:.60}.")
    if int(value) > most:
        raise InputError(f"{name} is above the limit of {most:,}. Split the work over calls.")
    return int(value)
