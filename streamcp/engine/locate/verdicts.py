"""From a verdict of the compiled loop to a finding: where the change is, and what changed."""

import math

import numpy as np

from streamcp.engine.ar.model import fit
from streamcp.engine.detect.calibration import octave_of
from streamcp.engine.history import History
from streamcp.engine.input.clock import LONG_GAP
from streamcp.engine.locate.explain import Cause, Finding, Side, side_of, weigh_parts
from streamcp.engine.locate.place import Place, locate
from streamcp.engine.locate.rounding import allow_for_rounding, lost_digits
from streamcp.engine.locate.stretch import Stretch, stretch_of
from streamcp.engine.records import (
    DEPARTED,
    KEPT,
    LENGTH,
    LEVEL,
    MOVED,
    OVERDUE,
    POSITION,
    RESHAPED,
    RESUMED,
    RETIMED,
    RETURNED,
    ROUGH,
    SCALED,
    SHAKEN,
    SHARE,
    SHIFTED,
    SHORTEST,
    SPECTRUM,
    SPLIT,
    SPREAD,
    STEPPED,
    STILL,
    STIRRED,
    STROKES,
    TICK,
    VARIANCE,
    WILD,
    Floats,
    Verdict,
)
from streamcp.engine.routines.usual import against_usual, departure_start
from streamcp.engine.tuning import DESCRIBED, DRIFTING, PLAIN, SHORTEST_STROKE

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


def examine(
    history: History, verdict: Verdict, place: Place | None = None
) -> tuple[Place, Finding]:
    """The change's place in the buffer, and the finding. A change of shape comes with its place."""
    if verdict.kind in (SPLIT, SHAKEN):
        stretch, place, finding = _by_models(history, verdict)
    else:
        stretch, place, finding = _by_samples(history, verdict, place)
    if lost_digits(history, finding):
        return place, finding._replace(cause="rounding")
    if verdict.kind in (DEPARTED, RETURNED):
        return place, against_usual(history, verdict, finding)
    if verdict.kind in (OVERDUE, RESUMED, RETIMED):
        return place, _of_strokes(stretch, verdict, finding)
    finding = _as_seen(stretch, place, finding)
    if stretch.blocks is not None:
        return place, finding
    if near_long_gap(history, place) and history.s["model"]["ar"].sum() > DRIFTING:
        least = max(verdict.evidence, finding.parts[LEVEL])
        parts = [0.0, *(part * (part > least) for part in finding.parts[1:])]
        finding = finding._replace(parts=parts, lead="")
    return place, allow_for_rounding(history, finding, stretch.low, stretch.high)


def _by_models(history: History, verdict: Verdict) -> tuple[Stretch, Place, Finding]:
    """For the scan: a place from the two sides' models, and the kinds from their likelihoods."""
    s, x, run, top = history.s, history.x, history.run, history.top
    _, low, split, high, evidence = verdict[:5]
    sides, inflation = history.blank_models(2), s["inflation"][octave_of(high - split)]
    low = min(low, split - DESCRIBED)
    low = max(min(max(low, int(s["start"]) + top, int(s["earliest"])), split - TICK), 1)
    if verdict.kind == SPLIT:
        low = max(min(low, verdict.low), min(int(s["earliest"]), split - TICK))
    for eager in (False, True):  # the test may have seen lags that thrifty fits don't keep
        sides["eager"] = eager
        place = locate(sides, x, run, low, split, high, top, tempering(inflation))
        parts = [*weigh_parts(sides, x, run, low, place.split, high, inflation)]
        if verdict.kind == SHAKEN:
            parts[VARIANCE] = max(parts[VARIANCE], evidence)
        if sum(parts) >= evidence / 2:
            break
    stretch = Stretch(history, low, high)
    before, after = (
        side_of(sides[0], x[low : place.split]),
        side_of(sides[1], x[place.split : high]),
    )
    # The last few samples of the old regime shouldn't hide that the new one is constant.
    settled = x[min(place.highest, (place.split + high) // 2) : high]
    if settled[0] == settled[-1] and not np.ptp(settled):
        after = side_of(sides[1], settled)
    return stretch, place, _finding(stretch, place, evidence, parts, before, after)


def _by_samples(
    history: History, verdict: Verdict, place: Place | None
) -> tuple[Stretch, Place, Finding]:
    """For the other tests, which know what they saw and roughly where."""
    s, (kind, low, split, high, evidence) = history.s, verdict[:5]
    cause, part = _MEANINGS[kind]
    origin, lead = int(s["origin"]), ""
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
        lead = "trend" * bent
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
    split, parts = place.split, [0.0, 0.0, 0.0]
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
    if spikes:
        cause = "spikes"
        before, after = (
            side._replace(noise=math.sqrt(side.spikes) + 1e-3) for side in (before, after)
        )
    elif kind == SCALED and verdict.series == SPREAD and before.std and after.std:
        cause = "swing" if s["cycle"] else cause
        before, after = before._replace(noise=before.std), after._replace(noise=after.std)
    if lead:
        before, after = _with_slopes(stretch, split, before, after)
    finding = _finding(stretch, place, evidence, parts, before, after)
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


def _finding(
    stretch: Stretch, place: Place, evidence: float, parts: list[float], before: Side, after: Side
) -> Finding:
    lowest, split, highest = place
    first = min(stretch.index_at(lowest - 1) + 1, stretch.index_at(lowest))
    return Finding(
        position=int(stretch.history.s["origin"]) + split,
        index=stretch.index_at(split),
        interval=(first, stretch.index_at(highest)),
        time=stretch.time_at(split),
        evidence=evidence,
        parts=parts,
        before=before,
        after=after,
        rows=stretch.high - split,
    )


def _as_seen(stretch: Stretch, place: Place, finding: Finding) -> Finding:
    """Put first what the eye sees first, and set a level against where the signal just was."""
    before, after, parts, rows = finding.before, finding.after, finding.parts, finding.rows
    if finding.lead:
        return finding
    if place.split - stretch.low > rows:
        y = stretch.history.x[place.split - rows : place.split]
        lately = stretch.side(place.split - rows, place.split) if stretch.width > 1 else None
        mean = lately.mean if lately else float(y[0] + (y - y[0]).mean())
        if abs(mean - before.mean) > abs(after.mean - mean) / 4 and (
            parts[LEVEL] == max(parts) or before.std > 2 * before.rough
        ):
            lately = lately or stretch.side(place.split - rows, place.split, False)
            before = before._replace(mean=mean, std=lately.std if lately.std else before.std)
    shift, turned = abs(after.mean - before.mean), abs(after.slope - before.slope) * rows
    around = (
        math.sqrt(max(1 - (after.slope * rows / after.std) ** 2 / 12, 0)) * after.std
        if after.std
        else 0.0
    )
    ramp = (
        finding.cause == "test"
        and rows >= 24
        and turned > max(2 * PLAIN * around, 1.5 * shift * bool(after.slope))
    )
    if ramp and (parts[LEVEL] == max(parts) or turned > 2 * PLAIN * before.std):
        return finding._replace(before=before, lead="trend", parts=[max(parts), 0.0, 0.0])
    if shift > PLAIN * max(before.std, around):
        parts = [max(parts), *parts[1:]]
    return finding._replace(before=before, parts=parts)


def _of_strokes(stretch: Stretch, verdict: Verdict, finding: Finding) -> Finding:
    """A model follows a cycle to any size, so its sides are compared by their spreads."""
    s, before, after = stretch.history.s, finding.before, finding.after
    if before.std and after.std:
        before, after = before._replace(noise=before.std), after._replace(noise=after.std)
    parts = [0.9 * verdict.evidence, verdict.evidence, 0.0]
    period = int(s["stroke"]["period"])
    finding = finding._replace(before=before, after=after, period=period, parts=parts)
    if verdict.kind == RESUMED:
        return finding._replace(lead="rhythm")
    if verdict.kind == OVERDUE:
        if s["stroke"]["by_level"]:
            calm = after.std < max(1.5 * after.rough, 0.3 * before.std)
        else:
            calm = after.std < 0.85 * before.std
        if calm:
            return finding._replace(lead="rhythm")
    # The strokes are timed against fixed marks, which a cycle that moves or grows would fool.
    split = finding.position - int(s["origin"])
    (low, high), (new_low, new_high) = (
        stretch.rails(stretch.low, split),
        stretch.rails(split, stretch.high),
    )
    rose, sank = (new_high - high) / (high - low or 1.0), (low - new_low) / (high - low or 1.0)
    if abs(rose - sank) > 0.4 and abs(rose - sank) > 2 * abs(rose + sank):
        return finding._replace(cause="course", parts=[verdict.evidence, 0.0, 0.0])
    if abs(rose + sank) > 0.3:
        return finding._replace(cause="swing", parts=[0.0, verdict.evidence, 0.0])
    if verdict.kind == OVERDUE:
        return finding._replace(cause="routine")
    ladder = s["ladder"]
    blocks = ladder["blocks"][STROKES][:, : min(ladder["closed"][STROKES], KEPT)]
    kept = blocks[POSITION] >= s["origin"] + verdict.low
    new = blocks[POSITION] >= s["origin"] + verdict.split
    strokes = [
        float(blocks[field, side].mean())
        for side in (kept & ~new, new)
        for field in (LENGTH, SHARE)
    ]
    if np.ptp(blocks[LENGTH, new]) > strokes[2] / 2 or strokes[2] < 0.8 * SHORTEST_STROKE:
        return finding._replace(cause="routine")  # the follower has lost the beat
    if abs(math.log(strokes[2] / strokes[0])) > 0.05 or abs(strokes[3] - strokes[1]) > 0.05:
        return finding._replace(lead="rhythm", strokes=tuple(strokes))
    if verdict.series == SPREAD:
        return finding._replace(cause="swing", parts=[0.0, verdict.evidence, 0.0])
    return finding._replace(cause="course", parts=[verdict.evidence, 0.0, 0.0])


def tempering(inflation: Floats) -> float:
    return 0.92 / math.sqrt(inflation.max())


def near_long_gap(history: History, place: Place) -> bool:
    """Whether the signal went unseen near here for long enough to have drifted."""
    s = history.s
    near = slice(max(place.lowest - SHORTEST, 0), min(place.highest + SHORTEST, s["count"]))
    if history.run[near].all():
        return False
    skipped = (
        np.diff(history.index[near]).max() >= LONG_GAP * s["stride"] * s["reading"]["per_reading"]
    )
    step = (s["grid"]["every"] or s["clock"]["step"]) * s["stride"] * s["reading"]["per_reading"]
    return bool(
        skipped or (step and (np.abs(np.diff(history.time[near])) >= LONG_GAP * step).any())
    )
