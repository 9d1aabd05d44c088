"""Tell the follower of strokes what to follow: a cycle found in the samples, or a change that
may yet prove to be the first of a long one."""

from statistics import median

import numpy as np

from streamcp.engine.findings import Finding
from streamcp.engine.history import History
from streamcp.engine.records import STROKE, STROKES, TICK, Record
from streamcp.engine.routines.strokes import marks
from streamcp.engine.tuning import IDLE_CHANGES, REPEATS, SHORTEST_STROKE, STEADY


def seed_from_samples(history: History, low: int, high: int, period: int) -> None:
    """Follow the level or the activity, whichever swings more clearly over these few cycles."""
    stroke = history.s["stroke"]
    now = history.s["origin"] + high
    waiting = stroke["pace"] and now - stroke["turned"] < max(
        8 * period, 2 * stroke["period"], len(history.x) * 2
    )
    if period < SHORTEST_STROKE or (waiting and not _is_lost(history)):
        return
    x = history.x[high - (high - low) // TICK * TICK : high]
    unit = float(np.abs(x - x[0]).max()) or 1.0
    ticks = ((x - x[0]) / unit).reshape(-1, TICK)
    pace = min(24 * TICK / period, 1.0)
    weights = (1 - pace) ** np.arange(int(3 / pace))
    level, activity = (
        np.convolve(series, weights / weights.sum(), "valid")
        for series in (ticks.mean(axis=1), ticks.std(axis=1))
    )
    if not len(level) > period // TICK:
        return
    by_level = np.ptp(level) > 1.5 * np.ptp(activity)
    smooth = (x[0] + unit * level) if by_level else unit * activity
    cycles = smooth[len(smooth) % (period // TICK) :].reshape(-1, period // TICK)
    lowest, highest = median(cycles.min(axis=1).tolist()), median(cycles.max(axis=1).tolist())
    if _seed(history, by_level, lowest, highest, smooth[-1], pace):
        stroke["period"], stroke["jitter"], stroke["steady"] = (
            period,
            STEADY / 2 * period,
            REPEATS - 2,
        )


def seed_from_change(history: History, finding: Finding) -> None:
    stroke, before, after = history.s["stroke"], finding.before, finding.after
    stroke["idle"] += 1
    left = beyond(stroke, finding) if stroke["known"] else _is_lost(history)
    if stroke["pace"] and stroke["idle"] <= IDLE_CHANGES and not left:
        return
    stroke["pace"] = stroke["known"] = stroke["steady"] = 0
    if history.s["cycle"] and finding.rows > history.s["cycle"]:
        return  # the next review seeds it from whole cycles
    shift, widest = abs(after.mean - before.mean), max(before.std, after.std)
    if shift > 1.5 * widest:
        pace = min((shift / widest) ** 2 / 32, 0.5) if shift < 4 * widest else 0.5
        _seed(
            history,
            True,
            min(before.mean, after.mean),
            max(before.mean, after.mean),
            after.mean,
            pace,
        )
    elif widest > 1.5 * min(before.std, after.std):
        _seed(history, False, min(before.std, after.std), widest, after.std, 0.2)


def beyond(stroke: Record, finding: Finding) -> bool:
    """Whether a change leaves the signal outside all that the strokes have shown."""
    (lowest, highest, widest), after = stroke["reach"][1], finding.after
    slack = (highest - lowest) / 4
    stuck = not after.std and finding.before.std and finding.rows > stroke["period"]
    wide = after.std > 1.5 * max(widest, 2 * slack)
    return bool(stuck or wide or not lowest - slack <= after.mean <= highest + slack)


def _is_lost(history: History) -> bool:
    """Whether several strokes have come, at no steady pace."""
    stroke, count = history.s["stroke"], history.s["ladder"]["closed"][STROKES]
    return bool(count > 2 and not stroke["known"] and (stroke["steady"] < 2 or count > 2 * REPEATS))


def _seed(
    history: History, by_level: bool, low: float, high: float, now: float, pace: float
) -> bool:
    s, span = history.s, high - low
    if not span > 1e-9 * abs(high):
        return False
    s["stroke"] = np.zeros((), STROKE)
    stroke = s["stroke"]
    stroke["fall"], stroke["rise"] = marks(bool(by_level), float(low), float(high))
    stroke["by_level"], stroke["smooth"], stroke["pace"] = by_level, now, pace
    stroke["on"], stroke["turned"] = now > stroke["fall"], s["origin"] + s["watched"]
    s["ladder"]["closed"][STROKES] = s["ladder"]["first"][STROKES] = 0
    s["ladder"]["habit"][STROKES] = 0
    return True
