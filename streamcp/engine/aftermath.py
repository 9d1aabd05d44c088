"""What each detector must forget, or learn, once a candidate is decided."""

from streamcp.engine.detect.calibration import note_unrest
from streamcp.engine.detect.extremes import is_extreme
from streamcp.engine.detect.ladder import is_slow
from streamcp.engine.detect.scan import restart
from streamcp.engine.kernels import lean
from streamcp.engine.locate.records import TREND, Why
from streamcp.engine.locate.sides import is_clear, leads
from streamcp.engine.records import (
    HOLD,
    LEVEL,
    MOVED,
    MOVES,
    OVERDUE,
    RESUMED,
    SHAKE,
    SHAKEN,
    SPECTRUM,
    SPLIT,
    STEP,
    STEPPED,
    STROKES,
    TICK,
    VARIANCE,
    Record,
)
from streamcp.engine.routines.seeding import seed_from_change
from streamcp.engine.routines.windows import after_change, forget
from streamcp.engine.tuning import BRIEF, PREDICTABLE, UNLEARNED, USUAL_T


@lean
def learn_as_usual(s: Record, case: Record) -> None:
    """The like of this candidate is not to be offered again."""
    verdict, extremes, series = case.verdict, s.extremes, case.verdict.series
    if verdict.kind == SPLIT:
        s.earliest = case.place.highest
        restart(s, case.place.highest)
    elif is_extreme(verdict):
        extremes.most[series] = max(extremes.most[series], extremes.fresh[series])
    elif is_slow(verdict):
        habit = s.ladder.habit[verdict.rung, series]
        habit[0] = max(habit[0], habit[1], habit[2])
    elif verdict.kind == OVERDUE:
        s.stroke.pace, s.stroke.known, s.stroke.steady = 0.0, False, 0
    elif verdict.kind != RESUMED:
        s.since = max(s.since, s.origin + verdict.split)
        extremes.stuck = extremes.stirred_at = 0
        extremes.most[HOLD] = max(extremes.most[HOLD], 2.0 * extremes.hold)


@lean
def begin_regime(s: Record, case: Record) -> None:
    verdict, highest = case.verdict, case.place.highest
    if verdict.kind == SPLIT:
        part = LEVEL if leads(case, LEVEL) else VARIANCE if leads(case, VARIANCE) else SPECTRUM
        smooth = case.before.std > PREDICTABLE * case.before.noise
        note_unrest(s, part, case.place.split - s.earliest, case.position, smooth)
    # A move may still be under way, and what it has done so far is no part of the new regime.
    start = max(verdict.high - 1 if verdict.kind == MOVED else highest, 0)
    if is_extreme(verdict):
        teach_own_extreme(s, case)
    teach_extremes(s.extremes, case)
    s.since = s.origin + (start if highest >= 0 else highest)
    if is_clear(case, LEVEL) or not case.before.std * case.after.std:
        s.level_since = s.since
    if is_clear(case, VARIANCE) or case.cause == Why.STEP:
        s.noise_since = s.since
    teach_ladder(s.ladder, case)
    if verdict.kind == OVERDUE:
        s.stroke.stopped = verdict.evidence
        forget(s)
    elif case.strokes[2]:
        s.stroke.period, s.stroke.steady = case.strokes[2], 4
    elif s.routines and verdict.kind != RESUMED:
        seed_from_change(s, case)
    s.earliest = max(verdict.high - 1, start) if is_slow(verdict) else start
    after_change(s, start)
    restart(s, start)


@lean
def teach_ladder(ladder: Record, case: Record) -> None:
    if is_slow(case.verdict):
        old, new = case.before.slope, case.after.slope
        turned = old * new < 0 and abs(new) < 3 * abs(old)  # as a slow wave does
        own = ladder.habit[case.verdict.rung, case.verdict.series]
        own[0] = min(own[2], (3.0 if turned else 1.5) * max(own[0], USUAL_T))
    for rung in range(len(ladder.habit)):
        for series in range(len(ladder.habit[rung])):
            ladder.habit[rung, series, 2] = 0.0
    ladder.first[STROKES] = ladder.closed[STROKES] + 1


@lean
def teach_own_extreme(s: Record, case: Record) -> None:
    extremes, verdict, series = s.extremes, case.verdict, case.verdict.series
    extremes.told = max(extremes.told, abs(verdict.size))
    # What only just passed is learned, or an extreme that began low could never rise.
    most, size = extremes.most[series], extremes.fresh[series]
    growth = 1.5 if size < 2.5 * most else 1.15 if verdict.kind == MOVED else 1.0
    extremes.most[series] = max(most, min(size, growth * most))
    # Two sharp edges with a stretch between them are a trip, which is told every time.
    tripped = verdict.kind == STEPPED and case.position - s.since >= 3 * TICK
    if tripped or not extremes.trial_at:
        extremes.trial_at, extremes.trial_of = s.origin + verdict.high + BRIEF, series
        extremes.trial = verdict.size
        extremes.landed = verdict.size if verdict.kind == SHAKEN else case.after.mean


@lean
def teach_extremes(extremes: Record, case: Record) -> None:
    before, after, most, windows = case.before, case.after, extremes.most, extremes.windows
    settled = case.rows > TICK and case.lead != TREND
    rougher, wider = after.rough > case.shown.roughest, after.std > case.shown.widest
    livelier = after.rough > 1.2 * before.rough or after.std > 1.2 * before.std
    for which in range(len(most)):
        if leads(case, LEVEL):
            dropped = max(extremes.fresh[which], extremes.waiting[which]) > most[which]
            windows[which] = max(windows[which] + 2 * UNLEARNED * dropped, UNLEARNED)
            extremes.fresh[which] = extremes.waiting[which] = 0.0
        if settled and (rougher or wider):  # a calmer past says little of it
            windows[which] = min(windows[which], UNLEARNED)
        elif case.cause == Why.TEST and livelier and which < MOVES + 2:
            windows[which] = UNLEARNED  # these soon have a new past
    if case.two_valued and before.mean != after.mean:  # a rarer move makes for longer holds
        most[HOLD] = max(most[HOLD], 4.0 * case.rows)
    if settled and rougher:
        most[STEP] = max(most[STEP], 1.5 * after.rough)
        most[SHAKE] = max(most[SHAKE], 1.5 * after.rough)
    stuck = before.std > 0 and not after.std and case.rows > TICK and not case.two_valued
    extremes.stuck = case.evidence if stuck else 0.0
    extremes.stirred_at = extremes.alert_at = 0
