"""What becomes of a candidate that passed: it waits, it is routine, or it is a change."""

import math

import numpy as np

from streamcp.engine.aftermath import begin_regime, learn_as_usual
from streamcp.engine.detect.extremes import is_extreme
from streamcp.engine.detect.ladder import is_slow
from streamcp.engine.habits import is_in_doubt
from streamcp.engine.input.stride import note_reading
from streamcp.engine.kernels import lean
from streamcp.engine.locate.records import CRITICAL, INFO, Why
from streamcp.engine.locate.rounding import is_clipped
from streamcp.engine.locate.sides import is_clear, leads
from streamcp.engine.records import (
    DEPARTED,
    LEVEL,
    MOVED,
    OVERDUE,
    RESUMED,
    RETIMED,
    RETURNED,
    SHIFTED,
    SPIKE,
    SPLIT,
    STEPPED,
    TICK,
    WARM_UP,
    ZONE,
    Floats,
    Record,
    Samples,
)
from streamcp.engine.regimes import NONE, enter, grade, name_regime, recall
from streamcp.engine.routines.seeding import beyond
from streamcp.engine.routines.strokes import HIGHEST, LOWEST
from streamcp.engine.routines.usual import is_usual, note_departure
from streamcp.engine.tuning import BRIEF, LEAST_AFTER, PATIENCE, PLAIN, SETTLING, STEADY, WIDE
from streamcp.engine.vectors import clear

# Nothing is done; the like of it is learned; a regime begins in silence; or it is news, for which
# the caller may have no use.
WAIT, USUAL, QUIET, NEWS, UNWANTED = range(5)


@lean
def open_case(s: Record, x: Floats, case: Record) -> bool:
    """Take the verdict for which the loop stopped, which leaves the loop free to go on.

    Returns whether the samples may have to be read in another way.
    """
    clear(case)
    case.verdict = s.verdict
    clear(s.verdict)
    return bool(case.verdict.kind != ZONE and is_in_doubt(s, x))


@lean
def rule_on(s: Record, samples: Samples, case: Record, ended: bool) -> int:
    kind, x = case.verdict.kind, samples.x
    recall(s.ladder, case.position - TICK * (kind == SPIKE), case.shown)
    grade(case)
    note_reading(s, samples, case)
    if kind == SPIKE:
        return NEWS
    if not is_last_look(s, case, ended) and is_too_soon(s, x, case):
        return WAIT
    if kind in (DEPARTED, RETURNED):
        note_departure(s.calendar, case.verdict)
    told_since = s.told_at > case.position - max(case.rows, case.period // 2) - TICK
    if kind in (DEPARTED, RETURNED, RESUMED) and told_since:
        return WAIT
    name_regime(s, x, case)
    # Learning never swallows the recovery from what was told.
    if case.cause == Why.ROUNDING or (not is_owed(s, case) and is_routine(s, case)):
        return USUAL
    return QUIET if (kind == OVERDUE and told_since) or is_settling(s, case) else NEWS


@lean
def carry_out(s: Record, x: Floats, case: Record, ruling: int, ended: bool) -> None:
    if ruling == USUAL:
        learn_as_usual(s, case)
    elif ruling != UNWANTED or is_last_look(s, case, ended) or not may_grow(case):
        if ruling == NEWS:
            note_told(s, case)
        if ruling != QUIET:
            enter(s, x, case)
        begin_regime(s, case)


@lean
def note_told(s: Record, case: Record) -> None:
    before, told = case.before, s.discoveries
    s.last_shift = case.after.mean - before.mean
    # Only a level in plain noise can be seen to slide on.
    slides = leads(case, LEVEL) and case.cause != Why.STEP and before.std < 2 * before.rough
    s.reached = case.after.mean if slides and case.rows < BRIEF else math.nan
    told[0], told[1], told[2] = told[1], told[2], case.position
    s.told_at = s.origin + case.verdict.high
    s.regimes.owed = NONE if is_owed(s, case) or case.severity == INFO else s.regimes.current


@lean
def is_owed(s: Record, case: Record) -> bool:
    return bool(case.returned and case.regime == s.regimes.owed)


@lean
def is_last_look(s: Record, case: Record, ended: bool) -> bool:
    return bool(ended and case.verdict.high + TICK > s.settled)


@lean
def is_too_soon(s: Record, x: Floats, case: Record) -> bool:
    verdict, before, after = case.verdict, case.before, case.after
    if not (before.std or after.std) and s.origin + s.count < WARM_UP and s.discoveries[1]:
        return True  # so many steps so soon may be a coarse gauge's
    wanders = before.std > PLAIN * before.rough > 0 and case.severity != CRITICAL
    if verdict.kind in (SHIFTED, MOVED) and verdict.rung > 0 and wanders and verdict.margin < 2:
        return True  # a signal that wanders shows such runs, so see if this one goes on
    noisier = after.rough > 1.6 * before.rough > 0
    if verdict.kind == STEPPED and noisier and verdict.margin < verdict.evidence / 2:
        return True  # it may be the first of more noise, which the scan will show
    if verdict.kind != SPLIT or case.rows >= BRIEF:
        return False
    return bool(case.rows < LEAST_AFTER or is_clipped(x, case.place.split, verdict.high))


@lean
def may_grow(case: Record) -> bool:
    """Whether a change of no interest may yet become one, as evidence gathers."""
    if case.verdict.kind == SPLIT:
        return bool(case.rows < PATIENCE)
    return bool(is_slow(case.verdict) and case.verdict.rung > 0)


@lean
def is_settling(s: Record, case: Record) -> bool:
    """Whether it is only the tail of the move that was just told."""
    tail = SETTLING * abs(s.last_shift)
    small = abs(case.after.mean - case.before.mean) < tail and case.after.std < tail / 2
    return bool(case.position - s.since < BRIEF and small and is_clear(case, LEVEL))


@lean
def is_routine(s: Record, case: Record) -> bool:
    kind, stroke, extreme = case.verdict.kind, s.stroke, is_extreme(case.verdict)
    if kind in (DEPARTED, RETURNED, RESUMED):
        return False
    swing = 0.0
    if kind == MOVED and stroke.known:
        swing = abs(stroke.reach[1, HIGHEST] - stroke.reach[1, LOWEST])
    if extreme and abs(case.verdict.size) > WIDE * max(s.extremes.told, swing / 2):
        return False  # no routine excuses a move unlike any that was told
    if case.cause == Why.ROUTINE or is_usual(s.calendar, case):
        return True
    if kind in (OVERDUE, RETIMED):
        return False
    if s.cycle:  # its windows have excused the scan, but the extremes have yet to learn it
        excused = extreme and keeps_pace(s, case.position)
        if excused or kind != MOVED:
            return excused
    within = case.rows < 2 * stroke.period and not beyond(stroke, case)
    return bool(stroke.known and not stroke.stopped and within)


@lean
def keeps_pace(s: Record, position: int) -> bool:
    """Whether the changes told lately came a cycle apart, and this one comes in step with them."""
    told, a_cycle_apart, in_step = s.discoveries, False, False
    for i in range(len(told)):
        since = (position - told[i]) / s.cycle
        a_cycle_apart |= abs((told[-1] - told[i]) / s.cycle - 1) < STEADY
        in_step |= since < 3.5 and abs(since - max(np.rint(since), 1.0)) < STEADY
    return a_cycle_apart and in_step
