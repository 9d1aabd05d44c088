"""The methods of `segment` and their options. The command line reads this, so it stays light."""

import math
from collections.abc import Mapping
from dataclasses import fields
from numbers import Real
from typing import Any, NamedTuple

from streamcp.errors import UsageError
from streamcp.settings import MAX_ORDER, Settings

_MCP2 = ("mcp2-bh", "mcp2-wright")
_SCANNING = (*_MCP2, "lrsm")
METHODS = ("auto", *_SCANNING, "wbs")


class Option(NamedTuple):
    """An option that isn't one of the detector's settings. `allowed` is a range or the choices."""

    name: str
    type: type
    help: str
    methods: tuple[str, ...]
    default: Any
    allowed: tuple[Any, ...]


OPTIONS = (
    Option(
        name="alpha",
        type=float,
        help="the significance level after adjustment for the number of tests",
        methods=("auto", *_MCP2),
        default=0.05,
        allowed=(1e-300, 0.5),
    ),
    Option(
        name="scan_order",
        type=int,
        help="the order of the scan's autoregressions (default: 4)",
        methods=_SCANNING,
        default=4,
        allowed=(0, MAX_ORDER),
    ),
    Option(
        name="order",
        type=str,
        help="the test's order rule: fixed, which is floor(log(shorter side)^v), or bic",
        methods=_MCP2,
        default="fixed",
        allowed=("fixed", "bic"),
    ),
    Option(
        name="order_exponent",
        type=float,
        help="v in the fixed order rule (default: 1.01)",
        methods=_MCP2,
        default=1.01,
        allowed=(1, 2),
    ),
    Option(
        name="mean_shift",
        type=bool,
        help="count a shift in mean as a change",
        methods=_MCP2,
        default=False,
        allowed=(False, True),
    ),
    Option(
        name="intervals",
        type=int,
        help="the most intervals drawn for each split; 1 is binary segmentation (default: 5000)",
        methods=("wbs",),
        default=5000,
        allowed=(1, 1_000_000),
    ),
    Option(
        name="scales",
        type=int,
        help="how many of the finest wavelet scales to use (default: floor(2.25 log log n))",
        methods=("wbs",),
        default=None,
        allowed=(1, 10),
    ),
    Option(
        name="seed",
        type=int,
        help="the seed of the random intervals (default: 0)",
        methods=("wbs",),
        default=0,
        allowed=(0, 2**64 - 1),
    ),
)


def split_options(method: str, options: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Check a call. Returns the method's own options, and the detector's settings among the rest.

    What is None counts as not given. A published method's options are filled with defaults.
    """
    if method not in METHODS:
        raise UsageError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
    given = {name: value for name, value in options.items() if value is not None}
    offered = [option for option in OPTIONS if method in option.methods]
    names = [*(option.name for option in offered), *_settings_of(method)]
    if unknown := [name for name in given if name not in names]:
        raise UsageError(f"{method} has no option {unknown[0]!r}; it takes {', '.join(names)}")
    own = {} if method == "auto" else {option.name: option.default for option in offered}
    own |= {o.name: _checked(o, given.pop(o.name)) for o in offered if o.name in given}
    return own, given


def _settings_of(method: str) -> list[str]:
    if method == "auto":
        return [field.name for field in fields(Settings)]
    return [*(["window"] if method in _SCANNING else []), "max_order", "rate", "every", "fill"]


def _checked(option: Option, value: Any) -> Any:
    if option.type in (str, bool):
        if value in option.allowed:
            return option.type(value)
        expected = " or ".join(map(repr, option.allowed))
    else:
        low, high = option.allowed
        number: Any = value if isinstance(value, Real) and not isinstance(value, bool) else math.nan
        if low <= number <= high and option.type(number) == number:
            return option.type(number)
        expected = f"a {'whole ' * (option.type is int)}number from {low:,} to {high:,}"
    raise UsageError(f"{option.name} must be {expected}, not {value!r}")
