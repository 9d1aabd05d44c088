"""Place and describe what the scan saw, from the models either side."""

import math

import numpy as np

from streamcp.engine.detect.calibration import octave_of
from streamcp.engine.findings import Finding, side_of, weigh_parts
from streamcp.engine.history import History
from streamcp.engine.locate.place import locate
from streamcp.engine.locate.stretch import Stretch, finding_in
from streamcp.engine.records import (
    SHAKEN,
    SPLIT,
    TICK,
    VARIANCE,
    Floats,
    Place,
    Verdict,
)
from streamcp.engine.tuning import DESCRIBED


def by_models(history: History, verdict: Verdict) -> tuple[Stretch, Place, Finding]:
    """For the scan: a place from the two sides' models, and the kinds from their likelihoods."""
    s, x, run, top = history.s, history.x, history.run, history.top
    _, low, split, high, evidence = verdict[:5]
    sides, inflation = history.blank_models(2), s["inflation"][octave_of(high - split)]
    low = min(low, split - DESCRIBED)
    low = max(min(max(low, int(s["start"]) + top, int(s["earliest"])), split - TICK), 1)
    if verdict.kind == SPLIT:
        low = max(min(low, verdict.low), min(int(s["earliest"]), split - TICK))
    for _ in range(2):
        place = Place(*locate(sides, x, run, low, split, high, top, tempering(inflation)))
        parts = [*weigh_parts(sides, x, run, low, place.split, high, inflation)]
        if verdict.kind == SHAKEN:
            parts[VARIANCE] = max(parts[VARIANCE], evidence)
        if sum(parts) >= evidence / 2:
            break
        sides["eager"] = True  # the test may have seen lags that thrifty fits don't keep
    stretch = Stretch(history, low, high)
    before, after = (
        side_of(sides[0], x[low : place.split]),
        side_of(sides[1], x[place.split : high]),
    )
    # The last few samples of the old regime shouldn't hide that the new one is constant.
    settled = x[min(place.highest, (place.split + high) // 2) : high]
    if settled[0] == settled[-1] and not np.ptp(settled):
        after = side_of(sides[1], settled)
    return stretch, place, finding_in(stretch, place, evidence, parts, before, after)


def tempering(inflation: Floats) -> float:
    return 0.92 / math.sqrt(max(inflation.tolist()))
