"""Place and describe what the extremes, the ladder and the routines saw, from the samples."""

import math

import numpy as np

from streamcp.engine.ar.model import fit
from streamcp.engine.detect.calibration import octave_of
from streamcp.engine.findings import Cause, Finding, Side, side_of, weigh_parts
from streamcp.engine.history import History
from streamcp.engine.locate.stretch import Stretch, finding_in, stretch_of
from streamcp.engine.records import (
    DEPARTED,
    LEVEL,
    MOVED,
    OVERDUE,
    RESHAPED,
    RESUMED,
    RETIMED,
    RETURNED,
    ROUGH,
    SCALED,
    SHIFTED,
    SHORTEST,
    SPECTRUM,
    SPREAD,
    STEPPED,
    STILL,
    STIRRED,
    TICK,
    VARIANCE,
    WILD,
    Place,
    Verdict,
)
from streamcp.engine.routines.usual import departure_start
from streamcp.engine.tuning import DESCRIBED

# What a verdict is put down to, and the part that its evidence speaks for.
_MEANINGS: dict[int, tuple[Cause, int]] = {
    STEPPED: ("step", LEVEL),
    MOVED: ("course", LEVEL),
    SHIFTED: ("course", LEVEL),
    STILL: ("hold", VARIANCE),
    STIRRED: ("hold", VARIANCE),
    SCALED: ("course", VARIANCE),
    RESHAPED: ("shape", SPECTRUM),
    OVERDUE: ("stopped routine", VARIANCE),
    RESUMED: ("resumed", VARIANCE),
    RETIMED: ("retimed", VARIANCE),
    DEPARTED: ("departure", LEVEL),
    RETURNED: ("return", LEVEL),
}


def by_samples(
    history: History, verdict: Verdict, place: Place | None
) -> tuple[Stretch, Place, Finding]:
    """For the other tests, which know what they saw and roughly where."""
    return described(verdict, *placed(history, verdict, place))


def placed(history: History, verdict: Verdict, place: Place | None) -> tuple[Stretch, Place, bool]:
    """The stretch that shows the change, the change's place, and whether it is a bend."""
    s, (kind, low, split, high) = history.s, verdict[:4]
    origin, bent = int(s["origin"]), False
    since = int(s["since"]) - origin
    if kind in (DEPARTED, RETURNED):
        split = departure_start(s["calendar"], verdict, origin)
    split = max(split, min(since + 2, high - 2))
    if kind == MOVED:
        low, split = max(2 * low - high, int(s["level_since"]) - origin), low
    elif kind not in (SHIFTED, SCALED, RESHAPED):
        low = min(max(min(low, split - DESCRIBED), since), split - 2)
    spikes = kind == SCALED and verdict.series == WILD
    stretch = stretch_of(history, low, split, high, verdict.rung if spikes else 0)
    low, high = stretch.low, stretch.high
    if kind == MOVED or (kind == SHIFTED and verdict.rung >= 0):
        first = split if kind == MOVED else 2 * split - high
        place, bent = stretch.course(max(first, since + 2), high - max((high - split) // 8, 3))
    elif kind == SCALED and stretch.blocks is None:
        place = stretch.rescaling(split, TICK << 2 * verdict.rung + 1, verdict.series == ROUGH)
    elif kind == SHIFTED:
        place = stretch.around(split, _doubt(history, low, split, high))
    elif not place:
        width = {SCALED: TICK << 2 * verdict.rung, OVERDUE: int(s["stroke"]["period"]) // 2}
        width |= {RETIMED: int(s["stroke"]["period"]), RESUMED: TICK}
        width |= dict.fromkeys((DEPARTED, RETURNED), (high - split) // 2)
        place = stretch.around(split, width.get(kind, 0))
        if kind == STILL:  # it repeats its last good value, and no one can say which that was
            place = place._replace(highest=place.split + 1)
    return stretch, place, bent


def described(
    verdict: Verdict, stretch: Stretch, place: Place, bent: bool
) -> tuple[Stretch, Place, Finding]:
    history, low, split, high = stretch.history, stretch.low, place.split, stretch.high
    s, kind, evidence, lead = history.s, verdict.kind, verdict.evidence, "trend" * bent
    (cause, part), parts, since = _MEANINGS[kind], [0.0, 0.0, 0.0], int(s["since"] - s["origin"])
    if stretch.blocks is None and not lead:
        low = min(low, max(split - DESCRIBED, since, 0))
        stretch = stretch._replace(low=low)
    if stretch.blocks is None and high - split >= SHORTEST and split - low >= SHORTEST and not lead:
        sides, x, run = history.blank_models(2), history.x, history.run
        start = max(low, history.top)
        fit(sides[0], x, run, start, split, history.top)
        fit(sides[1], x, run, split + 1, high, history.top)
        before, after = side_of(sides[0], x[low:split]), side_of(sides[1], x[split:high])
        if cause != "step" and high - split >= 2 * SHORTEST:
            inflation = s["inflation"][octave_of(high - split)]
            parts = [*weigh_parts(sides, x, run, start, split, high, inflation)]
            parts = [min(other, 0.99 * evidence) for other in parts]
    else:
        before, after = stretch.side(low, split), stretch.side(split, high, high - split >= 48)
    parts[part] = evidence
    if kind == SCALED and verdict.series == WILD:
        cause = "spikes"
        before, after = (
            side._replace(noise=math.sqrt(side.spikes) + 1e-3) for side in (before, after)
        )
    elif kind == SCALED and verdict.series == SPREAD and before.std and after.std:
        cause = "swing" if s["cycle"] else cause
        before, after = before._replace(noise=before.std), after._replace(noise=after.std)
    if lead:
        before, after = _with_slopes(stretch, split, before, after)
    finding = finding_in(stretch, place, evidence, parts, before, after)
    return stretch, place, finding._replace(cause=cause, lead=lead)


def _doubt(history: History, low: int, split: int, high: int) -> int:
    """How many samples the place of a step in plain noise may be out by."""
    x = history.x[low:high] - history.x[split]
    x /= np.abs(x).max() or 1.0
    left, right = x[: split - low], x[split - low :]
    noise = (left.var() * len(left) + right.var() * len(right)) / len(x)
    return int(min(11 * noise / ((right.mean() - left.mean()) ** 2 + 1e-12), len(x)))


def _with_slopes(stretch: Stretch, split: int, before: Side, after: Side) -> tuple[Side, Side]:
    """The slopes of two lines that meet at the split, however unclear each is alone."""
    y = (
        stretch.history.x[stretch.low : stretch.high]
        if stretch.blocks is None
        else stretch.blocks[0]
    )
    t = (np.arange(len(y)) + 0.5) * stretch.width - (split - stretch.low)
    lines = np.stack([np.minimum(t, 0), np.maximum(t, 0)])
    lines -= lines.mean(axis=1, keepdims=True)
    old, new = np.linalg.solve(lines @ lines.T, lines @ (y - y[0])).tolist()
    return before._replace(slope=old), after._replace(slope=new)
