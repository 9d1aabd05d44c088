"""What each detector must forget, or learn, once a candidate is decided."""

from streamcp.engine.detect.calibration import note_unrest
from streamcp.engine.findings import Finding
from streamcp.engine.history import History
from streamcp.engine.records import (
    HOLD,
    LEVEL,
    MOVED,
    MOVES,
    OVERDUE,
    RESUMED,
    RETIMED,
    SCALED,
    SHAKE,
    SHAKEN,
    SHIFTED,
    SPLIT,
    STEP,
    STEPPED,
    STROKES,
    TICK,
    VARIANCE,
    Place,
    Record,
    Verdict,
)
from streamcp.engine.regimes import Shown
from streamcp.engine.routines import windows
from streamcp.engine.routines.seeding import seed_from_change
from streamcp.engine.tuning import BRIEF, CLEAR, UNLEARNED, USUAL_T


def learn_as_usual(history: History, verdict: Verdict, place: Place) -> None:
    """The like of this candidate is not to be offered again."""
    s, extremes = history.s, history.s["extremes"]
    if verdict.kind == SPLIT:
        s["earliest"] = place.highest
        history.restart(place.highest)
    elif verdict.kind in (STEPPED, MOVED, SHAKEN):
        which = verdict.series
        extremes["most"][which] = max(extremes["most"][which], extremes["fresh"][which])
    elif verdict.kind in (SHIFTED, SCALED, RETIMED) and verdict.rung >= 0:
        habit = s["ladder"]["habit"][verdict.rung, verdict.series]
        habit[0] = habit.max()
    elif verdict.kind == OVERDUE:
        stroke = s["stroke"]
        stroke["pace"] = stroke["known"] = stroke["steady"] = 0
    elif verdict.kind != RESUMED:
        s["since"] = max(s["since"], s["origin"] + verdict.split)
        extremes["stuck"] = extremes["stirred_at"] = 0
        extremes["most"][HOLD] = max(extremes["most"][HOLD], 2 * extremes["hold"])


def begin_regime(
    history: History, verdict: Verdict, place: Place, finding: Finding, past: Shown
) -> None:
    s, origin = history.s, int(history.s["origin"])
    if verdict.kind == SPLIT:
        part = finding.parts.index(max(finding.parts))
        note_unrest(s, part, place.split - int(s["earliest"]), finding.position)
    # A move may still be under way, and what it has done so far is no part of the new regime.
    start = max(verdict.high - 1 if verdict.kind == MOVED else place.highest, 0)
    _teach_extremes(s, verdict, finding, past)
    s["since"] = origin + (start if place.highest >= 0 else place.highest)
    if (
        finding.parts[LEVEL] >= min(CLEAR, max(finding.parts))
        or not finding.before.std * finding.after.std
    ):
        s["level_since"] = s["since"]
    if finding.parts[VARIANCE] >= min(CLEAR, max(finding.parts)) or finding.cause == "step":
        s["noise_since"] = s["since"]
    habit = s["ladder"]["habit"]
    if verdict.kind in (SHIFTED, SCALED, RETIMED) and verdict.rung >= 0:
        turned = finding.before.slope * finding.after.slope < 0  # as a slow wave does
        turned &= abs(finding.after.slope) < 3 * abs(finding.before.slope)
        own = habit[verdict.rung, verdict.series]
        own[0] = min(own[2], (3.0 if turned else 1.5) * max(own[0], USUAL_T))
    habit[:, :, 2] = 0

    stroke = s["stroke"]
    s["ladder"]["first"][STROKES] = s["ladder"]["closed"][STROKES] + 1
    if verdict.kind == OVERDUE:
        stroke["stopped"] = verdict.evidence
        windows.forget(history)
    elif finding.strokes:
        stroke["period"], stroke["steady"] = finding.strokes[2], 4
    elif s["routines"] and verdict.kind != RESUMED:
        seed_from_change(history, finding)
    slow = verdict.kind in (SHIFTED, SCALED, RETIMED) and verdict.rung >= 0
    s["earliest"] = max(verdict.high - 1 if slow else start, start)
    windows.after_change(history, start)
    history.restart(start)


def _teach_extremes(s: Record, verdict: Verdict, finding: Finding, past: Shown) -> None:
    extremes, before, after = s["extremes"], finding.before, finding.after
    if verdict.kind in (STEPPED, MOVED, SHAKEN):
        extremes["told"] = max(extremes["told"], abs(verdict.size))
        # What only just passed is learned, or an extreme that began low could never rise.
        most, size = extremes["most"], extremes["fresh"][verdict.series]
        growth = 1.5 if size < 2.5 * most[verdict.series] else 1.15 if verdict.kind == MOVED else 1
        most[verdict.series] = max(most[verdict.series], min(size, growth * most[verdict.series]))
        # Two sharp edges with a stretch between them are a trip, which is told every time.
        tripped = verdict.kind == STEPPED and finding.position - s["since"] >= 3 * TICK
        if tripped or not extremes["trial_at"]:
            extremes["trial_at"], extremes["trial_of"] = (
                s["origin"] + verdict.high + BRIEF,
                verdict.series,
            )
            extremes["trial"] = verdict.size
            extremes["landed"] = verdict.size if verdict.kind == SHAKEN else after.mean
    if finding.parts[LEVEL] == max(finding.parts):
        dropped = extremes["fresh"].clip(extremes["waiting"]) > extremes["most"]
        extremes["windows"] = (extremes["windows"] + 2 * UNLEARNED * dropped).clip(UNLEARNED)
        extremes["fresh"] = extremes["waiting"] = 0
    *_, roughest, widest = past
    if (
        finding.rows > 8
        and finding.lead != "trend"
        and (after.rough > roughest or after.std > widest)
    ):
        extremes["windows"] = extremes["windows"].clip(
            None, UNLEARNED
        )  # a calmer past says little of it
    elif (
        finding.cause == "test"
        and max(after.rough - 1.2 * before.rough, after.std - 1.2 * before.std) > 0
    ):
        extremes["windows"][: MOVES + 2] = UNLEARNED  # these soon have a new past
    if finding.two_valued and before.mean != after.mean:  # a rarer move makes for longer holds
        extremes["most"][HOLD] = max(extremes["most"][HOLD], 4 * finding.rows)
    if after.rough > roughest and finding.rows > TICK and finding.lead != "trend":
        for which in (STEP, SHAKE):
            extremes["most"][which] = max(extremes["most"][which], 1.5 * after.rough)
    stuck = before.std and not after.std and finding.rows > TICK and not finding.two_valued
    extremes["stuck"] = finding.evidence if stuck else 0
    extremes["stirred_at"] = extremes["alert_at"] = 0
