"""Numbers and durations as a sentence gives them."""

import math
from collections.abc import Sequence


def duration(seconds: float) -> str:
    units = (("days", 86_400), ("h", 3600), ("min", 60))
    name, length = next((unit for unit in units if seconds >= 2 * unit[1]), ("s", 1))
    return f"{rounded(seconds / length, 2)} {name}"


def told_apart(first: float, second: float) -> tuple[str, str]:
    """Both numbers with the digits that show their difference to two figures."""
    gap = abs(second - first) or abs(first) or 1.0
    places = 1 - math.floor(math.log10(gap))
    largest = max(abs(first), abs(second))
    if -9 < places < 7 and largest < 1e15:
        form = f"z,.{max(places, 0)}f"
        return format(first, form), format(second, form)
    digits = min(max(places + math.floor(math.log10(largest)), 1), 16)
    return f"{first:.{digits}e}", f"{second:.{digits}e}"


def rounded(number: float, figures: int) -> str:
    power = int(f"{number:.{figures - 1}e}".partition("e")[2])
    return f"{number:,.{max(figures - 1 - power, 0)}f}"


def times(ratio: float) -> str:
    factor = max(ratio, 1 / max(ratio, 1e-300))
    return "over 1,000x" if factor > 1000 else f"{factor:.{int(factor < 10)}f}x"


def span(samples: float, rate: float | None) -> str:
    """A length in the stream's own time units."""
    return duration(samples / rate) if rate else f"{rounded(samples, 2)} samples"


def figure(number: float, figures: int = 2) -> str:
    size = abs(number)
    return rounded(number, figures) if 1e-4 <= size < 1e15 else f"{number:.{figures}g}"


def speeds(slopes: Sequence[float], rate: float | None) -> tuple[list[str], str]:
    """Slopes for each sample as figures in one unit of time, the first in which they reach 1."""
    if not rate:
        return _figures_apart(slopes), "a sample"
    units = (("a second", 1), ("a minute", 60), ("an hour", 3600), ("a day", 86_400))
    largest = max(map(abs, slopes)) * rate
    fitting = (unit for unit in units if largest * unit[1] >= 1 and unit[1] * rate > 0.9)
    name, seconds = next(fitting, units[-1 if rate < 1 else 2])
    return _figures_apart([slope * rate * seconds for slope in slopes]), name


def _figures_apart(numbers: Sequence[float]) -> list[str]:
    attempts = ([figure(number, figures) for number in numbers] for figures in range(2, 9))
    apart = (figures for figures in attempts if len(set(figures)) == len(figures))
    return next(apart, [figure(number) for number in numbers])
