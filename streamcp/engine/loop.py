"""The engine's main loop: take samples in, and stop when there is a verdict."""

import math

from streamcp.engine.ar.model import fit
from streamcp.engine.ar.scores import LEVERAGE, ROWS, SQUARES, add_scores, set_whitener
from streamcp.engine.detect.calibration import learn
from streamcp.engine.detect.excursion import look_for_excursion
from streamcp.engine.detect.jump import look_for_jump
from streamcp.engine.detect.scan import first_tick, revalidate, scan
from streamcp.engine.detect.threshold import set_bars
from streamcp.engine.input import grid
from streamcp.engine.input.intake import accept_tick, admit, append, stage
from streamcp.engine.input.wild import settle
from streamcp.engine.kernels import kernel, lean, lean_entry, part
from streamcp.engine.records import (
    OVERDUE,
    REVIEW,
    SHORTEST,
    TICK,
    Floats,
    Indices,
    Record,
    Runs,
)
from streamcp.engine.vectors import move_down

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

    Returns how many were taken, and how many more can go unseen, up to a tick; 0 for a verdict.
    `times` may be empty. With `ended`, nothing waits for later samples.
    """
    s = state[0]
    taken, timed, gridded = 0, len(times) > 0, s.grid.every > 0
    staged, s.scored = 0, min(s.scored, s.cursor // TICK)
    if timed and not s.timed:
        s.timed = True
        for at in range(s.count):
            time[at] = math.nan
    while True:
        if not settle(s, x, run, ended):
            staged, s.scored = 0, min(s.scored, s.cursor // TICK)
        if ended or s.origin + s.settled >= s.warm_up:
            while s.cursor + TICK <= s.settled or (ended and s.closed_at < s.settled):
                last = s.cursor + TICK > s.settled
                if last:
                    s.closed_at = s.settled
                else:
                    s.cursor += TICK
                look(s, x, run, sums, whiten, staged, last)
                if s.verdict.kind:
                    return taken, 0
        if s.count == len(x):
            score_to(s, x, run, sums, whiten, s.cursor)
            slide(s, x, run, index, time, sums)
            staged = 0
        enough = min(max(s.cursor + TICK, s.count + 1), len(x))
        if staged <= s.count == s.cursor and not gridded:
            staged = stage(s, x, run, index, values, taken)
        if staged > s.count and accept_tick(s, time, times, taken, arrival):
            taken += TICK
        else:
            staged, s.scored = 0, min(s.scored, s.cursor // TICK)
        while s.count < enough:
            if gridded and s.grid.slot < s.grid.target:
                sample = grid.close_slot(s.grid)
            elif taken < len(values):
                at, when = s.samples, times[taken] if timed else math.nan
                if gridded and grid.reach(s.grid, when):
                    s.latest, s.latest_time = at, when
                    continue
                sample = admit(s, values[taken], when, arrival), at, when
                taken += 1
                if gridded:
                    continue
            else:
                wait = max(enough, s.warm_up - s.origin) - s.count
                return taken, 1 if gridded else min(wait, TICK)
            append(s, x, run, index, time, sample)


@lean
def slide(s: Record, x: Floats, run: Runs, index: Indices, time: Floats, sums: Floats) -> None:
    """Drop the older half of the full buffer."""
    half = len(x) // 2
    ticks = half // TICK
    move_down(x, half, half)
    move_down(run, half, half)
    move_down(index, half, half)
    move_down(time, half, half * s.timed)
    if s.refit_at > len(x) and first_tick(s) <= ticks <= s.scored and still_fits(s, sums):
        move_down(sums, ticks * sums.shape[1], (s.scored - ticks + 1) * sums.shape[1])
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
def score_to(s: Record, x: Floats, run: Runs, sums: Floats, whiten: Floats, end: int) -> None:
    first, now = first_tick(s), end // TICK
    if s.scored <= first < now:
        s.scored = first
        for column in range(sums.shape[1]):
            sums[first, column] = 0.0
    if first < now > s.scored:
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
def look(
    s: Record, x: Floats, run: Runs, sums: Floats, whiten: Floats, staged: int, ended: bool
) -> None:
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
    if s.scored < now:
        score_to(s, x, run, sums, whiten, max(s.cursor, staged))
    if stale or now & (3 if s.origin == 0 else 127) == 0:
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
    look_for_excursion(s, x)
    if not s.verdict.kind and 0 < s.review_at <= s.origin + s.cursor:
        s.verdict.kind = REVIEW
    if not s.verdict.kind and 0 < s.due_at <= s.origin + s.cursor:
        s.verdict.kind = OVERDUE
