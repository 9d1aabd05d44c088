"""Turn what callers pass into the arrays that the engine takes, and times back again."""

import math
from collections.abc import Iterable, Sized, ValuesView
from datetime import UTC, date, datetime, timedelta
from numbers import Real
from typing import Any, Literal

import numpy as np

from streamcp.block import Floats
from streamcp.change import Time
from streamcp.errors import InputError

# The engine holds every time as seconds. The kind says what to give back.
TimeKind = Literal["zoned", "naive", "whole", "number"]

_EPOCH = datetime(1970, 1, 1)
_ZONED_EPOCH = _EPOCH.replace(tzinfo=UTC)
_NANOSECONDS = np.dtype("datetime64[ns]")
_PER_SECOND = {
    np.dtype(f"datetime64[{unit}]"): per for unit, per in (("s", 1.0), ("us", 1e6), ("ns", 1e6))
}
_NOT_A_TIME = np.datetime64("NaT", "s").view(np.int64)
_FLOAT = np.dtype(np.float64)
_SECOND = np.timedelta64(1, "s")
_TIMES_ALLOWED = "times must be dates, ISO 8601 text or numbers of seconds"


def as_value(value: Any) -> float:
    """One sample as a float, with NaN for a missing one."""
    if isinstance(value, float):
        return float(value)
    if _is_absent(value):
        return math.nan
    if isinstance(value, str | bytes | complex | np.complexfloating) or np.ndim(value) > 0:
        raise InputError(f"a sample must be one real number or None, not {value!r:.60}")
    try:
        return float(value)
    except OverflowError:
        return math.nan
    except (TypeError, ValueError):
        raise InputError(f"a sample must be one real number or None, not {value!r:.60}") from None


def as_values(values: Any) -> Floats:
    """Any sequence or series of samples as a 1-D array, with NaN for the missing ones."""
    array = _as_array(values, "values")
    if array.dtype.kind == "O":
        array = np.array([as_value(value) for value in array.tolist()], float)
    elif array.dtype.kind not in "biuf":
        raise InputError(f"values must be real numbers or None, not {array.dtype.name}")
    if isinstance(values, np.ma.MaskedArray):
        array = np.where(values.mask, np.nan, array)
    return _plain(array)


def as_time(time: Any) -> tuple[float, TimeKind | None]:
    """One time as seconds and its kind, or NaN and None if it is absent."""
    if type(time) is float:
        return (time, "number") if math.isfinite(time) else (math.nan, None)
    if type(time) is np.datetime64 and time.dtype == _NANOSECONDS and not np.isnat(time):
        return time.item() // 1000 / 1e6, "naive"
    if _is_absent(time) or (not isinstance(time, np.ndarray) and time != time):
        return math.nan, None
    if isinstance(time, str):
        try:
            time = datetime.fromisoformat(time)
        except ValueError:
            raise InputError(f"{_TIMES_ALLOWED}, not {time!r:.60}") from None
    if isinstance(time, datetime):
        if time.tzinfo:
            return (time - _ZONED_EPOCH).total_seconds(), "zoned"
        return (time - _EPOCH).total_seconds(), "naive"
    if isinstance(time, date):
        return (time - _EPOCH.date()).total_seconds(), "naive"
    if isinstance(time, timedelta):
        return time.total_seconds(), "number"
    if isinstance(time, np.datetime64 | np.timedelta64):
        seconds, kind = as_times(np.array([time]), 1)
        return float(seconds[0]), kind
    if isinstance(time, int | np.integer):
        return float(time), "whole"
    if isinstance(time, Real):
        return as_time(float(time))
    raise InputError(f"{_TIMES_ALLOWED}, not {time!r:.60}")


def as_times(times: Any, count: int) -> tuple[Floats, TimeKind | None]:
    """`count` times as seconds and their kind, which is None if all are absent."""
    column_type = getattr(times, "dtype", None)
    zoned = getattr(column_type, "time_zone", None) or getattr(column_type, "tz", None)
    if getattr(column_type, "tz", None):  # pandas would hand over one object for each
        times = getattr(times, "dt", times).tz_convert(None)
    array = _as_array(times, "times")
    if len(array) != count:
        raise InputError(f"there are {count:,} values but {len(array):,} times")
    kind: TimeKind | None
    if array.dtype == _NANOSECONDS and array.strides == (0,) and count:  # one time for all
        second, kind = as_time(array[0])
        return np.full(count, second), kind
    if array.dtype.kind == "M":
        # To the microsecond, as a datetime would be, so that both give the same seconds.
        array = array if array.dtype in _PER_SECOND else array.astype("datetime64[us]")
        counts = array.view(np.int64)
        ticks = counts // 1000 if array.dtype == _NANOSECONDS else counts
        per_second = _PER_SECOND[array.dtype]
        seconds = ticks.astype(float) if per_second == 1 else ticks / per_second
        kind = "zoned" if zoned else "naive"
        if count and counts.min() > _NOT_A_TIME:
            return _plain(seconds), kind
        seconds[counts == _NOT_A_TIME] = np.nan
    elif array.dtype.kind == "m":
        seconds, kind = array / _SECOND, "number"
    elif array.dtype.kind in "iu":
        seconds, kind = array, "whole"
    elif array.dtype.kind == "f":
        seconds, kind = np.where(np.isfinite(array), array, np.nan), "number"
    else:
        pairs = [as_time(time) for time in array.tolist()]
        seconds, kind = np.array([second for second, _ in pairs]), None
        for other in {other for _, other in pairs}:
            kind = joint_kind(kind, other)
    return _plain(seconds), None if np.isnan(seconds).all() else kind


def joint_kind(known: TimeKind | None, new: TimeKind | None) -> TimeKind | None:
    """The kind of a stream that has had times of both kinds."""
    if known is None or new is None or known == new:
        return known or new
    if {known, new} == {"zoned", "naive"}:
        return "zoned"
    if {known, new} == {"whole", "number"}:
        return "number"
    raise InputError("a stream's times must be all dates or all numbers, not some of each")


def time_of(seconds: float, kind: TimeKind | None) -> Time:
    """Undo `as_time`. A date with a zone comes back in UTC."""
    if kind is None or math.isnan(seconds):
        return None
    if kind in ("number", "whole"):
        return int(seconds) if kind == "whole" else float(seconds)
    try:
        return (_ZONED_EPOCH if kind == "zoned" else _EPOCH) + timedelta(0, seconds)
    except OverflowError:
        return None


def _is_absent(item: Any) -> bool:
    return item is None or type(item).__name__ in ("NAType", "NaTType", "MaskedConstant")


def _as_array(items: Any, name: str) -> np.ndarray[Any, Any]:
    if isinstance(items, ValuesView) or (
        isinstance(items, Iterable) and not isinstance(items, Sized)
    ):
        items = list(items)
    try:
        array = np.asarray(items)
    except ValueError:
        raise InputError(f"{name} must be a flat, 1-D sequence, not a nested one") from None
    if array.ndim != 1:
        raise InputError(
            f"{name} must be a 1-D sequence, not of shape {array.shape}; "
            "give each column its own detector, and a single sample to update()"
        )
    return array


def _plain(array: np.ndarray[Any, Any]) -> Floats:
    """The one kind of array that the kernel is compiled for."""
    if type(array) is np.ndarray and array.dtype == _FLOAT and array.flags.carray:
        return array
    return np.array(array, _FLOAT, order="C")
