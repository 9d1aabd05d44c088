"""Follow a stream's times: its rate, its gaps, late samples and resets."""

import math

from streamcp.engine.kernels import hot, lean, lean_entry
from streamcp.engine.records import Record

LATE = -1.0
MEMORY = 32  # steps over which the usual one is averaged
LONG_GAP = 16  # steps
RESET_AFTER = 32  # late samples in a row, in order among themselves


@lean_entry
def rate_of(s: Record) -> float:
    """Samples a second as the engine sees them, or 0 if that is unknown."""
    if s.grid.every > 0:
        return float(1 / s.grid.every)
    if s.given_rate > 0:
        return float(s.given_rate)
    return float(s.clock.span_samples / s.clock.span) if s.clock.span > 0 else 0.0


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
    gap = step > gap_beyond(clock)
    lost = step / clock.step - 1 if gap else 0.0
    clock.before_leap = time - step if lost >= LONG_GAP else math.inf

    clock.steps += 1
    surplus = min(step - clock.step, 0.1 * clock.step + 4 * clock.jitter)
    pace = 1 / min(clock.steps, MEMORY)
    clock.step += pace * surplus
    clock.jitter += pace * (abs(surplus) - clock.jitter)
    if not gap:
        measure_rate(clock, step, samples)
    return float(lost)


@hot
def gap_beyond(clock: Record) -> float:
    return float(1.5 * clock.step + 5 * clock.jitter)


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
def measure_rate(clock: Record, step: float, samples: int) -> None:
    """The mean over a long span, begun afresh if the usual step has moved far from it."""
    stale = not 0.4 * clock.span <= clock.step * clock.span_steps <= 2.5 * clock.span
    kept = 0.0 if stale else 0.5 if clock.span_steps >= 4096 else 1.0
    clock.span = kept * clock.span + step
    clock.span_samples = kept * clock.span_samples + samples
    clock.span_steps = kept * clock.span_steps + 1
