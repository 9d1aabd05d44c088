"""Predict each sensor from the others in its row, by one ridge-regularised precision matrix."""

import math

from streamcp.engine.joint.readings import is_alive
from streamcp.engine.joint.records import (
    ERROR,
    OUTDATED,
    OWN,
    PER_SERIES,
    RELATED,
    SCALES,
    Floats,
    Record,
    State,
)
from streamcp.engine.joint.tuning import COVERAGE, MOST_SWEEPS, RIDGE, RIDGE_PER_SENSOR
from streamcp.engine.joint.usual import forget
from streamcp.engine.kernels import hot, lean


@hot
def explain(state: State) -> None:
    """Work out this row's errors: first as read, then with the accused sensors left out.

    A sensor that is absent or accused is replaced by what the others say it should read. That
    can only shrink their errors, so it raises no alarm.
    """
    sensors, weights, errors = state.sensors, state.weights, state.errors
    count = len(weights)
    out, accused = 0, False
    for k in range(count):
        errors[1, k] = 0.0
    for j in range(count):
        s = sensors[j]
        if s.related:
            present = _is_present(s)
            if present and not s.accused:
                s.stand_in = s.held - s.centre
            out += s.accused != 0 or not present
            accused |= s.accused != 0
            _add(errors, 1, weights, j, s.stand_in)
    for _ in range(
        min(2 * out if accused else out, MOST_SWEEPS)
    ):  # Gauss-Seidel, carried on from the last row
        for j in range(count):
            s = sensors[j]
            if s.related and (s.accused or not _is_present(s)):
                shift = (s.before[ERROR] if s.accused else _likely_error(s)) - errors[1, j]
                s.stand_in += shift
                _add(errors, 1, weights, j, shift)
    for k in range(count):
        errors[0, k] = errors[1, k]
    for j in range(count * accused):
        s = sensors[j]
        if s.related and s.accused and _is_present(s):
            _add(errors, 0, weights, j, s.held - s.centre - s.stand_in)


@hot
def error_of(state: State, i: int) -> float:
    """An accused sensor has the benefit of the doubt: the other accused may be right or wrong."""
    s = state.sensors[i]
    if not s.accused:
        return float(state.errors[1, i])
    with_them, without = state.errors[0, i], state.errors[1, i] + s.held - s.centre - s.stand_in
    usual = s.before[ERROR]
    return float(with_them if abs(with_them - usual) < abs(without - usual) else without)


@hot
def _likely_error(s: Record) -> float:
    """An error that wanders is likely to be where it last was."""
    if math.isnan(s.last[ERROR]):
        return 0.0
    smooth = s.value[PER_SERIES + 1]
    return float(s.last[ERROR] + (smooth - s.last[ERROR]) * 64 / (64 + s.wander[ERROR]))


@hot
def _is_present(s: Record) -> bool:
    """A slow sensor's reading stands until the next one is due."""
    standing = s.odd == 0 and 0 < s.silent < s.gap - 0.5
    return bool(s.related == RELATED and (s.fresh or standing))


@hot
def _add(target: Floats, row: int, source: Floats, j: int, times: float) -> None:
    for k in range(source.shape[1]):
        target[row, k] += times * source[j, k]


@hot
def remember(state: State, slot: int) -> None:
    """Keep a recent row for fitting, unless a hole in it would weaken a relation."""
    g, count = state.group[0], len(state.weights)
    for i in range(count):
        if state.sensors[i].related and math.isnan(state.held[slot, i]):
            return
    for i in range(count):
        state.memory[g.kept % len(state.memory), i] = state.held[slot, i]
    g.kept += count > 0


@lean
def fit(state: State) -> None:
    """Fit the weights to the memory, and recast the errors' moving means to match."""
    sensors, weights, memory, room = state.sensors, state.weights, state.memory, state.errors
    count, rows = len(weights), min(state.group[0].kept, len(memory))
    _carry(state, -1.0)
    bereft = False  # of a sensor that the others leaned on, so that their errors will be larger
    for j in range(count):
        s = sensors[j]
        bereft |= s.related == OUTDATED or (s.related == RELATED and not is_alive(s))
    for j in range(count):
        s = sensors[j]
        seen, first, shift, squares = 0, math.nan, 0.0, 0.0
        for row in range(rows):
            x = memory[row, j]
            if not math.isnan(x):
                first = first if seen else x
                seen, shift, squares = seen + 1, shift + (x - first), squares + (x - first) ** 2
        centre = first + shift / seen if seen else 0.0
        squares = max(squares - shift * shift / max(seen, 1), 0.0)
        s.stand_in += s.centre - centre
        s.centre, s.spread = centre, math.sqrt(squares / rows)
        related = seen >= COVERAGE * rows and s.spread > 1e-12 * abs(centre) and is_alive(s)
        if related != s.related or bereft:
            s.related, s.stand_in, s.last[ERROR] = related, 0.0, math.nan
            forget(s, ERROR)
        for k in range(count):
            weights[j, k] = 0.0
    for row in range(rows):
        for j in range(count):
            s = sensors[j]
            z = (memory[row, j] - s.centre) / s.spread
            room[0, j] = z if s.related and not math.isnan(z) else 0.0
        for j in range(count):
            _add(weights, j, room, 0, room[0, j] * (1 / rows))
    for j in range(count):
        weights[j, j] = 1 + RIDGE + RIDGE_PER_SENSOR * count / rows
    _invert(weights, room)
    for k in range(count):
        room[0, k] = sensors[k].spread / weights[k, k]
    for j in range(count):
        scale = 1 / sensors[j].spread if sensors[j].related else 0.0
        for k in range(count):
            weights[j, k] *= scale * room[0, k]
    _carry(state, 1.0)


@lean
def _invert(matrix: Floats, room: Floats) -> None:
    """Gauss-Jordan in place; a positive definite matrix needs no pivoting."""
    for j in range(len(matrix)):
        pivot = 1 / matrix[j, j]
        matrix[j, j] = 1.0
        for k in range(len(matrix)):
            room[0, k] = matrix[j, k] = matrix[j, k] * pivot
        for i in range(len(matrix)):
            if i != j:
                factor, matrix[i, j] = matrix[i, j], 0.0
                _add(matrix, i, room, 0, -factor)


@lean
def _carry(state: State, sign: float) -> None:
    """Add to the errors' moving means, or take away, what the weights make of the readings'."""
    sensors = state.sensors
    for j in range(len(state.weights)):
        s = sensors[j]
        for k in range(len(state.weights) * (s.related == RELATED)):
            other, weight = sensors[k], sign * state.weights[j, k]
            if s.last[OWN] == s.last[OWN]:
                other.last[ERROR] += weight * (s.last[OWN] - s.centre)
                for scale in range(SCALES):
                    other.value[PER_SERIES + scale] += weight * (s.value[scale] - s.centre)
