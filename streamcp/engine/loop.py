"""The engine's main loop: take samples in, and stop when there is a verdict."""

import math

from numpy import uint64

from streamcp.engine import grid
from streamcp.engine.calibration import learn
from streamcp.engine.clock import LATE, steps_lost
from streamcp.engine.compiling import kernel, lean, lean_entry, part
from streamcp.engine.jump import look_for_jump
from streamcp.engine.model import fit
from streamcp.engine.scan import first_tick, revalidate, scan
from streamcp.engine.scores import LEVERAGE, ROWS, SQUARES, add_scores, set_whitener
from streamcp.engine.state import (
    LONGEST_RUN,
    OVERDUE,
    REVIEW,
    SHORTEST,
    TICK,
    Floats,
    Indices,
    Record,
    Runs,
)
from streamcp.engine.threshold import set_bars
from streamcp.engine.wild import settle

LARGEST = 1e300  # beyond this, differences could overflow
FIT_ROWS = 2048
KEPT_FOR = 8  # slides of the buffer, at most, between fits
# Ticks for which learning waits, so that a change is confirmed before it is learned as noise.
LEARNING_LAG, LONGEST_LAG = 8, 48


@lean_entry
def consume(
    state: Record,
    x: Floats,
    run: Runs,
    index: Indices,
    time: Floats,
    sums: Floats,
    whiten: Floats,
    values: Floats,
    times: Floats,
    arrival: bool,
    ended: bool,
) -> tuple[int, int]:
    """Take samples until a verdict is waiting or none are left.

    Returns how many were taken, and how many more the next look needs: 0 if a verdict waits.
    `times` may be empty. With `ended`, nothing waits for later samples.
    """
    s = state[0]
    taken, timed, gridded = 0, len(times) > 0, s.grid.every > 0
    while True:
        settle(s, x, run, ended)
        if ended or s.origin + s.settled >= s.warm_up:
            while s.cursor + TICK <= s.settled or (ended and s.closed_at < s.settled):
                last = s.cursor + TICK > s.settled
                if last:
                    s.closed_at = s.settled
                else:
                    s.cursor += TICK
                look(s, x, run, sums, whiten, last)
                if s.verdict.kind:
                    return taken, 0
        if s.count == len(x):
            score_to_cursor(s, x, run, sums, whiten)
            slide(s, x, run, index, time, sums)
        enough = min(max(s.cursor + TICK, s.count + 1), len(x))
        while s.count < enough:
            if gridded and s.grid.slot < s.grid.target:
                value, at, when = grid.close_slot(s.grid)
            elif taken < len(values):
                at, when = s.samples, times[taken] if timed else math.nan
                if gridded and grid.reach(s.grid, when):
                    s.latest, s.latest_time = at, when
                    continue
                value = admit(s, values[taken], when, arrival)
                taken += 1
                if gridded:
                    continue
            else:
                wait = max(enough, s.warm_up - s.origin) - s.count
                return taken, 1 if gridded else wait
            if math.isnan(value):
                s.skipped += 1
                continue
            position = uint64(s.count)
            x[position], index[position], time[position] = value, at, when
            run[position] = min(run[s.count - 1] + 1, LONGEST_RUN) if follows_on(s) else 0
            s.count += 1


@lean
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


@lean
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


@lean
def slide(s: Record, x: Floats, run: Runs, index: Indices, time: Floats, sums: Floats) -> None:
    """Drop the older half of the full buffer."""
    half = len(x) // 2
    ticks = half // TICK
    for t in range(half):
        old, new = uint64(half + t), uint64(t)
        x[new], run[new], index[new], time[new] = x[old], run[old], index[old], time[old]
    if s.refit_at > len(x) and first_tick(s) <= ticks and still_fits(s, sums):
        for tick in range(s.scored - ticks + 1):
            for column in range(sums.shape[1]):
                sums[uint64(tick), column] = sums[uint64(tick + ticks), column]
        s.scored -= ticks
    else:
        s.refit_at = 0
    s.origin += half
    s.start = max(s.start - half, 0)
    s.earliest -= half
    s.cursor -= half
    s.settled -= half
    s.count -= half
    s.learned -= half // TICK
    for i in range(s.pending):
        s.splits[i] -= half // TICK
        s.dues[i] -= half // TICK


@lean
def still_fits(s: Record, sums: Floats) -> bool:
    """Whether the model describes the newer half of the buffer so well that it can be kept."""
    high, low = s.cursor // TICK, len(sums) // 2
    rows = sums[high, ROWS] - sums[low, ROWS]
    fits = s.origin // (low * TICK) % KEPT_FOR != 0 and rows > 0.9 * TICK * (high - low)
    for column, slack in ((SQUARES, 0.1), (LEVERAGE, 0.5)):
        fits &= abs((sums[high, column] - sums[low, column]) / rows - 1) < slack
    return bool(fits)


@lean
def score_to_cursor(s: Record, x: Floats, run: Runs, sums: Floats, whiten: Floats) -> None:
    first, now = first_tick(s), s.cursor // TICK
    if s.scored <= first < now:
        s.scored = first
        for column in range(sums.shape[1]):
            sums[first, column] = 0.0
    if first < now:
        add_scores(s.model, whiten, x, run, sums, s.scored, now)
        s.scored = now


@kernel
def refit(s: Record, x: Floats, run: Runs, whiten: Floats) -> None:
    low = max(TICK * first_tick(s), s.cursor - FIT_ROWS)
    set_whitener(whiten, s.model, fit(s.model, x, run, low, s.cursor, s.max_order))
    age = s.cursor - s.start
    s.refit_at = s.cursor + age // 2 if age < len(x) // 2 else len(x) + 1
    s.scored = 0


@part
def look(s: Record, x: Floats, run: Runs, sums: Floats, whiten: Floats, ended: bool) -> None:
    """Do one tick's work, which may leave a verdict."""
    if 0 < s.fresh_at <= s.origin + s.cursor:
        s.start = s.earliest = max(s.fresh_at - s.origin, s.start)
        s.fresh_at = s.pending = s.refit_at = s.scored = 0
    first, now = first_tick(s), s.cursor // TICK
    if (now - first) * TICK < SHORTEST:
        return
    stale = s.cursor >= s.refit_at
    if stale:
        refit(s, x, run, whiten)
    score_to_cursor(s, x, run, sums, whiten)
    if stale or now & (3 if s.origin == 0 else 63) == 0:
        # What follows a candidate isn't learned as noise until that candidate is dropped.
        until = now - LEARNING_LAG
        for i in range(s.pending):
            until = min(until, max(s.splits[i], now - LONGEST_LAG))
        learn(s, sums, first, s.learned, until)
        s.learned = max(s.learned, until)
        set_bars(s)
    scan(s, sums, ended)
    revalidate(s, x, run, sums, ended)
    look_for_jump(s, x, run, sums, first)
    if not s.verdict.kind and 0 < s.review_at <= s.origin + s.cursor:
        s.verdict.kind = REVIEW
    if not s.verdict.kind and 0 < s.due_at <= s.origin + s.cursor:
        s.verdict.kind = OVERDUE
