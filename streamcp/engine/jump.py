"""A step in a smooth or drifting signal is a few large errors, which weights hide and a fitted
model soon follows. It has its own test: short medians either side, against their usual spread."""

import math

import numpy as np

from streamcp.engine.compiling import kernel, lean
from streamcp.engine.scores import ENERGY
from streamcp.engine.state import JUMP, TICK, Floats, Record, Runs
from streamcp.engine.wild import median

SETTLING = 12  # samples for which the new level must hold
COMPARED = 40  # earlier places that give the usual spread
STIR = 26.0  # two ticks' squared errors, over the usual one, that make them worth a look


@lean
def look_for_jump(s: Record, x: Floats, run: Runs, sums: Floats, first: int) -> None:
    """Leave a verdict for a jump in the tick before last, if there was one.

    It outranks the scan's verdict, whose place is less sure.
    """
    tick, model = s.cursor // TICK - 2, s.model
    if tick <= first + 1 or sums[tick + 1, ENERGY] - sums[tick - 1, ENERGY] < STIR:
        return
    at = sharpest(x, s.cursor - SETTLING - TICK + 1, 1 if is_smooth(model) else 3)
    step = level(x, at, SETTLING) - level(x, at - SETTLING, SETTLING)
    if abs(step) <= max(4 * model.unit * model.size, 1.5 * s.routine_jump) or not run[at]:
        return
    sudden = (level(x, at, 2) - level(x, at - 2, 2)) / step > 0.6
    lasting = (level(x, at + SETTLING - 4, 4) - level(x, at - 4, 4)) / step > 0.6
    if sudden and lasting and at - s.start > 2 * SETTLING and at > s.earliest:
        evidence, verdict = jump_evidence(model, x, s.start, at), s.verdict
        if evidence > s.bar:
            verdict.kind, verdict.evidence = JUMP, evidence
            verdict.low, verdict.split, verdict.high = max(s.start, at - 4 * SETTLING), at, s.cursor


@lean
def is_smooth(model: Record) -> bool:
    return bool(model.persistence > 0.5)


@lean
def level(x: Floats, at: int, width: int) -> float:
    mean = 0.0
    for t in range(at, at + width):
        mean += x[t]
    return mean / width


@lean
def sharpest(x: Floats, first: int, width: int) -> int:
    """Where in a tick's worth of places the level moves most."""
    best, place = -1.0, first
    for at in range(first, first + TICK):
        move = abs(level(x, at, width) - level(x, at - width, width))
        if move > best:
            best, place = move, at
    return place


@kernel
def jump_evidence(model: Record, x: Floats, start: int, at: int) -> float:
    """Minus the logarithm of a p-value for a lasting jump at `at`, in a regime since `start`."""
    side = 4 if is_smooth(model) else SETTLING
    places = min((at - start) // side - 1, COMPARED)
    levels, usual = np.empty(places + 2), np.empty(places)
    for i in range(places + 2):
        levels[i] = median(x[at - side * i : at - side * (i - 1)])
    for i in range(places):
        usual[i] = levels[i + 1] - levels[i + 2]
    drift, spread, scatter = median(usual), 0.0, 0.0
    for i in range(places):
        spread += abs(usual[i] - drift) / places
    for t in range(at + 1, at + SETTLING):
        scatter += abs(x[t] - x[t - 1] - drift / side) / (SETTLING - 1)
    step = levels[0] - levels[1] - drift
    first = level(x, at, 2) - level(x, at - 2, 2)
    last = median(x[at + SETTLING - 4 : at + SETTLING]) - levels[1]
    if step == 0 or min(first / step, last / step) < 0.6:
        return 0.0
    # A burst of noise moves medians too, so the spread is at least what the new noise gives.
    noise = max(scatter, model.unit * model.size) * 1.3 / math.sqrt(side)
    spread = max(1.25 * spread, noise) + 0.3 * model.resolution
    freedom = places + 2
    by_medians = freedom / 2 * math.log(1 + min(abs(step) / spread, 1e50) ** 2 / freedom)
    # Where errors have heavy tails and linger, one large error could have done it.
    error = min(abs(step) / model.unit / max(model.persistence, 0.05), 1e50)
    tail = max(0.9 * model.reach / model.noise - 1, 3.0)
    lingering = min(by_medians, tail / 2 * math.log(1 + error**2 / model.reach))
    # Where they don't, one error far beyond those around it is evidence too, since it lasted.
    error = min(abs(x[at] - x[at - 1]) / max(model.unit, 0.7 * scatter / model.size), 1e50)
    alone = min(3 * by_medians, tail / 2 * math.log(1 + error**2 / model.reach))
    return max(lingering, alone if model.persistence > 0.2 else 0.0) + 1.5
