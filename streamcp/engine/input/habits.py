"""Recognise a running total, and a sensor that is read faster than it updates."""

import numpy as np
from numpy.typing import NDArray

from streamcp.engine.history import History
from streamcp.engine.kernels import lean_entry
from streamcp.engine.records import Floats, Record
from streamcp.engine.tuning import AFRESH, HASTY, LEAST_MOVES, MOST_REPEATS

STUDIED = 1024  # samples


def recognise(history: History) -> bool:
    """Whether the samples are to be read in another way from now on. If so, they are read again."""
    s = history.s
    if not _is_in_doubt(s, history.x):
        return False
    reading, x = s["reading"], history.x[: s["count"]]
    if reading["counter"]:
        return _stop_counting(history, x)
    steps = np.diff(x[-STUDIED:])
    moves = np.flatnonzero(steps)
    if len(moves) < 0.6 * len(steps) and not (reading["repeats"] or s["grid"]["every"]):
        holds = np.diff(moves[-2 * LEAST_MOVES :])
        regular = holds <= holds.min() + 1
        if 1 < holds.min() <= MOST_REPEATS and regular.mean() > 0.7:
            return _drop_repeats(history, x, holds[regular])
    if reading["surely"]:
        return False
    reading["surely"] = x.min() < 0 or not _counts(x[-STUDIED:], steps, moves)
    return not reading["surely"] and _start_counting(history, x)


@lean_entry
def _is_in_doubt(s: Record, x: Floats) -> bool:
    """Whether there is reason to look, and enough to look at."""
    reading, moves = s.reading, 0
    if reading.counter or reading.wraps_at:
        return bool(reading.counter and reading.hasty > HASTY)
    for t in range(s.count - 1, max(s.count - STUDIED, 0), -1):
        moves += x[t] != x[t - 1]
        # In most signals, unlike one that is read too fast, some move comes straight after another.
        if reading.surely and moves < 2 * LEAST_MOVES and t > 1 and x[t] != x[t - 1] != x[t - 2]:
            return False
    return moves >= LEAST_MOVES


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
