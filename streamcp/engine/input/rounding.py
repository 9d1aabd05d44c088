"""Signals that take few values: a switch, a count, or a gauge too coarse for what it measures."""

import numpy as np

from streamcp.engine.history import History
from streamcp.engine.locate.explain import Finding
from streamcp.engine.records import VARIANCE

RECALLED = 4096  # samples
FLICKERS = 6  # moves among them that tell a drifting gauge from a set point
SELDOM = 0.1  # the share of samples that move


def allow_for_rounding(history: History, finding: Finding, low: int, high: int) -> Finding:
    """Pass over a gauge's flicker, and put a switch's new variance down to its new mean."""
    s, x = history.s, history.x[low:high]
    step = s["model"]["resolution"]
    if not step and x[0] != x[1] and x[-1] != x[-2]:
        return finding
    sizes = np.abs(np.diff(x))
    lowest, highest, moves = x.min(), x.max(), np.count_nonzero(sizes)
    two_valued = bool(((x == lowest) | (x == highest)).all())
    seen = history.x[max(high - RECALLED, 0) : high]
    s["graded"] |= not two_valued or seen.min() < lowest or seen.max() > highest
    narrow = highest - lowest < step * (2.5 if moves < SELDOM * len(x) else 1.5)
    # Noise that begins to swing between two rails is as narrow, but a gauge has no lesser moves.
    stepped = not ((sizes > 0) & (sizes < step / 2)).any()
    # What rests on zero is off, or counts something, and its least step matters.
    gauge = stepped and s["graded"] and lowest and highest
    if gauge and narrow and np.count_nonzero(seen[1:] != seen[:-1]) >= FLICKERS:
        return finding._replace(cause="rounding")
    if not two_valued or moves < 2:
        return finding
    parts = finding.parts
    if parts[VARIANCE] == max(parts):
        parts = [parts[VARIANCE], *parts[1:]]
    return finding._replace(parts=parts, two_valued=True)
