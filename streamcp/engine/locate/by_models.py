"""Place and describe what the scan saw, from the models either side."""

import math

from streamcp.engine.ar.model import fit, forget_model
from streamcp.engine.arrays import count_equal
from streamcp.engine.detect.calibration import octave_of
from streamcp.engine.kernels import kernel, lean_entry
from streamcp.engine.locate.place import locate
from streamcp.engine.locate.sides import measure, strongest, weigh_parts
from streamcp.engine.locate.stretch import choose_stretch, note_place
from streamcp.engine.records import (
    LEVEL,
    SHAKEN,
    SPECTRUM,
    SPLIT,
    TICK,
    VARIANCE,
    Floats,
    Record,
    Samples,
)
from streamcp.engine.tuning import DESCRIBED, LOST


@kernel
def by_models(s: Record, samples: Samples, case: Record) -> None:
    """For the scan: a place from the two sides' models, and the kinds from their likelihoods."""
    x, run, verdict, place, parts = samples.x, samples.run, case.verdict, case.place, case.parts
    low, split, high, top = verdict.low, verdict.split, verdict.high, s.max_order
    inflation = s.inflation[octave_of(high - split)]
    low = min(low, split - DESCRIBED)
    low = max(min(max(low, s.start + top, s.earliest), split - TICK), 1)
    if verdict.kind == SPLIT:
        low = max(min(low, verdict.low), min(s.earliest, split - TICK))
    forget_model(s, case.old)
    forget_model(s, case.new)
    for _ in range(2):
        found = locate(case.old, case.new, x, run, low, split, high, top, tempering(inflation))
        place.lowest, place.split, place.highest = found
        weigh_parts(case, x, run, low, place.split, high, inflation)
        if verdict.kind == SHAKEN:
            parts[VARIANCE] = max(parts[VARIANCE], verdict.evidence)
        if parts[LEVEL] + parts[VARIANCE] + parts[SPECTRUM] >= verdict.evidence / 2:
            break
        # The test may have seen lags that thrifty fits don't keep.
        case.old.eager = case.new.eager = True
    if strongest(case) < min(LOST, verdict.evidence / 4) and low < split < high - TICK:
        # Nothing shows at that place, so the test's own is the better guess.
        place.lowest, place.highest = min(place.lowest, split), max(place.highest, split)
        place.split = split
        fit(case.old, x, run, low, split, top)
        fit(case.new, x, run, split, high, top)
        weigh_parts(case, x, run, low, split, high, inflation)
    choose_stretch(s, case.stretch, low, low, high, 0)
    note_place(s, samples, case)
    measure(case.old, x[low : place.split], case.before)
    # The last few samples of the old regime shouldn't hide that the new one is constant.
    settled = x[min(place.highest, (place.split + high) // 2) : high]
    constant = count_equal(settled, settled[0]) == len(settled)
    measure(case.new, settled if constant else x[place.split : high], case.after)


@lean_entry
def tempering(inflation: Floats) -> float:
    return 0.92 / math.sqrt(max(inflation[LEVEL], inflation[VARIANCE], inflation[SPECTRUM]))
