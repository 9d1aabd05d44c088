"""The moving statistics of each sensor, and of the crowd of them all."""

import math

from streamcp.engine.joint.readings import is_alive
from streamcp.engine.joint.records import (
    ERROR,
    MOVE,
    OWN,
    PER_SERIES,
    ROUGHNESS,
    SCALES,
    STATISTICS,
    Record,
    State,
)
from streamcp.engine.joint.tuning import LEAST_CROWD, LOUDEST_VOICE
from streamcp.engine.joint.usual import forget
from streamcp.engine.kernels import hot, lean
from streamcp.engine.records import TICK
from streamcp.engine.vectors import at_most, greater, lesser, load, root, spread, store, where


@hot
def follow(s: Record, series: int, x: float) -> None:
    """Take the next value of one of a sensor's series."""
    first = series * PER_SERIES
    if s.last[series] != s.last[series]:
        _begin(s, series, x)
    # One odd reading must not page. Spikes in the readings were held back already, if they were
    # large, but an error's are small beside the readings, and the fastest move sees any.
    a, b = s.raw_two[series, 0], s.raw_two[series, 1]
    s.raw_two[series, 0], s.raw_two[series, 1] = x, a
    faster = x if s.odd and series == OWN else max(min(a, b), min(max(a, b), x))
    x = faster if series == ERROR else x
    # The root makes the wobble nearly Gaussian.
    wobble = math.sqrt(abs(x - s.last[OWN] if series == OWN else x))
    s.last[series] = x
    s.newer.count[series] += 1
    seen = s.learned[series] + s.older.count[series] + s.newer.count[series]
    young = 1 / seen if not s.learned[series] else 0.0
    for scale in range(SCALES):
        share = max(0.25 ** (scale + 1), young)
        level, rough = first + scale, first + ROUGHNESS * SCALES + scale
        s.value[level] += share * (x - s.value[level])
        s.value[level + MOVE * SCALES] = faster - s.value[level]
        s.value[rough] += share * (wobble - s.value[rough])
        faster = s.value[level]


@lean
def _begin(s: Record, series: int, x: float) -> None:
    s.last[series] = s.raw_two[series, 0] = s.raw_two[series, 1] = x
    for k in range(PER_SERIES):
        s.value[series * PER_SERIES + k] = x if k < SCALES else 0.0
    forget(s, series)


@hot
def score(s: Record, k: int) -> float:
    """How far statistic `k` is from its mean, where 1 is the bar on that side."""
    away = s.value[k] - s.mean[k]
    rise, fall = away * s.per_rise[k], -away * s.per_fall[k]
    return float(rise if rise > fall else fall)


@hot
def is_over(s: Record) -> bool:
    most = spread(0.0)
    for k in range(0, STATISTICS, TICK):
        away = load(s.value, k) - load(s.mean, k)
        most = greater(greater(away * load(s.per_rise, k), away * -1.0 * load(s.per_fall, k)), most)
    return not at_most(most * s.weight, 1.0) and s.weight > 0


@hot
def gather(state: State) -> None:
    """Give the crowd its values: the mean squared deviation of the sensors not accused."""
    g, count = state.group[0], len(state.sensors) - 1
    crowd, voices = state.sensors[count], 0
    for k in range(0, STATISTICS, TICK):
        store(crowd.value, k, 0.0)
    for i in range(count):
        s = state.sensors[i]
        if s.precision[0] and is_alive(s):
            voices += 1
            for k in range(0, STATISTICS * (not s.accused), TICK):
                away, precision = load(s.value, k) - load(s.mean, k), load(s.precision, k)
                voice = where(precision, away * away * precision, spread(1.0))
                store(crowd.value, k, load(crowd.value, k) + lesser(voice, LOUDEST_VOICE))
    crowd.fresh = voices >= LEAST_CROWD
    if crowd.fresh:
        for k in range(0, STATISTICS, TICK):  # the roots make it nearly Gaussian
            store(crowd.value, k, root(root(load(crowd.value, k) * (1 / voices))))
        if not 3 * g.voices < 4 * voices < 5 * g.voices:
            g.voices = voices
            forget(crowd, OWN)
            forget(crowd, ERROR)
        crowd.newer.count[OWN] += 1
        crowd.newer.count[ERROR] += 1


@hot
def is_constant(s: Record) -> bool:
    return bool(s.learned[OWN] > 0 and s.variance[0] <= (1e-9 * s.mean[0]) ** 2)


@lean
def wipe(s: Record) -> None:
    """Take a fault that is over out of the slow means, which would tell of it for long."""
    for k in range(PER_SERIES * (is_constant(s) and s.worst[0] > 0)):
        s.value[k] = s.mean[k]
    for first in range(0, STATISTICS, SCALES):
        for k in range(first + 1, first + SCALES):
            alike = min(s.variance[k] / s.variance[first], 1.0) if s.variance[first] else 0.0
            if s.precision[k] or s.per_rise[k]:
                s.value[k] = s.mean[k] + alike * (s.value[first] - s.mean[first])
    for k in range(STATISTICS):
        if k % PER_SERIES // SCALES == MOVE and k % SCALES:
            s.value[k] = s.value[k - SCALES - 1] - s.value[k - SCALES]
