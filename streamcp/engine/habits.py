"""Recognise a running total, and a sensor that is read faster than it updates."""

import math

import numpy as np

from streamcp.engine.ar.model import ANY
from streamcp.engine.arrays import count_equal, count_moves, extent
from streamcp.engine.history import History
from streamcp.engine.kernels import lean, lean_entry
from streamcp.engine.records import Floats, Record
from streamcp.engine.tuning import AFRESH, HASTY, LEAST_MOVES, MOST_REPEATS
from streamcp.engine.vectors import scratch

STUDIED = 1024  # samples


def recognise(history: History) -> bool:
    """Whether the samples are to be read in another way from now on. If so, they are read again."""
    s = history.s
    reading, x = s["reading"], history.x[: s["count"]]
    if reading["counter"]:
        return _stop_counting(history, x)
    repeats, per_reading = repeats_in(s, history.x)
    if repeats:
        return _drop_repeats(history, x, repeats, per_reading)
    reading["surely"] = not _counts(x[-STUDIED:])
    return not reading["surely"] and _start_counting(history, x)


@lean
def is_in_doubt(s: Record, x: Floats) -> bool:
    """Whether there is reason to `recognise`. A signal that often falls is no total, for good."""
    reading, low = s.reading, max(s.count - STUDIED, 0)
    if reading.counter or reading.wraps_at:
        return bool(reading.counter and reading.hasty > HASTY)
    if repeats_in(s, x)[0]:
        return True
    if reading.surely:
        return False
    moves = falls = 0
    for t in range(low + 1, s.count):
        moves, falls = moves + (x[t] != x[t - 1]), falls + (x[t] < x[t - 1])
    if moves >= LEAST_MOVES:
        reading.surely = falls > moves / LEAST_MOVES or extent(x[: s.count])[0] < 0
    return moves >= LEAST_MOVES and not reading.surely


@lean_entry
def repeats_in(s: Record, x: Floats) -> tuple[int, float]:
    """How many times, at most and on average, each reading comes. The first is 0 if only once."""
    if s.reading.repeats or s.grid.every:
        return 0, 1.0
    holds, count, last, least = scratch(), 0, 0, math.inf
    for t in range(s.count - 1, max(s.count - STUDIED, 0), -1):
        if x[t] != x[t - 1]:
            if last:
                holds[count], count, least = last - t, count + 1, min(least, last - t)
            last = t
            if least == 1 or count == 2 * LEAST_MOVES - 1:
                break
    if count < LEAST_MOVES - 1 or not 1 < least <= MOST_REPEATS:
        return 0, 1.0
    longer = count_equal(holds[:count], least + 1)
    regular = count_equal(holds[:count], least) + longer
    studied = x[max(s.count - STUDIED, 0) : s.count]
    seldom = count_moves(studied, ANY) < 0.6 * (len(studied) - 1)
    return int(least + (longer > 0)) * (seldom and regular > 0.7 * count), least + longer / regular


def _counts(x: Floats) -> bool:
    steps = np.diff(x)
    rises = steps[steps > 0]
    if (x[1:][steps < 0] > AFRESH * np.median(rises)).any():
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


def _drop_repeats(history: History, x: Floats, repeats: int, per_reading: float) -> bool:
    reading, places = history.s["reading"], np.arange(len(x))
    reading["repeats"] = repeats
    held = (places - np.maximum.accumulate(places * (np.diff(x, prepend=x[0]) != 0))) % repeats
    reading["per_reading"], reading["held"], reading["hasty"] = per_reading, held[-1], 0
    history.rewrite(x.copy(), held == 0)
    return True
