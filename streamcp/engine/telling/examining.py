"""Python's part in describing a case: what became of a routine."""

from streamcp.engine.case import NOWHERE
from streamcp.engine.findings import Finding
from streamcp.engine.history import History
from streamcp.engine.locate.verdicts import examine_case
from streamcp.engine.records import DEPARTED, RETURNED, Place, Verdict
from streamcp.engine.telling.departure import against_usual
from streamcp.engine.telling.retiming import of_strokes


def examine(history: History, verdict: Verdict, place: Place = NOWHERE) -> Finding:
    """Where a change is and what changed, with no ruling on it."""
    history.case.open(verdict, place)
    if examine_case(history.s, history.samples, history.case.record):
        set_against_routine(history)
    return history.case.read()


def set_against_routine(history: History) -> None:
    case = history.case
    describe = against_usual if case.verdict.kind in (DEPARTED, RETURNED) else of_strokes
    case.write(describe(history, case.verdict, case.read()))
