"""Count the caller's samples, and put the usable ones in the buffer with their gaps marked."""

import math

from numpy import uint64

from streamcp.engine.input import grid
from streamcp.engine.input.clock import LATE, MEMORY, beat_on, steps_lost, surely_no_gap
from streamcp.engine.kernels import hot, lean
from streamcp.engine.records import LONGEST_RUN, SHORTEST, TICK, Floats, Indices, Record, Runs
from streamcp.engine.vectors import COUNTING, at_most, lesser, load, magnitude, store

LARGEST = 1e300  # beyond this, differences could overflow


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
    s.ladder.lost += distance - 1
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
    position = uint64(s.count)
    x[position], index[position], time[position] = sample
    run[position] = min(run[s.count - 1] + 1, LONGEST_RUN) if follows_on(s) else 0
    s.count += 1


@hot
def stage(s: Record, x: Floats, run: Runs, index: Indices, values: Floats, taken: int) -> int:
    """Write whole ticks of ordinary samples past the buffer's end, and return where they end.

    They can then be scored together, and each counts only once it is accepted.
    """
    at = s.count
    if s.skipped or s.stride != 1:
        return int(at)
    # Where gaps and wild values are common, little is staged, for each wastes what follows it.
    stop = min(at + min(len(values) - taken, TICK + run[uint64(at - 1)] // 2), len(x))
    runs = run[uint64(at - 1)] + load(COUNTING, 0)
    while at + TICK <= stop:
        fresh, first = load(values, taken + at - s.count), s.samples + at - s.count
        if not at_most(magnitude(fresh), LARGEST):
            break
        store(x, at, fresh)
        store(run, at, lesser(runs, LONGEST_RUN))
        for row in range(TICK):
            index[uint64(at + row)] = first + row
        at, runs = at + TICK, runs + TICK
    return int(at)


@hot
def admit_tick(s: Record, time: Floats, times: Floats, taken: int, arrival: bool) -> bool:
    """Do what `admit` and `append` would for a staged tick, unless its times hold a surprise."""
    latest = math.nan
    if len(times):
        if not (arrival or keep_pace(s.clock, times, taken)):
            return False
        store(time, s.count, load(times, taken))
        latest = times[taken + TICK - 1]
    elif s.timed:
        store(time, s.count, math.nan)
    s.count, s.samples, s.next_stride = s.count + TICK, s.samples + TICK, 1.0
    s.latest, s.latest_time = s.samples - 1, latest
    return True


@lean
def keep_pace(clock: Record, times: Floats, at: int) -> bool:
    """Follow a tick's times if none of them can be late or follow a gap."""
    last, longest, even = clock.last, surely_no_gap(clock), True
    for row in range(TICK):
        step, last = times[uint64(at + row)] - last, times[uint64(at + row)]
        if not 0 <= step <= longest or clock.steps < MEMORY:
            return False
        even &= step == clock.step
    if not (even and beat_on(clock, last)):
        for row in range(TICK):
            steps_lost(clock, times[uint64(at + row)])
    return True
