"""The engine's main loop: take samples in, and stop when there is a verdict."""

import math

from numpy import uint64

from streamcp.engine.ar.model import fit
from streamcp.engine.ar.scores import LEVERAGE, ROWS, SQUARES, add_scores, set_whitener
from streamcp.engine.detect.blocks import climb
from streamcp.engine.detect.calibration import learn
from streamcp.engine.detect.decision import set_bars
from streamcp.engine.detect.extremes import answer_alert, raise_alert, watch_rung, watch_tick
from streamcp.engine.detect.ladder import test_rung, test_young_regime
from streamcp.engine.detect.scan import first_tick, revalidate, scan
from streamcp.engine.detect.spikes import look_for_spike
from streamcp.engine.input import grid
from streamcp.engine.input.intake import admit, admit_tick, append, stage
from streamcp.engine.input.readings import read, unwind
from streamcp.engine.input.wild import settle
from streamcp.engine.kernels import hot, kernel, lean, long_lean_entry
from streamcp.engine.records import (
    REVIEW,
    SHORTEST,
    TICK,
    Floats,
    Indices,
    Record,
    Runs,
)
from streamcp.engine.routines.calendar import follow_calendar, is_idle, may_interrupt
from streamcp.engine.routines.strokes import follow_strokes
from streamcp.engine.tuning import FIRST_DATE
from streamcp.engine.vectors import at_most, load, magnitude, move_down

FIT_ROWS = 2048
KEPT_FOR = 8  # slides of the buffer, at most, between fits
# Ticks for which learning waits, so that a change is confirmed before it is learned as noise.
LEARNING_LAG, LONGEST_LAG = 8, 48


@long_lean_entry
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
) -> tuple[int, int, float, float]:
    """Take samples until a verdict is waiting or none are left.

    Returns how many were taken, and how many more can go unseen (0 for a verdict) while no step
    is larger than the third number. The fourth is the last sample. `times` may be empty.
    With `ended`, nothing waits for later samples.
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
        if 0 < s.extremes.alert_at <= s.origin + s.count:
            answer_alert(s, x)
        while not s.verdict.kind:
            warm = s.watching and (ended or s.origin + s.watched >= s.warm_up)
            if warm and s.cursor < s.watched:
                s.cursor, last = s.cursor + TICK, False
            elif s.watched + TICK <= s.settled:
                s.watched += TICK
                if s.watching:
                    watch(s, x, index, time)
                continue
            elif warm and ended and s.closed_at < s.settled:
                s.closed_at, last = s.settled, True
                test_young_regime(s, x, s.settled)
            else:
                break
            look(s, x, run, sums, whiten, staged, last)
        if s.verdict.kind:
            return taken, 0, 0.0, 0.0
        if s.count == len(x):
            score_to(s, x, run, sums, whiten, s.cursor)
            slide(s, x, run, index, time, sums)
            staged = 0
        enough, alert = min(max(s.watched + TICK, s.count + 1), len(x)), s.extremes.alert_at
        singly = needs_each_sample(s)
        if s.count == s.watched and not (singly or alert):
            if staged <= s.count:
                staged = stage(s, x, run, index, values, taken)
            if staged > s.count and accept_tick(s, x, time, times, taken, arrival):
                taken += TICK
                continue
        staged, s.scored = 0, min(s.scored, s.cursor // TICK)
        while s.count < enough and not (s.verdict.kind or 0 < alert <= s.origin + s.count):
            if gridded and s.grid.slot < s.grid.target:
                moment = s.grid.slot * s.grid.every
                value, at, when = grid.close_slot(s.grid)
            elif taken < len(values):
                at, when = s.samples, times[taken] if timed else math.nan
                if gridded and grid.reach(s.grid, when):
                    s.latest, s.latest_time = at, when
                    continue
                value, moment = admit(s, unwind(s.reading, values[taken]), when, arrival), when
                taken += 1
                if gridded:
                    continue
            else:
                wait = 1 if alert or needs_each_sample(s) else enough - s.count
                return taken, wait, s.extremes.sudden, x[max(s.count - 1, 0)]
            if math.isnan(value):
                s.skipped += 1
                continue
            value = read(s, value)
            if math.isnan(value):
                continue
            append(s, x, run, index, time, (value, at, when))
            if s.watching:
                note_sample(s, x, moment)
                alert = s.extremes.alert_at


@hot
def needs_each_sample(s: Record) -> bool:
    """Whether a verdict may come in the middle of a tick, with no sudden step to announce it."""
    calendar, reading = s.calendar, s.reading
    near = calendar.slot_end - s.latest_time < 2 * TICK * s.clock.step
    slot_ends = calendar.unit > 0 and near and not calendar.idle
    unusual = reading.counter or reading.wraps_at > 0 or reading.repeats > 0
    return bool(slot_ends or unusual or s.grid.every > 0 or s.spikes.wanted)


@hot
def accept_tick(
    s: Record, x: Floats, time: Floats, times: Floats, taken: int, arrival: bool
) -> bool:
    """Take a staged tick whole, unless its steps or its times hold a surprise."""
    at = s.count
    if not at_most(magnitude(load(x, at) - load(x, at - 1)), s.extremes.sudden):
        return False
    dated = len(times) > 0 and s.routines and not at_most(load(times, taken), FIRST_DATE)
    if dated and may_interrupt(s.calendar, times, taken):
        return False
    if not admit_tick(s, time, times, taken, arrival):
        return False
    for row in range(at, at + TICK * dated):
        follow_calendar(s, x, row, time[uint64(row)])
    s.reading.given = x[at + TICK - 1]
    return True


@hot
def note_sample(s: Record, x: Floats, moment: float) -> None:
    """The work that can't wait for the tick's end."""
    if s.routines and moment > FIRST_DATE:
        follow_calendar(s, x, s.count - 1, moment)
    if s.spikes.wanted:
        look_for_spike(s, x)
    raise_alert(s, x)


@hot
def watch(s: Record, x: Floats, index: Indices, time: Floats) -> None:
    """Give the latest tick to every detector but the scan."""
    top = climb(s, x, index, time)
    watch_tick(s, x)
    for rung in range(top + 1):
        watch_rung(s, rung)
        if rung:
            test_rung(s, rung)
    if top and s.calendar.unit:
        s.calendar.idle = is_idle(s.calendar)
    if s.stroke.pace:
        follow_strokes(s)
    test_young_regime(s, x, s.watched)
    if not s.verdict.kind and 0 < s.review_at <= s.origin + s.watched:
        s.verdict.kind = REVIEW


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
    s.watched -= half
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


@hot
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
        # Many ticks at once are cheaper, but a new model would waste those past its fit.
        score_to(s, x, run, sums, whiten, min(max(s.watched, staged), s.refit_at))
    lived = s.origin + s.cursor  # the longer a stream has been studied, the less each lesson adds
    if stale or now & (3 if lived < 1024 else 15 if s.origin == 0 else 127) == 0:
        # What follows a candidate isn't learned as noise until that candidate is dropped.
        until = now - LEARNING_LAG
        for i in range(s.pending):
            until = min(until, max(s.splits[i], now - LONGEST_LAG))
        learn(s, sums, first, s.learned, until)
        s.learned = max(s.learned, until)
        set_bars(s)
    scan(s, sums, ended)
    revalidate(s, x, run, sums, ended)
