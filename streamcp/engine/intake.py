"""Count the caller's samples, and put the usable ones in the buffer with their gaps marked."""

import math

from numpy import uint64

from streamcp.engine import grid
from streamcp.engine.clock import LATE, steps_lost
from streamcp.engine.compiling import hot
from streamcp.engine.lanes import COUNTING, at_most, lesser, load, magnitude, store
from streamcp.engine.state import LONGEST_RUN, SHORTEST, TICK, Floats, Indices, Record, Runs

LARGEST = 1e300  # beyond this, differences could overflow
STAGED = 16 * TICK


@hot
def admit(s: Record, value: float, when: float, arrival: bool) -> float:
    """Count one of the caller's samples, and return its value, or NaN if it is missing."""
    s.latest, s.latest_time = s.samples, when
    s.samples += 1
    lost = 0.0 if arrival or math.isnan(when) else steps_lost(s.clock, when)
    if lost == LATE:
        s.late += 1
        s.missing += 1
        return math.nan
    if math.isfinite(value):
        value = min(max(value, -LARGEST), LARGEST)
    else:
        s.missing += 1
        value = math.nan
    if s.grid.every > 0:
        if not arrival and when < (s.grid.slot - 1) * s.grid.every:
            s.grid.slot = math.nan  # the clock was reset
            grid.reach(s.grid, when)
        grid.add(s.grid, value, s.latest, when)
    else:
        s.skipped += lost
    return value


@hot
def follows_on(s: Record) -> bool:
    """Whether a usable sample follows the last at the usual distance, which may be over one."""
    distance, s.skipped = s.skipped + 1, 0.0
    position = s.origin + s.count
    if position == 0:
        return False
    stride = s.stride
    s.stride, s.next_stride = min(stride, distance), min(s.next_stride, distance)
    if position & 255 == 0:
        s.stride, s.next_stride = s.next_stride, math.inf
    # Models fitted at different strides can't be compared.
    if position > SHORTEST and not 0.7 * stride < s.stride < 1.4 * stride:
        s.fresh_at = position
    return bool(distance < 1.5 * s.stride)


@hot
def append(
    s: Record, x: Floats, run: Runs, index: Indices, time: Floats, sample: tuple[float, int, float]
) -> None:
    """Put a value, with its index and time, at the end of the buffer."""
    if math.isnan(sample[0]):
        s.skipped += 1
        return
    position = uint64(s.count)
    x[position], index[position], time[position] = sample
    run[position] = min(run[s.count - 1] + 1, LONGEST_RUN) if follows_on(s) else 0
    s.count += 1


@hot
def stage(
    s: Record, x: Floats, run: Runs, index: Indices, time: Floats, values: Floats, taken: int
) -> int:
    """Write whole ticks of ordinary, untimed samples past the buffer's end; return their end.

    They can then be scored together, and each counts only once it is accepted.
    """
    at = s.count
    stop = min(at + min(len(values) - taken, STAGED), len(x))
    if s.skipped or s.stride != 1:
        return int(at)
    runs = run[uint64(at - 1)] + load(COUNTING, 0)
    while at + TICK <= stop:
        fresh, first = load(values, taken + at - s.count), s.samples + at - s.count
        if not at_most(magnitude(fresh), LARGEST):
            break
        store(x, at, fresh)
        store(time, at, math.nan)
        store(run, at, lesser(runs, LONGEST_RUN))
        for row in range(TICK):
            index[uint64(at + row)] = first + row
        at, runs = at + TICK, runs + TICK
    return int(at)


@hot
def accept_tick(s: Record) -> None:
    """What `admit` and `append` would do for a staged tick."""
    s.count, s.samples, s.next_stride = s.count + TICK, s.samples + TICK, 1.0
    s.latest, s.latest_time = s.samples - 1, math.nan
