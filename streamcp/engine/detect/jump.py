"""A step in a smooth or drifting signal is a few large errors, which weights hide and a fitted
model soon follows. It has its own test: the errors are matched with those that a step would leave,
and the match is judged by how it has run at earlier places."""

import math

import numpy as np

from streamcp.engine.ar.model import GAUSSIAN_REACH, errors, standardise
from streamcp.engine.ar.scores import ENERGY
from streamcp.engine.kernels import hot, kernel, lean
from streamcp.engine.records import JUMP, TICK, Floats, Record, Runs

SETTLING = 12  # samples for which the new level must hold
COMPARED = 1024  # earlier places that show how the match usually runs
STIR = 32.0  # two ticks' squared errors, over the usual one, that make them worth a look
BRIEF, APART = 40, 2.0  # samples; and the ranges between a regime that brief and the next
LEAST_MATCH = 4.5  # standard deviations


@hot
def look_for_jump(s: Record, x: Floats, run: Runs, sums: Floats, first: int) -> None:
    if s.cursor - s.start < BRIEF + SETTLING + TICK and s.settled >= 2 * BRIEF and not s.cycle:
        test_brief_regime(s, x)
    tick = s.cursor // TICK - 2
    stir = sums[tick + 1, ENERGY] - sums[tick - 1, ENERGY] if tick > first + 1 else 0.0
    if stir < STIR:
        return
    # Heavy tails call for a larger jump, unless the model is so young that they may be the jump's.
    heaviness = GAUSSIAN_REACH * s.model.size**2 / s.model.reach
    if (stir / STIR) ** 2 >= heaviness or s.cursor - s.start < COMPARED:
        test_jump(s, x, run)


@lean
def test_brief_regime(s: Record, x: Floats) -> None:
    """A dropout or a pulse can end before its regime has a model, and would then spoil that model.

    So the first samples are set against the next few by their ranges alone.
    """
    for at in range(s.start + 4, min(s.start + BRIEF, s.cursor - SETTLING) + 1):
        (low, high), (next_low, next_high) = bounds(x[s.start : at]), bounds(x[at : at + SETTLING])
        apart = max(next_low - high, low - next_high)
        if apart > APART * max(high - low, next_high - next_low, s.model.resolution):
            verdict = s.verdict
            verdict.kind, verdict.evidence = JUMP, 2 * s.bar
            verdict.low, verdict.split, verdict.high = s.start, at, s.cursor


@lean
def bounds(x: Floats) -> tuple[float, float]:
    low = high = x[0]
    for t in range(len(x)):
        low, high = min(low, x[t]), max(high, x[t])
    return low, high


@kernel
def test_jump(s: Record, x: Floats, run: Runs) -> None:
    """Leave a verdict for a jump that has just lasted long enough, if there was one.

    It outranks the scan's verdict, whose place is less sure.
    """
    model, last = s.model, s.cursor - SETTLING
    low = max(last - 2 * TICK, model.order)
    trace, error = step_trace(model, s.cursor - low), intact_errors(model, x, run, low, s.cursor)
    at, best = low, 0.0
    for place in range(low, s.cursor - 2):
        found = abs(match(trace, error[place - low :]))
        if found > best:
            at, best = place, found
    fresh = last - TICK < at <= last and at > max(s.earliest, s.start + 2 * SETTLING)
    if not (fresh and run[at] and best > LEAST_MATCH * math.sqrt(model.energy)):
        return
    trace, error = trace[:SETTLING], error[at - low : at - low + SETTLING]
    step = match(trace, error) / match(trace, trace)
    if not holds(x, at, step * model.unit):
        return
    # A burst of noise matches too, so the spread is at least what the new noise gives.
    scatter = 0.0
    for t in range(SETTLING):
        scatter += (error[t] - step * trace[t]) ** 2 / SETTLING
    since = max(0 if s.cycle else s.start, at - max(COMPARED, s.span)) + model.order
    usual, tail, largest = usual_match(trace, intact_errors(model, x, run, since, at))
    size = max(abs(step) - model.resolution / model.unit, 0.0) * match(trace, trace)
    variance = max(usual, 0.7 * scatter, model.floor)
    evidence = t_surprise(size**2 / variance, tail)
    coarse = model.resolution > 0 and usual < model.floor and at - since >= BRIEF
    if coarse or (s.cycle and at - since >= s.span):
        # A routine's jumps, or a coarse gauge's, make the tail look heavy but keep to their size.
        largest = max(largest, model.resolution / model.unit * coarse)
        evidence = max(evidence, t_surprise(max(size - 1.5 * largest, 0) ** 2 / variance, 20.0))
    if evidence > s.bar:
        verdict = s.verdict
        verdict.kind, verdict.evidence = JUMP, evidence
        verdict.low, verdict.split, verdict.high = max(s.start, at - COMPARED), at, s.cursor


@lean
def t_surprise(square: float, freedom: float) -> float:
    """Minus the logarithm of a t law's far tail, roughly."""
    return freedom / 2 * math.log(1 + square / freedom) + 1.5


@kernel
def step_trace(model: Record, length: int) -> Floats:
    """The errors that follow a step of one."""
    trace = np.empty(length)
    trace[0] = 1.0
    for t in range(1, length):
        trace[t] = trace[t - 1] - (model.ar[t - 1] if t <= model.order else 0.0)
    return trace


@kernel
def intact_errors(model: Record, x: Floats, run: Runs, low: int, high: int) -> Floats:
    error = errors(model, standardise(model, x[low - model.order : high]), model.order)
    for t in range(len(error)):
        error[t] *= run[low + t] >= model.order
    return error


@lean
def match(trace: Floats, error: Floats) -> float:
    """The errors' length along the trace, as far as both go."""
    product = square = 0.0
    for t in range(min(len(trace), len(error))):
        product += trace[t] * error[t]
        square += trace[t] * trace[t]
    return product / math.sqrt(square)


@lean
def holds(x: Floats, at: int, step: float) -> bool:
    """Whether most of the step came at once, and is still there."""
    sudden = level(x, at, 2) - level(x, at - 2, 2)
    lasting = level(x, at + SETTLING - 4, 4) - level(x, at - 4, 4)
    return min(sudden / step, lasting / step) > 0.5


@lean
def level(x: Floats, at: int, width: int) -> float:
    mean = 0.0
    for t in range(at, at + width):
        mean += x[t] / width
    return mean


@lean
def usual_match(trace: Floats, error: Floats) -> tuple[float, float, float]:
    """The match's variance, the freedom of a t law with tails as heavy, and its largest size."""
    rows, second, fourth, largest = 0.0, 1e-100, 0.0, 0.0
    for t in range(len(error) - len(trace) + 1):
        square = match(trace, error[t:]) ** 2
        rows += error[t] != 0
        second += square
        largest = max(largest, square)
        fourth += min(square, 1e100) ** 2
    rows = max(rows, 1.0)
    excess = max(fourth / second * rows / second - 3, 0.0) + math.sqrt(24 / rows) + 8 / rows
    return second / rows, 3 + 6 / excess, math.sqrt(largest)
