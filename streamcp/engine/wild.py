"""Set wild values aside before they enter any product."""

import numpy as np

from streamcp.engine.compiling import kernel, lean
from streamcp.engine.state import Floats, Record, Runs

SUSPECT = 6.0  # times the usual difference between neighbours
LONGEST_SPIKE = 3
OPENING = 16  # samples that give the first idea of what is usual


@kernel
def median(values: Floats) -> float:
    """By insertion: the inputs are short, and numba's own takes seconds to compile."""
    ordered = np.empty(len(values))
    for i in range(len(values)):
        j = i
        while j and ordered[j - 1] > values[i]:
            ordered[j] = ordered[j - 1]
            j -= 1
        ordered[j] = values[i]
    return float(ordered[(len(values) - 1) // 2] / 2 + ordered[len(values) // 2] / 2)


@lean
def settle(s: Record, x: Floats, run: Runs, ended: bool) -> None:
    """Pass or replace each new sample, waiting for the next few where one looks suspect."""
    if s.settled == 0:
        if s.count < (3 if ended else OPENING):
            return
        open_stream(s, x, run)
    at, roughness = s.settled, s.roughness
    while at < s.count:
        step = abs(x[at] - x[at - 1])
        if step > SUSPECT * roughness and step > 1.5 * s.model.resolution:
            if s.count - at < LONGEST_SPIKE + 2 and not ended:
                break
            length = spike_length(x[at - 1 : min(s.count, at + LONGEST_SPIKE + 2)], roughness)
            # In a flat stream of rare events, the second of a size shows that size is normal.
            flat = roughness < 1e-9 * step and length == 1
            if length and not (step == s.last_wild and (flat or step < 200 * roughness)):
                s.last_wild = step
                set_aside(s, x, run, at, length, x[at - 1])
                at += length
                continue
            if length:
                s.model.resolution = step
            step = min(step, 3 * SUSPECT * roughness) if roughness > 1e-9 * step else step
        roughness += (step - roughness) / 32
        at += 1
    s.settled, s.roughness = at, roughness


@kernel
def open_stream(s: Record, x: Floats, run: Runs) -> None:
    steps = np.empty(min(s.count, OPENING) - 1)
    for t in range(len(steps)):
        steps[t] = abs(x[t + 1] - x[t])
    s.roughness = 1.2 * median(steps)
    usual = median(x[: min(s.count, 5)])
    if abs(x[0] - usual) > 2 * SUSPECT * s.roughness:
        set_aside(s, x, run, s.settled, s.settled + 1, usual)
    s.settled = 1


@lean
def spike_length(x: Floats, roughness: float) -> int:
    """How many samples after the first lie far off before the signal is back; 0 if it isn't."""
    nearest = np.inf
    for length in range(1, LONGEST_SPIKE + 1):
        nearest = min(nearest, abs(x[length] - x[0]))
        if nearest <= SUSPECT * roughness:
            break
        back = 0.0
        for t in range(length + 1, min(length + 3, len(x))):
            back = max(back, abs(x[t] - x[0]))
        if back < min(0.3 * nearest, max(SUSPECT * roughness, 0.02 * nearest)):
            return length
    return 0


@lean
def set_aside(s: Record, x: Floats, run: Runs, at: int, length: int, stand_in: float) -> None:
    """Keep the samples' places, but let no row use them."""
    s.outliers += length
    for t in range(at, s.count):
        if t < at + length:
            x[t] = stand_in
        run[t] = min(run[t], max(t - at - length, 0))
