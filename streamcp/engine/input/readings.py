"""From what a sensor says to what is watched: a counter's rate, an unwound angle, and each
reading once where the sensor is read faster than it updates."""

import math

import numpy as np

from streamcp.engine.kernels import hot, lean
from streamcp.engine.records import REVIEW, Record
from streamcp.engine.tuning import AFRESH, HASTY


@hot
def unwind(reading: Record, value: float) -> float:
    """An angle, moved by whole turns to the nearest place to the last."""
    if not (reading.wraps_at > 0 and math.isfinite(value)):
        return value
    turns = 0.0 if math.isnan(reading.given) else (reading.unwound - value) / reading.wraps_at
    reading.given, reading.unwound = value, value + reading.wraps_at * np.rint(turns)
    return float(reading.unwound)


@hot
def read(s: Record, value: float) -> float:
    """The sample to watch, or NaN if this one adds nothing."""
    reading = s.reading
    if reading.wraps_at > 0:
        return value
    given, reading.given = reading.given, value
    if reading.repeats and is_repeat(s, value == given):
        return math.nan
    return rate_of_count(s, given, value) if reading.counter else value


@lean
def is_repeat(s: Record, same: bool) -> bool:
    reading = s.reading
    reading.held += 1
    if same and reading.held < reading.repeats:
        return True
    early = reading.held + s.skipped < reading.repeats - 1 or reading.held + s.skipped == 1
    reading.hasty, reading.held = 0.9 * reading.hasty + early, 0
    s.skipped = np.floor(s.skipped / reading.repeats)
    if reading.hasty > HASTY:
        reading.repeats, reading.per_reading, s.fresh_at = 0, 1.0, s.origin + s.count
    return False


@lean
def rate_of_count(s: Record, before: float, total: float) -> float:
    """What was added in each sampling step. A reset or a rollover hides how much that was."""
    reading, added = s.reading, (total - before) / (s.skipped + 1)
    reading.hasty *= 0.9
    if not added >= 0:
        s.skipped += 1
        afresh = total <= AFRESH * (s.model.centre + s.model.unit) * s.skipped
        if before > total and not (afresh or reading.surely):  # it falls only to start again
            reading.given, reading.hasty = before, reading.hasty + 2
            s.verdict.kind = REVIEW if reading.hasty > HASTY else s.verdict.kind
        return math.nan
    return float(added)
