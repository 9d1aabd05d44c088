"""Set wild values aside before they enter any product."""

import numpy as np

from streamcp.engine.arrays import median
from streamcp.engine.kernels import hot, kernel, lean
from streamcp.engine.records import TICK, Floats, Record, Runs
from streamcp.engine.tuning import ABSURD, SUSPECT
from streamcp.engine.vectors import at_most, load, magnitude, total

LONGEST_SPIKE, LONGEST_HELD = 3, 16  # samples; a grid may hold one reading over many slots
MEMORY = 32  # samples over which the usual difference is averaged
OPENING = 16  # samples that give the first idea of what is usual


@hot
def settle(s: Record, x: Floats, run: Runs, ended: bool) -> bool:
    """Pass each new tick whole if it is plainly tame, or else sample by sample.

    Returns whether all have passed as they came.
    """
    outliers = s.outliers
    if s.settled == 0:
        if s.count < (3 if ended else OPENING):
            return False
        open_stream(s, x, run)
    while s.settled < s.count:
        at = s.settled
        if at % TICK == 0 and at + TICK <= s.count:
            steps = magnitude(load(x, at) - load(x, at - 1))
            if at_most(steps, max(SUSPECT * s.roughness, 1.5 * s.model.resolution)):
                s.roughness += (total(steps) - TICK * s.roughness) * (1 / (MEMORY + TICK / 2))
                s.settled += TICK
                continue
        elif at % TICK == 0 and not ended:
            return False
        if not settle_singly(s, x, run, ended):
            return False
    return bool(s.outliers == outliers)


@lean
def settle_singly(s: Record, x: Floats, run: Runs, ended: bool) -> bool:
    """Pass or replace each sample up to the tick's end; False if a suspect awaits the next few."""
    stop = min((s.settled // TICK + 1) * TICK, s.count)
    while s.settled < stop:
        at, roughness = s.settled, s.roughness
        step = abs(x[at] - x[at - 1])
        if step > SUSPECT * roughness and step > 1.5 * s.model.resolution:
            held = s.grid.every > 0 and step > ABSURD * roughness
            longest = LONGEST_HELD if held else LONGEST_SPIKE
            if s.count - at < longest + 2 and not ended:
                return False
            length = spike_length(x[at - 1 : min(s.count, at + longest + 2)], longest, roughness)
            # In a flat stream of rare events, the second of a size shows that size is normal.
            flat = False
            if length and roughness < 1e-9 * step:
                step, flat = lone_peak(x[at - 1 : at + length])
                flat &= not 0 < ABSURD * abs(x[at - 1]) < step  # unless it dwarfs the level
            if length and not (step == s.last_wild and (flat or step < ABSURD * roughness)):
                s.last_wild = step
                set_aside(s, x, run, at, length, x[at - 1])
                s.settled += length
                continue
            if length:
                s.model.resolution = step
            step = min(step, 3 * SUSPECT * roughness) if roughness > 1e-9 * step else step
        s.roughness += (step - roughness) / MEMORY
        s.settled += 1
    return True


@lean
def lone_peak(x: Floats) -> tuple[float, bool]:
    """How far the samples go from the first, and whether only one goes half as far.

    A logger that averages spreads a little of a gauge's step over the sample before it.
    """
    height, high = 0.0, 0
    for t in range(1, len(x)):
        height = max(height, abs(x[t] - x[0]))
    for t in range(1, len(x)):
        high += abs(x[t] - x[0]) > height / 2
    return height, high == 1


@kernel
def open_stream(s: Record, x: Floats, run: Runs) -> None:
    steps = np.empty(min(s.count, OPENING) - 1)
    for t in range(len(steps)):
        steps[t] = abs(x[t + 1] - x[t])
    s.roughness = 1.2 * median(steps)
    usual, wild = median(x[: min(s.count, 2 * LONGEST_SPIKE + 1)]), s.settled
    while wild < min(LONGEST_SPIKE, s.count) and abs(x[wild] - usual) > 2 * SUSPECT * s.roughness:
        wild += 1
    if wild:
        set_aside(s, x, run, s.settled, wild, usual)
    s.settled = max(wild, 1)


@lean
def spike_length(x: Floats, longest: int, roughness: float) -> int:
    """How many samples after the first lie far off before the signal is back; 0 if it isn't."""
    nearest = np.inf
    for length in range(1, min(longest + 1, len(x))):
        nearest = min(nearest, abs(x[length] - x[0]))
        if nearest <= SUSPECT * roughness:
            break
        if roughness < 1e-9 * nearest and length + 1 < len(x) and x[length + 1] == x[0]:
            return length  # in a flat stream, whatever comes next is another spike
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
