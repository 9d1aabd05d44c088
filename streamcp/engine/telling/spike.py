"""A spike as a finding. It starts no regime."""

from streamcp.engine.findings import Finding
from streamcp.engine.history import History
from streamcp.engine.input.stride import note_reading
from streamcp.engine.records import TICK, Verdict
from streamcp.engine.regimes import grade, recall
from streamcp.engine.tuning import DESCRIBED


def spike_of(history: History, verdict: Verdict) -> Finding:
    s, split = history.s, verdict.split
    index, before = (
        int(history.index[split]),
        history.side(max(split - DESCRIBED // 4, 0), split - 2),
    )
    finding = Finding(
        position=int(s["origin"]) + split,
        index=index,
        interval=(index, index),
        time=history.time_at(split),
        evidence=verdict.evidence,
        parts=[0.0, 0.0, 0.0],
        before=before,
        after=before._replace(mean=verdict.size, slope=0.0),
        rows=1,
        cause="spike",
        lead="spike",
        regime=int(s["regimes"]["current"]),
    )
    case = history.case
    case.write(finding)
    recall(s["ladder"], finding.position - TICK, case.record["shown"])
    grade(case.record)
    note_reading(s, history.samples, case.record)
    return case.read()
