"""The values in messages: numbers, switches and holes."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from streamcp.block import Floats
from streamcp.errors import InputError
from streamcp.formats.vocabulary.numbers import MISSING, number

_NUMBERS = frozenset({float, int, type(None)})


def sample(value: Any) -> float:
    """A value that has to be a sample, though it may be a missing one."""
    if (found := number(value)) is not None:
        return found
    if value is None or (type(value) is str and value.strip().lower() in MISSING):
        return math.nan
    shown = repr(value[:40]) if type(value) is str else "a nested value"
    raise InputError(f"{shown} is not a number")


def samples(
    cells: Sequence[Any], strict: bool = True, read: Callable[[Any], float | None] = number
) -> Floats | None:
    """A word among numbers is a missing sample. Words alone are None, or an error if `strict`."""
    try:
        if _NUMBERS.issuperset(map(type, cells)):
            return np.fromiter(cells, float, len(cells))
    except OverflowError:
        pass
    run = list(map(read, cells))
    if run.count(None) < len(run):
        return np.array(run, float)
    return np.array(list(map(sample, cells))) if strict else None


def rate_of(value: Any) -> float | None:
    if value is None:
        return None
    rate = number(value)
    if rate is None or not 1e-9 <= rate <= 1e12:
        raise InputError("rate must be a positive number of samples a second")
    return rate


def index_of(value: Any) -> int | None:
    if value is None:
        return None
    index = number(value)
    if index is None or not 0 <= index <= 2**53 or index % 1:
        raise InputError("first_index must be a whole number from 0 to 2**53")
    return int(index)


def name_of(value: Any) -> str:
    if type(value) is str:
        return value
    if value is None:
        return ""
    if type(value) is not int:
        raise InputError("stream must be a name")
    return str(value)
