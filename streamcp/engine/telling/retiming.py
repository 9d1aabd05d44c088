"""What a change in a cycle's strokes comes to: a stop, a new pace or share, or a new size."""

import math

import numpy as np

from streamcp.engine.findings import Finding
from streamcp.engine.history import History
from streamcp.engine.locate.stretch import items
from streamcp.engine.records import (
    KEPT,
    LENGTH,
    MEAN,
    OVERDUE,
    POSITION,
    RAW,
    RESUMED,
    SHARE,
    SPREAD,
    STROKES,
    Verdict,
)
from streamcp.engine.tuning import SHORTEST_STROKE


def of_strokes(history: History, verdict: Verdict, finding: Finding) -> Finding:
    """A model follows a cycle to any size, so its sides are compared by their spreads."""
    s, before, after = history.s, finding.before, finding.after
    if before.std and after.std:
        before, after = before._replace(noise=before.std), after._replace(noise=after.std)
    parts = [0.9 * verdict.evidence, verdict.evidence, 0.0]
    period = int(s["stroke"]["period"])
    finding = finding._replace(before=before, after=after, period=period, parts=parts)
    if verdict.kind == RESUMED:
        return finding._replace(lead="rhythm")
    if verdict.kind == OVERDUE:
        if s["stroke"]["by_level"]:
            calm = after.std < max(1.5 * after.rough, 0.3 * before.std)
        else:
            calm = after.std < 0.85 * before.std
        if calm:
            return finding._replace(lead="rhythm")
    # The strokes are timed against fixed marks, which a cycle that moves or grows would fool.
    split = finding.position - int(s["origin"])
    first, last, _, width, _ = history.case.record["stretch"].item()
    low, high = _rails(history, first, max(split - period // 2, (first + split) // 2 + width))
    new_low, new_high = _rails(history, split, last)
    rose, sank = (new_high - high) / (high - low or 1.0), (low - new_low) / (high - low or 1.0)
    if abs(rose - sank) > 0.4 and abs(rose - sank) > 2 * abs(rose + sank):
        return finding._replace(cause="course", parts=[verdict.evidence, 0.0, 0.0])
    if abs(rose + sank) > 0.3:
        return finding._replace(cause="swing", parts=[0.0, verdict.evidence, 0.0])
    if verdict.kind == OVERDUE:
        return finding._replace(cause="routine")
    ladder = s["ladder"]
    blocks = ladder["blocks"][STROKES][:, : min(ladder["closed"][STROKES], KEPT)]
    kept = blocks[POSITION] >= s["origin"] + verdict.low
    new = blocks[POSITION] >= s["origin"] + verdict.split
    strokes = [
        float(blocks[field, side].mean())
        for side in (kept & ~new, new)
        for field in (LENGTH, SHARE)
    ]
    if np.ptp(blocks[LENGTH, new]) > strokes[2] / 2 or strokes[2] < 0.8 * SHORTEST_STROKE:
        return finding._replace(cause="routine")  # the follower has lost the beat
    if abs(math.log(strokes[2] / strokes[0])) > 0.05 or abs(strokes[3] - strokes[1]) > 0.05:
        return finding._replace(lead="rhythm", strokes=tuple(strokes))
    if verdict.series == SPREAD:
        return finding._replace(cause="swing", parts=[0.0, verdict.evidence, 0.0])
    return finding._replace(cause="course", parts=[verdict.evidence, 0.0, 0.0])


def _rails(history: History, low: int, high: int) -> list[float]:
    """Nearly the lowest and the highest that the signal goes, in part of the case's stretch."""
    stretch = history.case.record["stretch"]
    values, spread = (items(history.s, history.x, stretch, f, low, high) for f in (MEAN, SPREAD))
    if stretch["rung"] != RAW:
        values = np.append(values - spread, values + spread)
    return list(np.quantile(values, (0.03, 0.97)))
