"""From a verdict of the compiled loop to a finding: where the change is, and what changed."""

import math

import numpy as np

from streamcp.engine.findings import Finding
from streamcp.engine.history import History
from streamcp.engine.input.clock import LONG_GAP
from streamcp.engine.locate.by_models import by_models
from streamcp.engine.locate.by_samples import by_samples, described, placed
from streamcp.engine.locate.retiming import of_strokes
from streamcp.engine.locate.rounding import allow_for_rounding, lost_digits
from streamcp.engine.locate.stretch import Stretch
from streamcp.engine.records import (
    DEPARTED,
    LEVEL,
    OVERDUE,
    RESUMED,
    RETIMED,
    RETURNED,
    SHAKEN,
    SHIFTED,
    SHORTEST,
    SPLIT,
    Place,
    Verdict,
)
from streamcp.engine.routines.usual import against_usual
from streamcp.engine.tuning import CLEAR, DRIFTING, PLAIN


def examine(
    history: History, verdict: Verdict, place: Place | None = None
) -> tuple[Place, Finding]:
    """The change's place in the buffer, and the finding. A change of shape comes with its place."""
    if verdict.kind in (SPLIT, SHAKEN):
        stretch, place, finding = by_models(history, verdict)
    else:
        stretch, place, finding = by_samples(history, verdict, place)
    if lost_digits(history, finding):
        return place, finding._replace(cause="rounding")
    if verdict.kind in (DEPARTED, RETURNED):
        return place, against_usual(history, verdict, finding)
    if verdict.kind in (OVERDUE, RESUMED, RETIMED):
        return place, of_strokes(stretch, verdict, finding)
    finding = _as_seen(stretch, place, finding)
    if verdict.kind == SPLIT and finding.parts[LEVEL] == max(finding.parts):  # or it bent
        bend = verdict._replace(kind=SHIFTED, low=stretch.low)
        longer, knee, bent = placed(history, bend, None)
        if bent:
            stretch, place, finding = described(bend, longer, knee, bent)
    if stretch.blocks is not None:
        return place, finding
    if near_long_gap(history, place) and history.s["model"]["ar"].sum() > DRIFTING:
        least = max(verdict.evidence, finding.parts[LEVEL])
        parts = [0.0, *(part * (part > least) for part in finding.parts[1:])]
        finding = finding._replace(parts=parts, lead="")
    return place, allow_for_rounding(history, finding, stretch.low, stretch.high)


def _as_seen(stretch: Stretch, place: Place, finding: Finding) -> Finding:
    """Put first what the eye sees first."""
    if finding.lead:
        return finding
    finding = _against_lately(stretch, place.split, finding)
    before, after, parts = finding.before, finding.after, finding.parts
    on_line = (after.slope * finding.rows / after.std) ** 2 / 12 if after.std else 0.0
    around = after.std * math.sqrt(max(1 - on_line, 0))  # the spread around the new line
    if abs(after.mean - before.mean) > PLAIN * max(before.std, around):
        return finding._replace(parts=[max(parts), *parts[1:]])
    return finding


def _against_lately(stretch: Stretch, split: int, finding: Finding) -> Finding:
    """A level is set against where the signal just was, if that is not where it was on average."""
    before, after, parts, rows = finding.before, finding.after, finding.parts, finding.rows
    drifts = parts[LEVEL] == max(parts) or before.std > 2 * before.rough
    if not drifts or split - rows < (0 if stretch.blocks is None else stretch.low):
        return finding
    lately = stretch.side(split - rows, split, False)
    if split - rows >= stretch.low:
        if abs(lately.mean - before.mean) > abs(after.mean - lately.mean) / 4:
            before = before._replace(mean=lately.mean, std=lately.std or before.std)
    elif (after.mean - lately.mean) * (after.mean - before.mean) < 0 and max(parts[1:]) > CLEAR:
        parts = [0.0, *parts[1:]]  # beside the regime before last, the level went the other way
    return finding._replace(before=before, parts=parts)


def near_long_gap(history: History, place: Place) -> bool:
    """Whether the signal went unseen near here for long enough to have drifted."""
    s = history.s
    near = slice(max(place.lowest - SHORTEST, 0), min(place.highest + SHORTEST, s["count"]))
    if 0 not in history.run[near].tobytes():
        return False
    skipped = (
        np.diff(history.index[near]).max() >= LONG_GAP * s["stride"] * s["reading"]["per_reading"]
    )
    step = (s["grid"]["every"] or s["clock"]["step"]) * s["stride"] * s["reading"]["per_reading"]
    return bool(
        skipped or (step and (np.abs(np.diff(history.time[near])) >= LONG_GAP * step).any())
    )
