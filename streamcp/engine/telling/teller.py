"""Take a case from its verdict to its ruling, and tell the caller what is news."""

from collections.abc import Callable

from streamcp.engine.case import NOWHERE
from streamcp.engine.findings import Finding
from streamcp.engine.history import History
from streamcp.engine.judge import NEWS, UNWANTED, WAIT, carry_out, rule_on
from streamcp.engine.locate.verdicts import examine_case
from streamcp.engine.records import DEPARTED, LEVEL, RETURNED, TICK, Place, Verdict
from streamcp.engine.routines.review import leaves_candidate
from streamcp.engine.telling.departure import against_usual
from streamcp.engine.telling.retiming import of_strokes

# Takes a finding, and returns False if it has no use for it.
Wanted = Callable[[Finding], bool]


def examine(history: History, verdict: Verdict, place: Place = NOWHERE) -> Finding:
    """Where a change is and what changed, with no ruling on it."""
    history.case.open(verdict, place)
    _place_and_describe(history)
    return history.case.read()


def _place_and_describe(history: History) -> None:
    case = history.case
    if examine_case(history.s, history.samples, case.record):
        describe = against_usual if case.verdict.kind in (DEPARTED, RETURNED) else of_strokes
        case.write(describe(history, case.verdict, case.read()))


class Teller:
    def __init__(self, history: History) -> None:
        self.history, self.s = history, history.s
        self.last: Finding | None = None  # found among old samples, with no new one since

    def decide(self, wanted: Wanted, ended: bool) -> None:
        """Rule on the case that is open."""
        s, history, case = self.s, self.history, self.history.case
        if not leaves_candidate(s, history.samples, case.record, ended):
            return
        _place_and_describe(history)
        ruling = rule_on(s, history.samples, case.record, ended)
        if ruling == NEWS and not self._tell(case.read(), wanted):
            ruling = UNWANTED
        if ruling != WAIT:
            carry_out(s, history.x, case.record, ruling, ended)

    def _tell(self, finding: Finding, wanted: Wanted) -> bool:
        """The scan may be catching up. A level is then told up to now, or to the next change."""
        end = int(self.s["origin"]) + int(self.s["settled"])
        if self.last:
            wanted(self._lasting(self.last, finding.position)._replace(amends=True))
        late = end - finding.position - finding.rows > 2 * TICK
        late = late and finding.parts[LEVEL] == max(finding.parts) and not finding.lead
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
