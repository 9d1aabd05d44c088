"""A short list of past regimes, so that a return is known for one, and how grave a change is."""

import math

import numpy as np

from streamcp.change import Severity
from streamcp.engine.findings import Finding, Side
from streamcp.engine.history import History
from streamcp.engine.kernels import entry, kernel, lean_entry
from streamcp.engine.records import (
    KEPT,
    MEAN,
    REMEMBERED,
    ROUGH,
    RUNGS,
    SPREAD,
    TICK,
    WARM_UP,
    Floats,
    Record,
)
from streamcp.engine.tuning import ALIKE, ALIKE_EACH, FAR_OUTSIDE, USUAL_SHARE
from streamcp.engine.vectors import add_up

Shown = tuple[float, float, float, float]
NONE = -1
COMPARED = 256  # samples


def name_regime(history: History, finding: Finding, past: Shown) -> Finding:
    """Say which regime began, and how grave that is. `enter` then makes it the current one."""
    s, regimes = history.s, history.s["regimes"]
    split, after = finding.position - int(s["origin"]), finding.after
    high = min(split + finding.rows, int(s["count"]))
    place = NONE
    if finding.cause == "return":
        return finding._replace(regime=int(regimes["left"]), returned=True, severity="info")
    if finding.cause != "departure" and abs(after.slope) * finding.rows < 3 * after.std + 1e-300:
        before, level_leads = finding.before, finding.parts[0] == max(finding.parts)
        # It must be nearer to a past regime than to the one that it has just left.
        reach = abs(after.mean - before.mean) / 2 if level_leads else math.inf
        x = history.x[max(split + finding.rows // 8, high - COMPARED, 0) : high]
        place = _match(regimes, x, after.mean, after.noise, reach, regimes["current"])
    if place == NONE:
        return finding._replace(regime=int(regimes["next"]), severity=severity_of(finding, past))
    lived = regimes["lived"][place]
    usual = lived >= max(WARM_UP, USUAL_SHARE * (finding.position - s["ladder"]["base"]))
    severity: Severity = "info" if usual else severity_of(finding, past)
    return finding._replace(regime=int(regimes["numbers"][place]), returned=True, severity=severity)


def enter(history: History, finding: Finding) -> None:
    """Remember the regime that ended, now that it is well known, and begin the next."""
    regimes, split = history.s["regimes"], finding.position - int(history.s["origin"])
    lived, before, ended = (
        finding.position - int(regimes["began"]),
        finding.before,
        regimes["current"],
    )
    regimes["next"] = max(regimes["next"], finding.regime + 1)
    if finding.cause == "departure":
        regimes["left"] = ended
    elif lived > 0:
        x = history.x[max(split - min(lived, COMPARED), 0) : max(split, 0)]
        place = _match(regimes, x, before.mean, before.noise, math.inf, finding.regime)
        if place != NONE:  # two that both explain it are one
            twin = _match(
                regimes, x, before.mean, before.noise, math.inf, regimes["numbers"][place]
            )
            if twin != NONE and regimes["numbers"][twin] != finding.regime:
                twin, place = sorted((twin, place), key=regimes["lived"].__getitem__)
                regimes["lived"][twin] = 0
        _remember(regimes, place, before, lived)
    regimes["current"], regimes["began"] = finding.regime, finding.position


def _remember(regimes: Record, place: int, side: Side, lived: int) -> None:
    if place == NONE:
        number = regimes["current"]
        if ((regimes["numbers"] == number) & (regimes["lived"] > 0)).any():
            number, regimes["next"] = (
                regimes["next"],
                regimes["next"] + 1,
            )  # it was mistaken at first
        place = int(regimes["lived"].argmin())
        regimes["numbers"][place], regimes["lived"][place] = number, 0
    if lived >= min(regimes["lived"][place], COMPARED):
        regimes["sizes"][place], regimes["ar"][place] = (side.mean, side.std, side.noise), 0
        regimes["ar"][place, : len(side.ar)] = side.ar
    regimes["lived"][place] += lived


@entry
def _match(regimes: Record, x: Floats, mean: float, noise: float, reach: float, other: int) -> int:
    """The place of the regime that explains the samples about as well as their own model does."""
    found, best = NONE, math.inf
    for place in range(REMEMBERED):
        level, std, usual = regimes.sizes[place]
        near = abs(mean - level) <= min(3 * std + noise, reach)
        if not (regimes.lived[place] and near and len(x)) or regimes.numbers[place] == other:
            continue
        ar, order = regimes.ar[place], 0
        for lag in range(len(ar)):
            order = lag + 1 if ar[lag] else order
        own = max(noise, 0.7 * usual) if len(x) < TICK else noise
        loss = _misfit(x, level, ar[:order], usual)
        loss += max(len(x) - order, 0) * math.log(usual / own) if std else 0.0
        if loss < ALIKE + ALIKE_EACH * len(x) and loss - math.log(regimes.lived[place]) < best:
            found, best = place, loss - math.log(regimes.lived[place])
    return found


@kernel
def _misfit(x: Floats, level: float, ar: Floats, noise: float) -> float:
    """The log likelihood that a model loses by errors larger than its own."""
    error, loss = np.zeros(max(len(x) - len(ar), 0)), 0.0
    for lag in range(len(ar) + 1):
        lagged, weight = x[len(ar) - lag :], -ar[lag - 1] if lag else 1.0
        for t in range(len(error)):
            error[t] += weight * (lagged[t] - level)
    for t in range(len(error)):
        size = min(0.8 * abs(error[t]) / noise, 4.0)  # a mean size is 0.8 standard deviations
        loss = add_up(loss, size * size / 2 - 0.5)
    return loss


def severity_of(finding: Finding, past: Shown) -> Severity:
    lowest, highest, roughest, _ = past
    slack, after = FAR_OUTSIDE * (highest - lowest), finding.after
    reached = after.mean + after.slope * finding.rows / 2 * (finding.lead == "trend")
    outside = not lowest - slack <= reached <= highest + slack or after.rough > 3 * roughest > 0
    known = lowest <= highest and finding.position >= WARM_UP  # a young stream has shown little
    return "critical" if outside and known else "warning"


@lean_entry
def shown(ladder: Record, position: int) -> Shown:
    """The lowest, highest, roughest and widest that the stream had been before a position."""
    lowest, highest, roughest, widest = np.inf, -np.inf, 0.0, 0.0
    for rung in range(RUNGS):
        blocks, before = ladder.blocks[rung], (position - ladder.base) // (TICK << 2 * rung)
        for number in range(max(ladder.closed[rung] - KEPT, 0), min(before, ladder.closed[rung])):
            at = number % KEPT
            lowest = min(lowest, blocks[MEAN, at] - 2 * blocks[SPREAD, at])
            highest = max(highest, blocks[MEAN, at] + 2 * blocks[SPREAD, at])
            if rung:
                roughest, widest = max(roughest, blocks[ROUGH, at]), max(widest, blocks[SPREAD, at])
    return lowest, highest, roughest, widest
