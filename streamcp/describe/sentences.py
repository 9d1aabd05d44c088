"""Sentences for a change of level, noise or spectrum."""

import math
from collections.abc import Mapping, Sequence

from streamcp.change import Regime
from streamcp.describe.figures import duration, rounded, times, told_apart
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

    def clause(kind: str) -> str:
        if kind == "level":
            return _level(before.mean, after.mean)
        if kind == "variance":
            return _noise(effect.get("variance", 1.0), before, after, "spectrum" in kinds)
        return _spectrum(before, after)

    *firsts, last = [clause(kind) for kind in kinds] or ["the signal's behaviour changed"]
    sentence = f"{', '.join(firsts)} and {last}" if firsts else last
    return f"{sentence[0].upper()}{sentence[1:]}."


def pattern_resized(ratio: float) -> str:
    return f"The repeating pattern became {times(ratio)} {'stronger' if ratio > 1 else 'weaker'}."


def pattern_reshaped(before: Regime, after: Regime) -> str:
    if _peak_moved(before, after):
        return f"The main oscillation moved from {pitch(before)} to {pitch(after)}."
    return "The shape of the repeating pattern changed."


def share_moved(before: Regime, after: Regime) -> str:
    """For a signal that takes two values, whose spread only follows from its mean."""
    return f"On average, {_level(before.mean, after.mean)}."


def _level(before: float, after: float) -> str:
    old, new = told_apart(before, after)
    return f"the level {'rose' if after > before else 'fell'} from {old} to {new}"


def _noise(ratio: float, before: Regime, after: Regime, reshaped: bool) -> str:
    # A signal can become easier or harder to predict without any change in its spread.
    visible = (after.std > before.std * ratio ** (0.5 * reshaped)) == (ratio > 1)
    subject = "noise" if visible else "the unpredictable part"
    return f"{subject} {'rose' if ratio > 1 else 'fell'} {times(ratio)}"


def _peak_moved(before: Regime, after: Regime) -> bool:
    old, new = before.peak_frequency, after.peak_frequency
    return bool(old and new and abs(math.log(new / old)) > 0.08)


def _spectrum(before: Regime, after: Regime) -> str:
    old, new = before.peak_frequency, after.peak_frequency
    if _peak_moved(before, after):
        return f"the main oscillation moved from {pitch(before)} to {pitch(after)}"
    if new and not old:
        return f"an oscillation appeared at {pitch(after)}"
    if old and not new:
        return f"the oscillation at {pitch(before)} faded"
    smoothing = lag_one_correlation(after.ar) - lag_one_correlation(before.ar)
    if abs(smoothing) > 0.1:
        return f"the signal became {'smoother' if smoothing > 0 else 'more jagged'}"
    return "the mix of fast and slow movement changed"


def pitch(regime: Regime) -> str:
    hertz = regime.peak_hz
    if hertz is None:
        return f"one cycle in {rounded(1 / (regime.peak_frequency or 1), 2)} samples"
    if hertz >= 0.1:
        return f"{rounded(hertz, 2)} Hz"
    return f"one cycle in {duration(1 / hertz)}"
