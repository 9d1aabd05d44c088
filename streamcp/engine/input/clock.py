"""Follow a stream's times: its rate, its gaps, late samples and resets."""

import math

import numpy as np

from streamcp.engine.kernels import hot, lean, lean_entry
from streamcp.engine.records import TICK, Record

LATE = -1.0
MEMORY = 32  # steps over which the usual one is averaged
SPANNED = 4096  # steps, at most, over which the rate is measured
LONG_GAP = 16  # steps
RESET_AFTER = 32  # late samples in a row, in order among themselves
OFF_BEAT = 0.2  # of a beat
STEADY, UNSTEADY = 0.4, 0.1  # for a beat to be kept to, and to be given up
RARE_SKIP = 20.0  # steps of two beats for each longer one, up to which samples are missing


@lean_entry
def rate_of(s: Record) -> float:
    """Samples a second as the engine sees them, or 0 if that is unknown."""
    if s.grid.every > 0:
        return float(1 / s.grid.every)
    if s.given_rate > 0:
        return float(s.given_rate)
    clock = s.clock
    samples = clock.span_samples + clock.span_missed * misses_beats(clock)
    return float(samples / clock.span) if clock.span > 0 else 0.0


@hot
def steps_lost(clock: Record, time: float) -> float:
    """How many sampling steps are missing before a sample with this time, or LATE."""
    if math.isnan(clock.last):
        clock.last = time
        return 0.0
    if time < clock.last:
        return follow_reset(clock, time)
    step = time - clock.last
    clock.last, clock.behind = time, 0
    clock.ties += 1
    if step == 0:
        return 0.0
    samples, clock.ties = clock.ties, 0
    if clock.steps == 0 or (clock.steps < 4 and step < clock.step / LONG_GAP):
        clock.step, clock.jitter, clock.steps = step, 0.0, 0
    clock.steps += 1
    pace = 1 / min(clock.steps, MEMORY)
    if step == clock.step and is_exact(clock):
        clock.jitter, clock.before_leap = 0.0, math.inf
        measure_rate(clock, step, samples, 0.0)
        return 0.0
    missed = follow_beat(clock, step, pace)
    if missed and misses_beats(clock):
        clock.before_leap = time - step if missed >= LONG_GAP else math.inf
        return missed
    gap = step > gap_beyond(clock)
    lost = step / clock.step - 1 if gap else 0.0
    clock.before_leap = time - step if lost >= LONG_GAP else math.inf

    surplus = min(step - clock.step, 0.1 * clock.step + 4 * clock.jitter)
    clock.step += pace * surplus
    clock.jitter += pace * (abs(surplus) - clock.jitter)
    if not gap:
        measure_rate(clock, step, samples, missed)
    return float(lost)


@hot
def is_exact(clock: Record) -> bool:
    """Whether one more of the usual steps leaves nothing to learn."""
    return bool(clock.step == clock.beat and clock.steady > 0.99)


@hot
def beat_on(clock: Record, last: float) -> bool:
    """Do what `steps_lost` would for a tick of the usual steps, if they only lengthen the span."""
    full = clock.span_steps + TICK > SPANNED
    if full or clock.ties or is_stale(clock) or not is_exact(clock):
        return False
    clock.last, clock.behind, clock.jitter, clock.before_leap = last, 0, 0.0, math.inf
    clock.steps += TICK
    for _ in range(TICK):  # one by one, so that they are rounded alike
        clock.span += clock.step
        clock.span_samples += 1
        clock.span_steps += 1
    return True


@hot
def follow_beat(clock: Record, step: float, pace: float) -> float:
    """How many beats a step has passed over, if the times keep to one.

    Where gaps are common, the short ones look like jitter. Only the longer ones tell them from
    times that were rounded, whose steps are one beat or two, and seldom more.
    """
    if abs(step - clock.beat) <= OFF_BEAT * clock.beat:
        clock.beat += pace * (step - clock.beat)
        clock.steady += pace * (1 - clock.steady)
        return 0.0
    beats = np.rint(step / clock.beat)
    on_beat = (
        beats > 1 and abs(step / beats - clock.beat) * math.sqrt(beats) <= OFF_BEAT * clock.beat
    )
    clock.steady += pace * ((0.0 if on_beat else -3.0) - clock.steady)
    if clock.steady < UNSTEADY:
        clock.beat, clock.steady, clock.skips, clock.span_missed = step, UNSTEADY, 0.0, 0.0
    if not on_beat or clock.steady < STEADY:
        return 0.0
    if beats < LONG_GAP:  # an outage says nothing of either
        skips = clock.skips + (RARE_SKIP if beats > 2 else -1.0)
        clock.skips = min(max(skips, -2 * RARE_SKIP), 8 * RARE_SKIP)
    return float(beats - 1)


@hot
def misses_beats(clock: Record) -> bool:
    return bool(clock.skips > 0)


@hot
def gap_beyond(clock: Record) -> float:
    return float(1.5 * clock.step + 5 * clock.jitter)


@hot
def surely_no_gap(clock: Record) -> float:
    """A step that stays short of a gap for a tick, in which the bar can't shrink by a quarter."""
    longest = 0.75 * gap_beyond(clock)
    return float(min(longest, 1.25 * clock.beat) if clock.steady > 2 * UNSTEADY else longest)


@lean
def follow_reset(clock: Record, time: float) -> float:
    clock.behind = clock.behind + 1 if time >= clock.behind_time else 1
    clock.behind_time = time
    # After one stray time in the future, the stream carries on from where it was.
    patience = 3 if time >= clock.before_leap else RESET_AFTER
    if clock.behind < patience:
        return LATE
    clock.last, clock.behind, clock.before_leap = time, 0, math.inf
    return 1.0


@hot
def is_stale(clock: Record) -> bool:
    return not 0.4 * clock.span <= clock.step * clock.span_steps <= 2.5 * clock.span


@hot
def measure_rate(clock: Record, step: float, samples: int, missed: float) -> None:
    """The mean over a long span, begun afresh if the usual step has moved far from it."""
    kept = 0.0 if is_stale(clock) else 0.5 if clock.span_steps >= SPANNED else 1.0
    clock.span = kept * clock.span + step
    clock.span_samples = kept * clock.span_samples + samples
    clock.span_missed = kept * clock.span_missed + missed * samples
    clock.span_steps = kept * clock.span_steps + 1
