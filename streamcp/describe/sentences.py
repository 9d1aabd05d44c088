"""One plain sentence for a change."""

import math
from collections.abc import Mapping, Sequence

from streamcp.change import Regime
from streamcp.describe.spectrum import lag_one_correlation


def summarise(
    kinds: Sequence[str], effect: Mapping[str, float], before: Regime, after: Regime
) -> str:
    """Say what changed, strongest first."""
    if after.std < 1e-9 * before.std:
        return f"The signal stuck at {after.mean:.6g}."
    if before.std < 1e-9 * after.std:
        around = f" around {after.mean:.6g}" if "level" in kinds[:1] else ""
        return f"The signal began to vary{around} after holding at {before.mean:.6g}."
    clauses = {
        "level": _level(before.mean, after.mean),
        "variance": _noise(effect.get("variance", 1.0), before, after, "spectrum" in kinds),
        "spectrum": _spectrum(before, after),
    }
    *firsts, last = [clauses[kind] for kind in kinds] or ["the signal's behaviour changed"]
    sentence = f"{', '.join(firsts)} and {last}" if firsts else last
    return f"{sentence[0].upper()}{sentence[1:]}."


def routine_known(period: int, rate: float | None) -> str:
    pace = _pace(period, rate)
    return f"Changes that recur every {pace} now count as its routine, and are not reported."


def routine_stopped(period: int, rate: float | None, before: Regime, now: Regime) -> str:
    # A fast cycle is known only by a multiple of its period.
    if period <= 100 and before.peak_frequency and not now.peak_frequency:
        what = f"The oscillation at {_pitch(before)} stopped"
    else:
        what = f"A routine that recurred every {_pace(period, rate)} stopped"
    return f"{what}, with the level at {now.mean:.4g}."


def pattern_resized(ratio: float) -> str:
    return f"The repeating pattern became {_times(ratio)} {'stronger' if ratio > 1 else 'weaker'}."


def pattern_reshaped(before: Regime, after: Regime) -> str:
    if _peak_moved(before, after):
        return f"The main oscillation moved from {_pitch(before)} to {_pitch(after)}."
    return "The shape of the repeating pattern changed."


def share_moved(before: Regime, after: Regime) -> str:
    """For a signal that takes two values, whose spread only follows from its mean."""
    return f"On average, {_level(before.mean, after.mean)}."


def _pace(period: int, rate: float | None) -> str:
    return _duration(period / rate) if rate else f"{_rounded(period, 2)} samples"


def _level(before: float, after: float) -> str:
    old, new = _told_apart(before, after)
    return f"the level {'rose' if after > before else 'fell'} from {old} to {new}"


def _times(ratio: float) -> str:
    factor = max(ratio, 1 / max(ratio, 1e-300))
    return "over 1,000x" if factor > 1000 else f"{factor:.{int(factor < 10)}f}x"


def _noise(ratio: float, before: Regime, after: Regime, reshaped: bool) -> str:
    # A signal can become easier or harder to predict without any change in its spread.
    visible = (after.std > before.std * ratio ** (0.5 * reshaped)) == (ratio > 1)
    subject = "noise" if visible else "the unpredictable part"
    return f"{subject} {'rose' if ratio > 1 else 'fell'} {_times(ratio)}"


def _peak_moved(before: Regime, after: Regime) -> bool:
    old, new = before.peak_frequency, after.peak_frequency
    return bool(old and new and abs(math.log(new / old)) > 0.08)


def _spectrum(before: Regime, after: Regime) -> str:
    old, new = before.peak_frequency, after.peak_frequency
    if _peak_moved(before, after):
        return f"the main oscillation moved from {_pitch(before)} to {_pitch(after)}"
    if new and not old:
        return f"an oscillation appeared at {_pitch(after)}"
    if old and not new:
        return f"the oscillation at {_pitch(before)} faded"
    smoothing = lag_one_correlation(after.ar) - lag_one_correlation(before.ar)
    if abs(smoothing) > 0.1:
        return f"the signal became {'smoother' if smoothing > 0 else 'more jagged'}"
    return "the mix of fast and slow movement changed"


def _pitch(regime: Regime) -> str:
    hertz = regime.peak_hz
    if hertz is None:
        return f"one cycle in {_rounded(1 / (regime.peak_frequency or 1), 2)} samples"
    if hertz >= 0.1:
        return f"{_rounded(hertz, 2)} Hz"
    return f"one cycle in {_duration(1 / hertz)}"


def _duration(seconds: float) -> str:
    units = (("days", 86_400), ("h", 3600), ("min", 60))
    name, length = next((unit for unit in units if seconds >= 2 * unit[1]), ("s", 1))
    return f"{_rounded(seconds / length, 2)} {name}"


def _told_apart(first: float, second: float) -> tuple[str, str]:
    """Both numbers with the digits that show their difference to two figures."""
    gap = abs(second - first) or abs(first) or 1.0
    places = 1 - math.floor(math.log10(gap))
    largest = max(abs(first), abs(second))
    if -9 < places < 7 and largest < 1e15:
        old, new = (f"{round(x, max(places, 0)) + 0:,.{max(places, 0)}f}" for x in (first, second))
        return old, new
    digits = min(max(places + math.floor(math.log10(largest)), 1), 16)
    return f"{first:.{digits}e}", f"{second:.{digits}e}"


def _rounded(number: float, figures: int) -> str:
    return f"{number:,.{max(figures - 1 - math.floor(math.log10(number)), 0)}f}"
