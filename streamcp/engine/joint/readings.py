"""Turn what a sensor sends into something to judge: no spikes, and a counter's rate."""

import math

from streamcp.engine.joint.records import ERROR, OUTDATED, OWN, Record, State
from streamcp.engine.joint.tuning import COUNTER_RISES, DEAD, LONGEST_SPIKE, SPIKE, STEP_MEMORY
from streamcp.engine.joint.usual import forget
from streamcp.engine.kernels import hot, lean

LARGEST = 1e100  # beyond it squares would overflow


@hot
def take(state: State, i: int, reading: float, slot: int) -> None:
    """Take sensor `i`'s part of a row, and write it in both rings at `slot`."""
    s = state.sensors[i]
    s.fresh = 0
    s.silent += 1
    value = math.nan
    if abs(reading) < LARGEST:
        value = reading
        if s.readings:
            s.rises += reading > s.raw
            s.falls += reading < s.raw
            # Half the evidence keeps a counter one, so that the verdict doesn't flap.
            counter = s.rises * (1 + s.counter) >= COUNTER_RISES * (1 + s.falls)
            if counter != s.counter and state.group[0].counters and not s.accused:
                _start_again(state, i)
            if s.counter:
                value = (reading - s.raw) / s.silent if reading >= s.raw else math.nan
            share = 1 / min(s.readings + 1, STEP_MEMORY) if s.gap else 1.0
            s.gap += share * (min(s.silent, DEAD * s.gap if s.gap else math.inf) - s.gap)
        s.raw, s.silent = reading, 0
        if value == value:
            _hold(s, value)
    state.recent[slot, i] = value
    state.held[slot, i] = s.held if is_alive(s) else math.nan


@hot
def is_alive(s: Record) -> bool:
    return bool(s.readings > 0 and s.silent <= DEAD * max(s.gap, 1.0))


@hot
def _hold(s: Record, value: float) -> None:
    step = abs(value - s.held) if s.readings else 0.0
    young = s.readings < 16
    odd = step > SPIKE * s.step and not young
    s.odd = s.odd + 1 if odd else 0
    if s.readings:
        counted = min(step, SPIKE * s.step) if s.step and not young else step
        s.step += (counted - s.step) / min(s.readings, STEP_MEMORY)
    s.readings += 1
    if not 0 < s.odd <= LONGEST_SPIKE:
        s.held, s.fresh = value, 1


@lean
def _start_again(state: State, i: int) -> None:
    """The sensor turns out to be a counter, or not to be one."""
    s = state.sensors[i]
    s.counter, s.readings, s.step = 1 - s.counter, 0, 0.0
    if s.related:
        s.related, state.group[0].fit_due = OUTDATED, 0
    for table in (state.memory, state.recent, state.held):
        for row in range(len(table) * (i < table.shape[1])):
            table[row, i] = math.nan
    s.last[OWN] = s.last[ERROR] = math.nan
    forget(s, OWN)
    forget(s, ERROR)
