"""From a verdict of the compiled loop to a finding: where the change is, and what changed."""

import math

import numpy as np

from streamcp.engine.ar.model import fit
from streamcp.engine.detect.calibration import octave_of
from streamcp.engine.history import History
from streamcp.engine.input.clock import LONG_GAP
from streamcp.engine.input.rounding import allow_for_rounding
from streamcp.engine.locate.explain import Cause, Finding, side_of, weigh_parts
from streamcp.engine.locate.place import Place, locate
from streamcp.engine.records import (
    FADED,
    JUMP,
    LEVEL,
    RESHAPED,
    RESIZED,
    SHIFTED,
    SHORTEST,
    SPECTRUM,
    SPLIT,
    STRAYED,
    VARIANCE,
    Floats,
    Record,
    Verdict,
)

DESCRIBED = 256  # rows that describe the regime before a change, if it lasted that long
LATELY = 48
FAR_APART = 8.0  # standard deviations
DRIFTING = 0.4  # the sum of a model's coefficients, above which its level can't be relied on
_CAUSES: dict[int, Cause] = {
    SPLIT: "test",
    JUMP: "jump",
    RESHAPED: "shape",
    SHIFTED: "shift",
    STRAYED: "shift",
    RESIZED: "swing",
    FADED: "stopped routine",
}
_NAMED = {RESHAPED: SPECTRUM, FADED: VARIANCE, RESIZED: VARIANCE, SHIFTED: LEVEL, STRAYED: LEVEL}


def examine(
    history: History, verdict: Verdict, place: Place | None = None
) -> tuple[Place, Finding, Record]:
    """The change's place in the buffer, the finding, and the models either side.

    A change in a cycle comes with its place.
    """
    s, x, run, top = history.s, history.x, history.run, history.top
    kind, low, split, high, evidence = verdict
    sides = history.blank_models(2)
    inflation = s["inflation"][octave_of(high - split)]
    if kind == STRAYED:  # its split is where the signal had clearly left
        place = Place(split - (high - split) // 2, split, split + (high - split) // 8)
    if place:
        fit(sides[0], x, run, low, split, top)
        fit(sides[1], x, run, split, high, top)
        parts = [*weigh_parts(sides, x, run, low, split, high, inflation)]
        parts[_NAMED[kind]] = max(parts[_NAMED[kind]], evidence)
    elif kind == JUMP:
        place = Place(split, split, split)
        # A drifting signal's level is what it was lately.
        described = LATELY if history.fit(low, split)["ar"].sum() > 2 * DRIFTING else DESCRIBED
        low, high = max(low, split - described), min(high, split + described)
        fit(sides[0], x, run, low, split, top)
        fit(sides[1], x, run, split + 1, high, top if high - split >= LATELY else 0)
        parts = [evidence, 0.0, 0.0]
    else:
        low = max(min(low, max(split - DESCRIBED, int(s["start"]) + top)), int(s["earliest"]))
        place = locate(sides, x, run, low, split, high, top, tempering(inflation))
        parts = [*weigh_parts(sides, x, run, low, place.split, high, inflation)]
        if sum(parts) < evidence / 2:  # the test saw lags that these fits were too thrifty to keep
            sides["eager"] = True
            place = locate(sides, x, run, low, split, high, top, tempering(inflation))
            parts = [*weigh_parts(sides, x, run, low, place.split, high, inflation)]
    finding = finding_at(history, sides, low, place, high, evidence, parts)
    before, after = finding.before, finding.after
    if near_long_gap(history, place) and s["model"]["ar"].sum() > DRIFTING:
        parts[:] = 0.0, *(part if part > max(evidence, parts[LEVEL]) else 0.0 for part in parts[1:])
    elif abs(after.mean - before.mean) > FAR_APART * max(before.std, after.std):
        parts[LEVEL] = max(parts)  # a model that follows the signal takes this for one large error
    if kind in (FADED, RESIZED) and before.std and after.std:  # the model predicts a swing away
        before, after = before._replace(noise=before.std), after._replace(noise=after.std)
    finding = finding._replace(
        before=before, after=after, cause=_CAUSES[kind], period=int(s["cycle"])
    )
    return place, allow_for_rounding(history, finding, low, high), sides


def tempering(inflation: Floats) -> float:
    return 0.92 / math.sqrt(inflation.max())


def finding_at(
    history: History,
    sides: Record,
    low: int,
    place: Place,
    high: int,
    evidence: float,
    parts: list[float],
) -> Finding:
    lowest, split, highest = place
    x, index = history.x, history.index
    # The last few samples of the old regime shouldn't colour the picture of the new.
    settled = min(highest, (split + high) // 2)
    before, after = side_of(sides[0], x[low:split]), side_of(sides[1], x[settled:high])
    return Finding(
        position=int(history.s["origin"]) + split,
        index=int(index[split]),
        interval=(int(min(index[lowest - 1] + 1, index[lowest])), int(index[highest])),
        time=history.time_at(split),
        evidence=evidence,
        parts=parts,
        before=before,
        after=after,
    )


def near_long_gap(history: History, place: Place) -> bool:
    """Whether the signal went unseen near here for long enough to have drifted."""
    s = history.s
    near = slice(max(place.lowest - SHORTEST, 0), min(place.highest + SHORTEST, s["settled"]))
    if history.run[near].all():
        return False
    skipped = np.diff(history.index[near]).max() >= LONG_GAP * s["stride"]
    step = (s["grid"]["every"] or s["clock"]["step"]) * s["stride"]
    return bool(
        skipped or (step and (np.abs(np.diff(history.time[near])) >= LONG_GAP * step).any())
    )


def looks_rough(sides: Record) -> bool:
    """Heavy tails or a signal far smoother than noise: what a cycle looks like from inside."""
    heavy = (sides["reach"] / sides["size"] ** 2).min() < 8
    return bool(heavy or sides["size"].min() < 0.05)
