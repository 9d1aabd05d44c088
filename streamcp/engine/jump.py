"""A step in a smooth signal is one large error, which the weights hide. It has its own test."""

import math

import numpy as np

from streamcp.engine.compiling import kernel
from streamcp.engine.state import Floats, Record
from streamcp.engine.wild import median

SIDE = 5  # samples in each short median
SETTLING = 12  # samples for which the new level must hold
COMPARED = 48  # earlier places that give the usual spread


@kernel
def median_step(x: Floats, at: int) -> float:
    return median(x[at : at + SIDE]) - median(x[at - SIDE : at])


@kernel
def jump_evidence(model: Record, x: Floats, start: int, at: int) -> float:
    """Minus the logarithm of a p-value for a lasting jump at `at`, in a regime since `start`."""
    places = min((at - start) // SIDE - 1, COMPARED)
    if places < 1:
        return 0.0
    usual = np.empty(places)
    for i in range(places):
        usual[i] = median_step(x, at - SIDE * (i + 1))
    drift, spread = median(usual), 0.0
    for i in range(places):
        spread += abs(usual[i] - drift) / places
    step = median_step(x, at) - drift
    lasting = median(x[at + SETTLING - SIDE : at + SETTLING]) - median(x[at - SIDE : at])
    sudden = x[at] - x[at - 1]
    if step == 0 or lasting / step < 0.7 or step / sudden < 0.5:
        return 0.0
    noise = model.unit * math.sqrt(model.noise)
    spread = max(1.25 * spread, 0.5 * noise) + 0.3 * model.resolution
    freedom = places + 2
    by_medians = freedom / 2 * math.log(1 + min(abs(step) / spread, 1e50) ** 2 / freedom)
    # Where errors have heavy tails, a large one is no surprise.
    tail = max(0.9 * model.reach / model.noise - 1, 3.0)
    by_error = tail / 2 * math.log(1 + min(abs(sudden) / model.unit, 1e50) ** 2 / model.reach)
    return min(by_medians, by_error + 1.5)


@kernel
def judge_jump(s: Record, x: Floats, at: int, bar: float) -> None:
    """Leave a verdict if the jump passes. It outranks the scan's, whose place is less sure."""
    evidence, verdict = jump_evidence(s.model, x, s.start, at), s.verdict
    if evidence > bar and not (verdict.waiting and verdict.jump):
        verdict.waiting, verdict.jump, verdict.evidence, verdict.bar = True, True, evidence, bar
        verdict.low, verdict.split, verdict.high = max(s.start, at - 64), at, s.cursor
