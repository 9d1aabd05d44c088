"""Recognise a running total, and a sensor that is read faster than it updates."""

import numpy as np
from numpy.typing import NDArray

from streamcp.engine.history import History
from streamcp.engine.kernels import lean_entry
from streamcp.engine.records import Floats
from streamcp.engine.tuning import AFRESH, HASTY, LEAST_MOVES, MOST_REPEATS


def recognise(history: History) -> bool:
    """Whether the samples are to be read in another way from now on. If so, they are read again."""
    s, reading = history.s, history.s["reading"]
    x = history.x[: s["count"]]
    if reading["counter"]:
        return bool(reading["hasty"] > HASTY) and _stop_counting(history, x)
    if reading["surely"] and not _holds_each_value(x[-1024:]):
        return False
    steps = np.diff(x[-1024:])
    moves = np.flatnonzero(steps)
    if len(moves) < LEAST_MOVES or reading["wraps_at"]:
        return False
    if len(moves) < 0.6 * len(steps) and not (reading["repeats"] or s["grid"]["every"]):
        holds = np.diff(moves[-2 * LEAST_MOVES :])
        regular = holds <= holds.min() + 1
        if 1 < holds.min() <= MOST_REPEATS and regular.mean() > 0.7:
            return _drop_repeats(history, x, holds[regular])
    if reading["surely"]:
        return False
    reading["surely"] = x.min() < 0 or not _counts(x[-1024:], steps, moves)
    return not reading["surely"] and _start_counting(history, x)


@lean_entry
def _holds_each_value(x: Floats) -> bool:
    """Whether none of the latest moves came straight after another, as it would in most signals."""
    moves = 0
    for t in range(len(x) - 1, 1, -1):
        moves += x[t] != x[t - 1]
        if moves < 2 * LEAST_MOVES and x[t] != x[t - 1] != x[t - 2]:
            return False
    return True


def _counts(x: Floats, steps: Floats, moves: NDArray[np.intp]) -> bool:
    falls, rises = np.flatnonzero(steps < 0), steps[steps > 0]
    if len(falls) > len(moves) / LEAST_MOVES or (x[falls + 1] > AFRESH * np.median(rises)).any():
        return False
    # A gauge that rises has noise, which each next step takes back. A count's steps are its own.
    wobble = (rises / np.median(rises)).clip(None, 4)
    wobble -= wobble.mean()
    graded = len(np.unique(wobble.round(6))) > len(rises) / 2
    return not (graded and wobble[1:] @ wobble[:-1] < -0.25 * wobble @ wobble)


def _start_counting(history: History, x: Floats) -> bool:
    s = history.s
    apart = 1 if s["grid"]["every"] else np.diff(history.index[: len(x)], prepend=-1)
    added = np.diff(x, prepend=np.inf) / np.maximum(np.rint(apart / s["reading"]["per_reading"]), 1)
    kept = added >= 0
    s["reading"]["counter"] = True
    history.rewrite(added, kept)
    return True


def _stop_counting(history: History, x: Floats) -> bool:
    reading = history.s["reading"]
    if x[-1] > AFRESH**2 * np.median(x[-256:]) > 0:  # it only came back from a wild value
        reading["given"], reading["hasty"] = np.nan, 0
        return True
    history.rewrite(totals(history, x), np.ones(len(x), bool))
    reading["counter"], reading["surely"], reading["hasty"] = False, True, 0
    return True


def totals(history: History, added: Floats) -> Floats:
    """A counter's latest totals from what was added, as if it had not started again."""
    later = np.cumsum(added[::-1])[::-1] - added
    return np.asarray(history.s["reading"]["given"] - later)


def _drop_repeats(history: History, x: Floats, holds: Floats) -> bool:
    reading, places = history.s["reading"], np.arange(len(x))
    repeats = reading["repeats"] = holds.max()
    held = (places - np.maximum.accumulate(places * (np.diff(x, prepend=x[0]) != 0))) % repeats
    reading["per_reading"], reading["held"], reading["hasty"] = holds.mean(), held[-1], 0
    history.rewrite(x.copy(), held == 0)
    return True
