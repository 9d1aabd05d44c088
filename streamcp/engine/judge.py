"""What becomes of a candidate that passed: it waits, it is routine, or it is a change."""

from collections.abc import Callable

import numpy as np

from streamcp.engine import regimes
from streamcp.engine.aftermath import begin_regime, learn_as_usual
from streamcp.engine.findings import Finding
from streamcp.engine.history import History
from streamcp.engine.locate.rounding import is_clipped
from streamcp.engine.locate.verdicts import examine
from streamcp.engine.records import (
    DEPARTED,
    LEVEL,
    MOVED,
    OVERDUE,
    RESUMED,
    RETIMED,
    RETURNED,
    SCALED,
    SHAKEN,
    SHIFTED,
    SPLIT,
    STEPPED,
    TICK,
    WARM_UP,
    Indices,
    Place,
    Record,
    Verdict,
)
from streamcp.engine.routines import usual
from streamcp.engine.routines.seeding import beyond
from streamcp.engine.tuning import (
    BRIEF,
    CLEAR,
    LEAST_AFTER,
    LONG_WARM_UP,
    PATIENCE,
    PLAIN,
    SETTLING,
    STEADY,
    WIDE,
)

# Takes a finding, and returns False if it has no use for it.
Wanted = Callable[[Finding], bool]


class Judge:
    def __init__(self, history: History) -> None:
        self.history, self.s = history, history.s
        self.last: Finding | None = None  # found among old samples, with no new one since

    def decide(
        self, verdict: Verdict, wanted: Wanted, ended: bool, place: Place | None = None
    ) -> None:
        s, history = self.s, self.history
        place, finding = examine(history, verdict, place)
        last_look = ended and verdict.high + TICK > s["settled"]
        if verdict.kind == SPLIT and not ended and self._may_be_a_cycle(place, verdict):
            s["warm_up"] = LONG_WARM_UP
            return history.restart(int(s["start"]))
        if not last_look and self._is_too_soon(verdict, place, finding):
            return None
        if verdict.kind in (DEPARTED, RETURNED):
            usual.note_departure(s["calendar"], verdict)
        told_since = s["told_at"] > finding.position - max(finding.rows, finding.period // 2) - TICK
        if verdict.kind in (DEPARTED, RETURNED, RESUMED) and told_since:
            return None

        past = regimes.shown(s["ladder"], finding.position)
        finding = regimes.name_regime(history, history.as_read(finding), past)
        # Learning never swallows the recovery from what was told.
        owed = finding.returned and finding.regime == s["regimes"]["owed"]
        if finding.cause == "rounding" or (not owed and _is_routine(s, verdict, finding)):
            return learn_as_usual(history, verdict, place)
        if (verdict.kind == OVERDUE and told_since) or _is_settling(s, finding):
            return begin_regime(history, verdict, place, finding, past)
        if self._tell(finding, wanted):
            s["last_shift"] = finding.after.mean - finding.before.mean
            # Only a level in plain noise can be seen to slide on.
            slides = finding.parts[LEVEL] == max(finding.parts) and finding.cause != "step"
            slides &= finding.before.std < 2 * finding.before.rough and finding.rows < BRIEF
            s["reached"] = finding.after.mean if slides else np.nan
            s["discoveries"] = [*s["discoveries"][1:], finding.position]
            s["told_at"] = s["origin"] + verdict.high
            repaid = owed or finding.severity == "info"
            s["regimes"]["owed"] = regimes.NONE if repaid else s["regimes"]["current"]
        elif not last_look and _may_grow(verdict, finding):
            return None
        regimes.enter(history, finding)
        return begin_regime(history, verdict, place, finding, past)

    def _tell(self, finding: Finding, wanted: Wanted) -> bool:
        """The scan may be catching up. A level is then told up to now, or to the next change."""
        end = int(self.s["origin"] + self.s["settled"])
        if self.last:
            wanted(self._lasting(self.last, finding.position)._replace(amends=True))
        late = end - finding.position - finding.rows > 2 * TICK
        late &= finding.parts[LEVEL] == max(finding.parts) and not finding.lead
        told = wanted(self._lasting(finding, end) if late else finding)
        if self.last and not told:
            wanted(self._lasting(self.last, end)._replace(amends=True))
        elif told:
            self.last = finding if late else None
        return told

    def _lasting(self, finding: Finding, end: int) -> Finding:
        origin = int(self.s["origin"])
        low = max(finding.position - origin, 0)
        side = self.history.side(low, max(end - origin, low + 2))
        after, before = finding.after._replace(mean=side.mean, std=side.std), finding.before
        lately = self.history.side(max(2 * low + origin - end, 0), max(low, 2))
        if (after.mean - lately.mean) * (after.mean - before.mean) <= 0:
            before = before._replace(mean=lately.mean, std=lately.std)
        return finding._replace(before=before, after=after)

    def _may_be_a_cycle(self, place: Place, verdict: Verdict) -> bool:
        s = self.s
        young = s["origin"] + s["settled"] < LONG_WARM_UP and not s["cycle"]
        return bool(young and self.history.looks_rough(place.split, verdict.high))

    def _is_too_soon(self, verdict: Verdict, place: Place, finding: Finding) -> bool:
        s = self.s
        constant = not (finding.before.std or finding.after.std)
        if constant and s["origin"] + s["count"] < WARM_UP and s["discoveries"][-2]:
            return True  # so many steps so soon may be a coarse gauge's
        wanders = finding.before.std > PLAIN * finding.before.rough > 0
        if verdict.kind in (SHIFTED, MOVED) and verdict.rung > 0 and wanders and verdict.margin < 2:
            return True  # a signal that wanders shows such runs, so see if this one goes on
        noisier = finding.after.rough > 1.6 * finding.before.rough > 0
        if verdict.kind == STEPPED and noisier and verdict.margin < verdict.evidence / 2:
            return True  # it may be the first of more noise, which the scan will show
        if verdict.kind != SPLIT or finding.rows >= BRIEF:
            return False
        return finding.rows < LEAST_AFTER or is_clipped(self.history, place.split, verdict.high)


def _may_grow(verdict: Verdict, finding: Finding) -> bool:
    """Whether a change of no interest may yet become one, as evidence gathers."""
    if verdict.kind == SPLIT:
        return finding.rows < PATIENCE
    return verdict.kind in (SHIFTED, SCALED, RETIMED) and verdict.rung > 0


def _is_settling(s: Record, finding: Finding) -> bool:
    """Whether it is only the tail of the move that was just told."""
    before, after, last = finding.before, finding.after, abs(float(s["last_shift"]))
    soon = finding.position - s["since"] < BRIEF
    small = abs(after.mean - before.mean) < SETTLING * last and after.std < SETTLING * last / 2
    return bool(soon and small and finding.parts[LEVEL] >= min(CLEAR, max(finding.parts)))


def _is_routine(s: Record, verdict: Verdict, finding: Finding) -> bool:
    if verdict.kind in (DEPARTED, RETURNED, RESUMED):
        return False
    stroke, extreme = s["stroke"], verdict.kind in (STEPPED, MOVED, SHAKEN)
    swing = np.ptp(stroke["reach"][1, :2]) if verdict.kind == MOVED and stroke["known"] else 0
    if extreme and abs(verdict.size) > WIDE * max(s["extremes"]["told"], swing / 2):
        return False  # no routine excuses a move unlike any that was told
    if finding.cause == "routine" or (
        s["calendar"]["judged"] and usual.is_usual(s["calendar"], finding)
    ):
        return True
    if verdict.kind in (OVERDUE, RETIMED):
        return False
    if s["cycle"]:  # its windows have excused the scan, but the extremes have yet to learn it
        new = _keeps_pace(finding.position, s["discoveries"], int(s["cycle"]))
        if (extreme and new) or verdict.kind != MOVED:
            return bool(extreme and new)
    within = finding.rows < 2 * stroke["period"] and not beyond(stroke, finding)
    return bool(stroke["known"] and not stroke["stopped"] and within)


def _keeps_pace(position: int, told: Indices, cycle: int) -> bool:
    """Whether the changes told lately came a cycle apart, and this one comes in step with them."""
    apart, since = (told[-1] - told[:-1]) / cycle, (position - told) / cycle
    in_step = (since < 3.5) & (np.abs(since - np.rint(since).clip(1)) < STEADY)
    return bool((np.abs(apart - 1) < STEADY).any() and in_step.any())
