"""From usable samples back to the caller's sampling steps."""

import math

from streamcp.engine.input.clock import LONG_GAP, rate_of
from streamcp.engine.input.grid import MISSING
from streamcp.engine.kernels import lean_entry
from streamcp.engine.records import TICK, Record, Samples


@lean_entry
def rates_of(s: Record) -> tuple[float, float]:
    """Usable samples a second, gaps aside, and all samples a second. Both are 0 if unknown."""
    stride = s.stride if s.stride < math.inf else 1.0
    return rate_of(s) / (stride * s.reading.per_reading), rate_of(s)


@lean_entry
def stride_between(s: Record, samples: Samples, low: int, high: int) -> float:
    """Sampling steps for each usable sample between two positions, long gaps aside.

    What a counter added is already shared out over the steps that were lost.
    """
    clock, grid, reading, per_second = s.clock, s.grid, s.reading, 0.0
    if reading.counter or (grid.every and grid.fill != MISSING):
        return float(reading.per_reading)
    if grid.every:
        per_second = 1 / grid.every
    elif clock.span and clock.span_samples < 1.1 * clock.span_steps:  # samples don't share times
        per_second = 1 / clock.step if s.given_rate else rate_of(s)
    high = high if high > 1 else s.count  # or they have left the buffer
    usual, total, count = min(s.stride, LONG_GAP) * reading.per_reading, 0.0, 0
    for t in range(max(min(low, high - 2 * TICK), 0) + 1, high):
        seconds = samples.time[t] - samples.time[t - 1]
        indices = samples.index[t] - samples.index[t - 1]
        steps = seconds * per_second if per_second else indices
        if 0 <= steps < LONG_GAP * usual:
            total, count = total + steps, count + 1
    return max(total / count, 1.0) if count else float(usual)


@lean_entry
def note_reading(s: Record, samples: Samples, case: Record) -> None:
    """Say how the case's samples stand to what the sensor gave."""
    low, case.stride = case.position - s.origin, 1.0
    case.value, case.counted = s.reading.given, s.reading.counter
    if case.counted or case.before.slope or case.after.slope:
        case.stride = stride_between(s, samples, low, min(low + case.rows, s.count))
