"""The detector's settings as flags."""

import argparse
from dataclasses import fields
from typing import Any

from streamcp.settings import DEFAULT_MIN_EFFECT, FILLS, Settings


def add_setting_flags(parser: argparse.ArgumentParser) -> None:
    least = ",".join(f"{kind}={size}" for kind, size in DEFAULT_MIN_EFFECT.items())
    flag = parser.add_argument_group("detector settings").add_argument
    flag(
        "--false-alarm-every",
        metavar="N",
        help="at most one false alarm a stream in this many samples, or in a duration such as 30d "
        "(default: 100,000 samples, or a day if that is longer)",
    )
    flag("--window", type=int, metavar="H", help="the scan radius in samples (default: automatic)")
    flag("--max-order", type=int, metavar="P", help="the highest autoregressive order (default: 8)")
    flag("--kinds", metavar="LIST", help="which of level,variance,spectrum count (default: all)")
    flag(
        "--min-effect",
        type=effect_sizes,
        metavar="KIND=SIZE,...",
        help=f"the least effect worth reporting (default: {least})",
    )
    flag("--min-shift", type=float, metavar="X", help="the least shift, in the signal's own units")
    flag("--rate", type=float, metavar="HZ", help="samples a second (default: from the times)")
    flag("--every", metavar="DURATION", help="put uneven samples on a grid first, such as 5s")
    flag("--fill", choices=FILLS, help="what goes in an empty slot of the grid (default: hold)")


def given_settings(args: argparse.Namespace) -> dict[str, Any]:
    """The settings that the user gave, as checked keywords for `Detector`."""
    flags = {field.name: getattr(args, field.name, None) for field in fields(Settings)}
    given = {name: value for name, value in flags.items() if value is not None}
    Settings.of(given)
    return given


def effect_sizes(text: str) -> float | dict[str, float]:
    try:
        if "=" not in text:
            return float(text)
        pairs = (pair.split("=") for pair in text.split(","))
        return {kind.strip(): float(size) for kind, size in pairs}
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"give a number or a list such as level=2,variance=1.5, not {text!r}"
        ) from None
