"""A detector's settings, declared once for Python, the command line and TOML alike."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import timedelta
from numbers import Real
from typing import Any, Self, cast

from streamcp.declaring import Option, check, checked, option, options_of, zone
from streamcp.errors import UsageError

EFFECTS = ("level", "variance", "spectrum")  # the kinds that every change gives a size for
DEFAULT_KINDS = (*EFFECTS, "trend", "rhythm")
KINDS = (*DEFAULT_KINDS, "spike")
FILLS = ("hold", "zero", "missing")
MAX_ORDER = 32
MIN_WINDOW, DEFAULT_WINDOW, MAX_WINDOW = 16, 1024, 100_000
DEFAULT_BUDGET, MIN_BUDGET = 100_000, 100
DEFAULT_MIN_EFFECT = {"level": 0.25, "variance": 1.15, "spectrum": 0.15}

_DAY = 86_400
_UNITS = {"us": 1e-6, "ms": 1e-3, "s": 1, "m": 60, "min": 60, "h": 3600, "d": _DAY}
_UNITS |= {"w": 7 * _DAY, "y": 365 * _DAY}

Duration = str | float | timedelta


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
    is_number = isinstance(length, Real) and not isinstance(length, bool)
    if not is_number or not 1e-9 <= length <= 9e9:
        raise UsageError(
            f"{name} must be a positive duration such as '5s' or '30d' "
            f"(units: {', '.join(_UNITS)}), not {duration!r}"
        )
    return float(length)


def _is_numpy_duration(value: Any) -> bool:
    return getattr(getattr(value, "dtype", None), "kind", "") == "m"


def _budget(name: str, value: Any) -> Any:
    if isinstance(value, timedelta) or _is_numpy_duration(value):
        value = f"{seconds(name, value)}s"
    if isinstance(value, str):
        try:
            value = float(value.replace(",", ""))
        except ValueError:
            seconds(f"{name}, unless it is a number of samples,", value)
            return str(value)
    count = Option(kind=int, least=MIN_BUDGET, most=10**18)
    return check(f"{name}, unless it is a duration,", value, count)


def _kinds(name: str, value: Any) -> tuple[str, ...]:
    if isinstance(value, str):
        value = value.replace(",", " ").split()
    asked = list(value) if isinstance(value, Iterable) else []
    if not asked or any(kind not in KINDS for kind in asked):
        raise UsageError(f"{name} must be one or more of {', '.join(KINDS)}, not {value!r}")
    return tuple(kind for kind in KINDS if kind in asked)


def _min_effect(name: str, value: Any) -> dict[str, float]:
    sizes: Any = value
    if isinstance(value, Real):
        sizes = dict.fromkeys(DEFAULT_MIN_EFFECT, value) | {"variance": max(sizes, 1)}
    if not isinstance(sizes, Mapping) or any(kind not in DEFAULT_MIN_EFFECT for kind in sizes):
        raise UsageError(
            f"{name} must be a number, or a number for any of {', '.join(DEFAULT_MIN_EFFECT)} "
            f"such as {{'level': 2}}, not {value!r}"
        )
    return DEFAULT_MIN_EFFECT | {
        kind: check(f"{name} for {kind}", size, Option(kind=float, least=int(kind == "variance")))
        for kind, size in sizes.items()
    }


def _counter(name: str, value: Any) -> bool | str:
    spellings = {"auto": "auto", "true": True, "yes": True, "false": False, "no": False}
    if (spelling := str(value).lower()) not in spellings:
        raise UsageError(f"{name} must be auto, true or false, not {value!r}")
    return cast(bool | str, spellings[spelling])


def _effect_sizes(text: str) -> float | dict[str, float]:
    try:
        if "=" not in text:
            return float(text)
        pairs = (pair.split("=") for pair in text.split(","))
        return {kind.strip(): float(size) for kind, size in pairs}
    except ValueError:
        raise UsageError(
            f"give a number or a list such as level=2,variance=1.5, not {text!r}"
        ) from None


@dataclass(frozen=True)
class Settings:
    """Checked settings in plain form. Make them with `Settings.of`; `Detector` explains each."""

    false_alarm_every: int | str | None = option(
        None,
        "N",
        "at most one false alarm a stream in this many samples, or in a duration such as 30d "
        f"(default: {DEFAULT_BUDGET:,} samples, or a day if that is longer)",
        read=_budget,
    )
    window: int | None = option(
        None,
        "H",
        f"the largest scan radius, in samples (default: {DEFAULT_WINDOW:,})",
        least=MIN_WINDOW,
        most=MAX_WINDOW,
    )
    max_order: int = option(
        8, "P", "the highest autoregressive order (default: 8)", least=0, most=MAX_ORDER
    )
    kinds: tuple[str, ...] = option(
        DEFAULT_KINDS,
        "LIST",
        f"which of {', '.join(KINDS)} count (default: {','.join(DEFAULT_KINDS)})",
        read=_kinds,
        parse=str,
    )
    min_effect: dict[str, float] = option(
        DEFAULT_MIN_EFFECT,
        "KIND=SIZE,...",
        "the least effect worth reporting (default: "
        f"{','.join(f'{kind}={size}' for kind, size in DEFAULT_MIN_EFFECT.items())})",
        read=_min_effect,
        parse=_effect_sizes,
    )
    min_shift: float = option(0.0, "X", "the least shift, in the signal's own units", least=0)
    rate: float | None = option(
        None, "HZ", "samples a second (default: from the times)", least=1e-12
    )
    every: float | None = option(
        None, "DURATION", "put uneven samples on a grid first, such as 5s", read=seconds, parse=str
    )
    fill: str | None = option(
        None, help="what goes in an empty slot of the grid (default: hold)", choices=FILLS
    )
    routines: bool = option(
        True, help="whether what recurs comes to count as normal (default: it does)"
    )
    time_zone: str | None = option(
        None,
        "ZONE",
        "the zone whose clock days and weeks follow (default: UTC)",
        read=zone,
        parse=str,
    )
    counter: bool | str = option(
        "auto",
        "{auto,true,false}",
        "whether the signal is a running total, whose rate is watched (default: auto)",
        read=_counter,
        parse=str,
    )
    wraps_at: float | None = option(
        None, "X", "the value at which readings go round, such as 360", least=1e-12
    )
    # A new setting goes last: positional calls and pickles follow this order.

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        """Check settings given by name. One that is None or absent takes its default."""
        values = checked(cls, given, "setting")
        if "every" in values:
            values.setdefault("fill", "hold")
        elif "fill" in values:
            raise UsageError("fill says what goes in an empty slot of the grid, so it needs every")
        if values.get("counter") is True and "wraps_at" in values:
            del values["wraps_at"]  # a counter's rollovers need no telling
        return cls(**values)

    def to_dict(self) -> dict[str, Any]:
        """JSON-ready keywords for `Detector` or `Settings.of`."""
        return vars(self) | {"kinds": list(self.kinds), "min_effect": dict(self.min_effect)}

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

    def __getstate__(self) -> list[Any]:
        return list(vars(self).values())

    def __setstate__(self, values: list[Any]) -> None:
        """A pickle from before a setting was added gets that setting's default."""
        given = dict(zip(options_of(Settings), values, strict=False))
        if "routines" not in given and given["kinds"] == EFFECTS:
            del given["kinds"]  # those were all the kinds there were
        Settings.__init__(self, **given)
