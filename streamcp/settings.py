"""A detector's settings, checked once for Python, the command line and TOML alike."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from datetime import timedelta
from numbers import Real
from typing import Any, Self

from streamcp.errors import UsageError

KINDS = ("level", "variance", "spectrum")
FILLS = ("hold", "zero", "missing")
MAX_ORDER = 32
MIN_WINDOW, MAX_WINDOW = 16, 100_000
DEFAULT_BUDGET, MIN_BUDGET = 100_000, 100
DEFAULT_MIN_EFFECT = {"level": 0.25, "variance": 1.15, "spectrum": 0.15}

_DAY = 86_400
_UNITS = {"us": 1e-6, "ms": 1e-3, "s": 1, "m": 60, "min": 60, "h": 3600, "d": _DAY}
_UNITS |= {"w": 7 * _DAY, "y": 365 * _DAY}

Duration = str | float | timedelta


@dataclass(frozen=True, slots=True)
class Settings:
    """Checked settings in plain form. Make them with `Settings.of`; `Detector` explains each."""

    false_alarm_every: int | str | None
    window: int | None
    max_order: int
    kinds: tuple[str, ...]
    min_effect: dict[str, float]
    min_shift: float
    rate: float | None
    every: float | None
    fill: str | None

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        """Check settings given by name. One that is None or absent takes its default."""
        if unknown := [name for name in given if name not in _NAMES]:
            raise UsageError(f"{unknown[0]!r} is not a setting; use {', '.join(_NAMES)}")
        window, order, shift, rate, every = map(
            given.get, ("window", "max_order", "min_shift", "rate", "every")
        )
        return cls(
            false_alarm_every=_budget(given.get("false_alarm_every")),
            window=None if window is None else _whole("window", window, MIN_WINDOW, MAX_WINDOW),
            max_order=8 if order is None else _whole("max_order", order, 0, MAX_ORDER),
            kinds=_kinds(given.get("kinds")),
            min_effect=_min_effect(given.get("min_effect")),
            min_shift=0.0 if shift is None else _at_least("min_shift", shift, 0),
            rate=None if rate is None else _at_least("rate", rate, 1e-12),
            every=None if every is None else seconds("every", every),
            fill=_fill(given.get("fill"), every),
        )

    def to_dict(self) -> dict[str, Any]:
        """JSON-ready keywords for `Detector` or `Settings.of`."""
        return {name: getattr(self, name) for name in _NAMES} | {
            "kinds": list(self.kinds),
            "min_effect": dict(self.min_effect),
        }

    def budget(self, rate: float | None) -> int:
        """The false-alarm budget in samples, at a rate that may be unknown."""
        asked = self.false_alarm_every
        if isinstance(asked, int):
            return asked
        if rate is None:
            return DEFAULT_BUDGET
        if asked is None:
            return max(DEFAULT_BUDGET, round(_DAY * rate))
        return max(MIN_BUDGET, round(seconds("false_alarm_every", asked) * rate))


_NAMES = [field.name for field in fields(Settings)]


def seconds(name: str, duration: Any) -> float:
    """The length of a duration such as "5s", a timedelta or a number of seconds.

    >>> seconds("every", "1.5h")
    5400.0
    """
    length = duration.total_seconds() if isinstance(duration, timedelta) else duration
    if _is_numpy_duration(duration):
        length = float(duration / duration.dtype.type(1, "s"))
    if isinstance(duration, str):
        parts = re.fullmatch(r"\s*(\d+\.?\d*(?:e[-+]?\d+)?|\.\d+)\s*([a-z]*)\s*", duration)
        length = parts and float(parts[1]) * _UNITS.get(parts[2] or "s", math.nan)
    if not _is_number(length) or not 1e-9 <= length <= 9e9:
        raise UsageError(
            f"{name} must be a positive duration such as '5s' or '30d' "
            f"(units: {', '.join(_UNITS)}), not {duration!r}"
        )
    return float(length)


def _is_numpy_duration(value: Any) -> bool:
    return getattr(getattr(value, "dtype", None), "kind", "") == "m"


def _is_number(value: Any) -> bool:
    real = isinstance(value, Real) and not isinstance(value, bool)
    return real and bool(abs(value) < math.inf)


def _whole(name: str, value: Any, low: int, high: int) -> int:
    if not _is_number(value) or value != int(value) or not low <= value <= high:
        raise UsageError(f"{name} must be a whole number from {low:,} to {high:,}, not {value!r}")
    return int(value)


def _at_least(name: str, value: Any, low: float) -> float:
    if not _is_number(value) or value < low:
        raise UsageError(f"{name} must be a number of at least {low:g}, not {value!r}")
    return float(value)


def _budget(value: Any) -> int | str | None:
    if value is None:
        return None
    if isinstance(value, timedelta) or _is_numpy_duration(value):
        value = f"{seconds('false_alarm_every', value)}s"
    if isinstance(value, str):
        try:
            value = float(value.replace(",", ""))
        except ValueError:
            seconds("false_alarm_every, unless it is a number of samples,", value)
            return str(value)
    return _whole("false_alarm_every, unless it is a duration,", value, MIN_BUDGET, 10**18)


def _kinds(value: Any) -> tuple[str, ...]:
    if value is None:
        return KINDS
    if isinstance(value, str):
        value = value.replace(",", " ").split()
    asked = list(value) if isinstance(value, Iterable) else []
    if not asked or any(kind not in KINDS for kind in asked):
        raise UsageError(f"kinds must be one or more of {', '.join(KINDS)}, not {value!r}")
    return tuple(kind for kind in KINDS if kind in asked)


def _min_effect(value: Any) -> dict[str, float]:
    if value is None:
        value = {}
    elif _is_number(value):
        value = dict.fromkeys(KINDS, value) | {"variance": max(value, 1)}
    if not isinstance(value, Mapping) or any(kind not in KINDS for kind in value):
        raise UsageError(
            f"min_effect must be a number, or a number for any of {', '.join(KINDS)} "
            f"such as {{'level': 2}}, not {value!r}"
        )
    return {
        kind: _at_least(f"min_effect for {kind}", least, 1 if kind == "variance" else 0)
        for kind, least in {**DEFAULT_MIN_EFFECT, **value}.items()
    }


def _fill(value: Any, every: Any) -> str | None:
    if value is None:
        return None if every is None else "hold"
    if value not in FILLS:
        raise UsageError(f"fill must be one of {', '.join(FILLS)}, not {value!r}")
    if every is None:
        raise UsageError("fill says what goes in an empty slot of the grid, so it needs every")
    return str(value)
