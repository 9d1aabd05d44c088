"""The values in messages: numbers, switches and holes."""

import math
from typing import Any

import numpy as np

from streamcp.block import Floats
from streamcp.errors import InputError

_SWITCHES = {"on": 1.0, "off": 0.0, "true": 1.0, "false": 0.0}
HOLES = frozenset({"", "null", "none", "nan", "na", "n/a", "unavailable", "unknown"})


def number(value: Any) -> float | None:
    """The number that a JSON value or a cell stands for, if any.

    >>> [number(value) for value in ("21.5", "ON", False, None, "idle")]
    [21.5, 1.0, 0.0, None, None]
    """
    if type(value) is str:
        try:
            return None if "_" in value else float(value)
        except ValueError:
            return _SWITCHES.get(value.strip().lower())
    try:
        return float(value)
    except TypeError:
        return None
    except OverflowError:
        return math.inf


def sample(value: Any) -> float:
    """A value that has to be a sample, though it may be a missing one."""
    found = number(value)
    if found is not None:
        return found
    if value is None or (type(value) is str and value.strip().lower() in HOLES):
        return math.nan
    shown = repr(value[:40]) if type(value) is str else "a nested value"
    raise InputError(f"{shown} is not a number")


def samples(values: list[Any]) -> Floats:
    if set(map(type, values)) <= {float, type(None)}:
        return np.array(values, dtype=np.float64)
    return np.array([sample(value) for value in values], dtype=np.float64)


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
