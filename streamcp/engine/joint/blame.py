"""Accuse the sensors that pass a bar, and clear them when they have come back."""

from streamcp.engine.joint.readings import is_alive
from streamcp.engine.joint.records import (
    ACCUSED,
    ERROR,
    LEVEL,
    MOVE,
    OWN,
    PER_SERIES,
    ROUGHNESS,
    SCALES,
    STATISTICS,
    Record,
    State,
)
from streamcp.engine.joint.statistics import is_constant, score, wipe
from streamcp.engine.joint.tuning import (
    BACK,
    CALM,
    CLEAR,
    FAMILIAR,
    HOLD,
    LEAP,
    LOUDNESS,
    MOST_ACCUSED,
    RELATION_HOLD,
)
from streamcp.engine.joint.usual import log_p
from streamcp.engine.kernels import lean

UNCHANGED, CLEARED, WORSE = range(3)


@lean
def accuse(state: State) -> bool:
    """Accuse every sensor that is odd by itself, and the one whose error is the worst.

    One faulty sensor spoils the errors of all that lean on it, but its own the most.
    """
    sensors, count = state.sensors, len(state.sensors) - 1
    worst, highest = -1, 1.0
    for i in range(count * trusts_errors(state)):
        s = sensors[i]
        if s.fresh and not s.accused:
            found = s.weight * score(s, _loudest(s, PER_SERIES, STATISTICS))
            if found > highest:
                worst, highest = i, found
    anyone = new = False
    for i in range(count + 1):
        s = sensors[i]
        if s.fresh and not s.accused and not (i == count and anyone):
            cause = _loudest(s, 0, STATISTICS if i in (worst, count) else PER_SERIES)
            if s.weight * score(s, cause) > 1:
                s.accused, s.accused_at = ACCUSED, state.group[0].rows
                s.cause, s.log_p = cause, log_p(s, cause)
                s.since, s.calm, s.leap, new = 0, 0, 0.0, True
                s.before[OWN], s.before[ERROR] = _level_before(s, OWN), _level_before(s, ERROR)
                for k in range(STATISTICS):
                    s.worst[k] = score(s, k) * s.weight
        anyone |= s.accused != 0
    for k in range(len(state.weights) * (worst >= 0)):
        if not sensors[k].accused:
            _acquit(sensors[k], sensors[worst], state.weights[worst, k])
    return new


@lean
def trusts_errors(state: State) -> bool:
    accused = 0
    for s in state.sensors[:-1]:
        accused += s.accused != 0
        strange = abs(s.stand_in) > FAMILIAR * s.spread
        if s.related and strange and not s.accused and score(s, _loudest(s, 0, PER_SERIES)) < 1:
            return False  # usual for this sensor, but new to the fit
    return accused < MOST_ACCUSED * (len(state.sensors) - 1)


@lean
def _level_before(s: Record, series: int) -> float:
    """A moving mean, the latest reading aside; drawn to the usual if the series keeps to it."""
    k, length = (PER_SERIES, 4) if series == ERROR else (2, 64)
    recent = (length * s.value[k] - s.last[series]) / (length - 1)
    return float(recent + (s.mean[k] - recent) * 64 / (64 + s.wander[series]))


@lean
def _loudest(s: Record, first: int, stop: int) -> int:
    loudest = first
    for k in range(first, stop):
        if score(s, k) > score(s, loudest):
            loudest = k
    return loudest


@lean
def _acquit(s: Record, culprit: Record, weight: float) -> None:
    """Take out of a sensor's error what the culprit put there."""
    for scale in range(SCALES):
        level = PER_SERIES + scale
        s.value[level] -= weight * (culprit.value[level] - culprit.before[ERROR])
        rough = level + ROUGHNESS * SCALES
        s.value[rough] = min(s.value[rough], s.mean[rough])
    s.raw_two[ERROR, 0] = s.raw_two[ERROR, 1] = s.value[PER_SERIES]


@lean
def review(s: Record, crowd: bool) -> int:
    """Follow an accused sensor for one more reading, and say what has become of it.

    It is judged at the shortest scale that shows its fault clearly, since longer ones lag.
    """
    s.since += 1
    telling, clearest, worst, now = SCALES, 1.0, 0.0, 0.0
    for k in range(STATISTICS):
        found = score(s, k) * s.weight
        if k < PER_SERIES:
            worst, now = max(worst, s.worst[k]), max(now, found)
        s.worst[k] = max(s.worst[k], found)
        clarity = CLEAR + SCALES - k % SCALES if s.worst[k] > CLEAR else s.worst[k]
        if clarity > clearest and (crowd or k % PER_SERIES // SCALES != MOVE):
            telling, clearest = k % SCALES, clarity
    if now > LEAP * max(worst, 1.0) and s.since > HOLD and not crowd:
        return WORSE
    loud = alone = leapt = False
    for k in range(STATISTICS):
        if s.worst[k] > 1:
            alone |= k < PER_SERIES and not crowd
            if crowd or k % PER_SERIES // SCALES != MOVE:
                calm = min(max(CALM, BACK * s.worst[k]), 0.9)
                loud |= k % SCALES == telling and score(s, k) > calm
            else:
                loud |= score(s, k) > 1 and k % SCALES == 0
                leapt |= k < PER_SERIES and (s.worst[k] > CLEAR or s.leap**2 > 9 * s.variance[0])
    if is_constant(s) and not crowd:  # its moving means would take for ever to come back
        loud = abs(s.held - s.mean[LEVEL]) > 1e-9 * abs(s.mean[LEVEL])
    away = s.value[LEVEL] - s.before[OWN]
    if s.since < 8 and abs(away) > abs(s.leap):
        s.leap = away
    elif away / s.leap < 0.5:  # a leap within a wide range lasts until half of it is undone
        s.leap = 0.0
    s.calm = max(s.calm - LOUDNESS, 0) if loud or (leapt and s.leap) else s.calm + 1
    hold = HOLD if alone or telling == SCALES else RELATION_HOLD
    return CLEARED if s.calm >= hold else UNCHANGED


@lean
def clear(state: State, i: int) -> None:
    state.sensors[i].accused = 0
    anyone = False
    for other in state.sensors:
        anyone |= other.accused != 0 and is_alive(other)
    for j in range(len(state.sensors) - 1):
        if j == i or not (anyone or state.sensors[j].accused):
            wipe(state.sensors[j])
