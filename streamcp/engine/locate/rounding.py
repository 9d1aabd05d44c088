"""Signals that take few values: a switch, a count, or a gauge too coarse for what it measures."""

import numpy as np

from streamcp.engine.findings import Finding
from streamcp.engine.history import History
from streamcp.engine.records import TICK, VARIANCE, Floats
from streamcp.engine.tuning import FLICKERS, SELDOM

RECALLED = 4096  # samples


def allow_for_rounding(history: History, finding: Finding, low: int, high: int) -> Finding:
    """Pass over a gauge's flicker, and put a switch's new variance down to its new mean."""
    s, x = history.s, history.x[low:high]
    step = s["model"]["resolution"]
    if not finding.after.std and finding.before.std:
        split = high - finding.rows
        unused = (history.run[split + 1 : high] == 0) & (np.diff(history.index[split:high]) == 1)
        if unused.sum() > 2 and not s["timed"] * (s["ladder"]["pace"] > 1.1 * TICK):
            return finding._replace(cause="rounding")  # it moved, in spikes that were set aside
    if not step and x[0] != x[1] and x[-1] != x[-2]:
        return finding
    sizes = np.abs(x[1:] - x[:-1])
    lowest, highest, moves = x.min(), x.max(), np.count_nonzero(sizes)
    two_valued = not np.count_nonzero((x != lowest) & (x != highest))
    seen = history.x[max(high - RECALLED, 0) : high]
    if not s["graded"]:
        s["graded"] = not two_valued or seen.min() < lowest or seen.max() > highest
    narrow = highest - lowest < step * (2.5 if moves < SELDOM * len(x) else 1.5)
    # Noise that begins to swing between two rails is as narrow, but a gauge has no lesser moves.
    stepped = narrow and np.count_nonzero(sizes >= step / 2) >= moves
    # What rests on zero is off, or counts something, and its least step matters.
    gauge = stepped and s["graded"] and lowest and highest
    if gauge and np.count_nonzero(seen[1:] != seen[:-1]) >= FLICKERS:
        return finding._replace(cause="rounding")
    if not two_valued or moves < 2:
        return finding
    parts = finding.parts
    if parts[VARIANCE] == max(parts):
        parts = [parts[VARIANCE], *parts[1:]]
    return finding._replace(parts=parts, two_valued=True)


def lost_digits(history: History, finding: Finding) -> bool:
    """A total that grows loses digits, which is no change in what is added to it."""
    reading, before, after = history.s["reading"], finding.before, finding.after
    if not reading["counter"] or not (history.x[: history.s["count"]][-64:] % 1).any():
        return False
    total = abs(reading["given"])
    grain = total * (5e-7 if total < 1e38 and np.float32(total) == total else 1e-14)
    return bool(max(abs(after.mean - before.mean), before.std, after.std) <= grain)


def is_clipped(history: History, split: int, high: int) -> bool:
    """Whether the samples since a split rest on a rail that a graded signal has often touched."""
    past, since = history.x[max(split - RECALLED, 0) : split], history.x[split:high]
    if len(set(since.tolist())) > 0.7 * len(since) + 1:
        return False
    for rail in (past.min(), past.max()):
        if _share(since, rail) > 0.3 and 0.01 < _share(past, rail) < 0.5:
            return len(set(past[-256:].tolist())) > 32
    return False


def _share(x: Floats, value: float) -> float:
    return np.count_nonzero(x == value) / len(x)
