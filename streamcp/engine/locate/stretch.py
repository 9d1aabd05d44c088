"""A stretch of the past: its samples while the buffer holds them, or else the finest blocks."""

import math

import numpy as np

from streamcp.engine.ar.model import fit_afresh
from streamcp.engine.detect.blocks import size_of
from streamcp.engine.detect.breaks import best_break, centre
from streamcp.engine.kernels import entry, kernel, lean
from streamcp.engine.locate.sides import latest_start, measure
from streamcp.engine.records import (
    INDEX,
    KEPT,
    MEAN,
    RAW,
    ROUGH,
    RUNGS,
    SPREAD,
    TICK,
    TIME,
    WILD,
    Floats,
    Record,
    Samples,
)


@lean
def choose_stretch(s: Record, stretch: Record, low: int, split: int, high: int, rung: int) -> None:
    """As much from `low` on as fits with the split well in view. `rung` is the finest allowed."""
    needed = max(low, split - max(high - split, 2))
    stretch.low, stretch.high, stretch.rung, stretch.width = max(low, 0), high, RAW, 1
    if needed >= 0 and not rung:
        return
    closed, base, rung = s.ladder.closed, s.ladder.base - s.origin, max(rung, 1)
    while rung < RUNGS - 1 and base + (closed[rung] - KEPT) * size_of(rung) > needed:
        rung += 1
    width = size_of(rung)
    first = max(min((low - base) // width, closed[rung] - 4), closed[rung] - KEPT, 0)
    stretch.low, stretch.high = base + first * width, base + closed[rung] * width
    stretch.rung, stretch.width, stretch.first = rung, width, first


@lean
def item_at(stretch: Record, position: int) -> int:
    return int((position - stretch.low) // stretch.width)


@lean
def block_at(s: Record, stretch: Record, field: int, position: int) -> float:
    place = (stretch.first + item_at(stretch, position)) % KEPT
    return float(s.ladder.blocks[stretch.rung, field, place])


@entry
def items(s: Record, x: Floats, stretch: Record, field: int, low: int, high: int) -> Floats:
    """A copy of the samples between two positions, or of one field of the blocks."""
    found = np.empty(max(item_at(stretch, high) - item_at(stretch, low), 0))
    for i in range(len(found)):
        at = low + i * stretch.width
        found[i] = x[at] if stretch.rung == RAW else block_at(s, stretch, field, at)
    return found


@lean
def place_around(case: Record, split: int, reach: int) -> None:
    stretch, place = case.stretch, case.place
    item = min(max(item_at(stretch, split), 1), item_at(stretch, stretch.high) - 1)
    split = place.split = stretch.low + item * stretch.width
    place.lowest = min(max(split - reach, stretch.low + 1), split)
    place.highest = min(split + reach, stretch.high - stretch.width)


@kernel
def place_break(s: Record, x: Floats, case: Record, first: int, last: int) -> bool:
    """Find where between two positions the level broke, and say whether by a bend."""
    stretch = case.stretch
    count = item_at(stretch, stretch.high)
    t, y = np.empty(count + TICK), np.empty(count + TICK)
    for i, value in enumerate(items(s, x, stretch, MEAN, stretch.low, stretch.high)):
        t[i], y[i] = i, value
    last = min(max(item_at(stretch, last), 1), count - 2)
    first = min(max(item_at(stretch, first), 2), last)
    item, bent, _, _, doubt = best_break(t, y, first, last, 0.0, 0.0, -math.inf)
    reach = int(min(doubt, count) * stretch.width) + stretch.width // 2
    place_around(case, stretch.low + item * stretch.width, reach)
    return bent


@kernel
def place_rescaling(x: Floats, case: Record, near: int, reach: int, of_steps: bool) -> None:
    """Find where within `reach` of a position the spread changed, or that of the steps."""
    low, place, n = case.stretch.low, case.place, case.stretch.high - case.stretch.low
    squares, largest = np.empty(n), 1e-300
    for t in range(n):
        squares[t] = x[low + t] - x[low + max(t - 1, 0)] if of_steps else x[low + t]
    if not of_steps:
        centre(squares)
    for t in range(n):
        largest = max(largest, abs(squares[t]))
    for t in range(n):
        squares[t] = (squares[t - 1] if t else 0.0) + (squares[t] / largest) ** 2 + 1e-12
    first = min(max(near - reach - low, 2), n - 2)
    loss, best = np.empty(min(max(near + reach - low, 3), n - 1) - first), 0
    for i in range(len(loss)):
        left, right, before = first + i, n - first - i, squares[first + i - 1]
        loss[i] = left * math.log(before / left) + right * math.log((squares[-1] - before) / right)
        best = i if loss[i] < loss[best] else best
    place.lowest = place.split = place.highest = low + first + best
    for i in range(len(loss)):
        if loss[i] < loss[best] + 8:
            place.lowest = min(place.lowest, low + first + i)
            place.highest = max(place.highest, low + first + i)


@lean
def describe(
    s: Record, samples: Samples, case: Record, side: Record, low: int, high: int, lags: bool
) -> None:
    """Fill in a side from part of the stretch."""
    if case.stretch.rung == RAW:
        top = s.max_order * lags
        fit_afresh(s, samples, case.new, min(low + top, (low + high) // 2), high, top)
        measure(case.new, samples.x[low:high], side)
    else:  # blocks keep no spectrum, so theirs is that of the latest samples
        fit_afresh(s, samples, case.new, latest_start(s), s.settled, s.max_order)
        measure(case.new, samples.x[latest_start(s) : s.settled], side)
        describe_blocks(s, case.stretch, side, low, item_at(case.stretch, high))


@lean
def describe_blocks(s: Record, stretch: Record, side: Record, low: int, stop: int) -> None:
    n, first = stop - item_at(stretch, low), block_at(s, stretch, MEAN, low)
    unit, shift, rough, wild = 1e-300, 0.0, 0.0, 0.0
    for i in range(n):
        at = low + i * stretch.width
        moved = block_at(s, stretch, MEAN, at) - first
        unit, shift = max(unit, abs(moved), block_at(s, stretch, SPREAD, at)), shift + moved / n
        rough += block_at(s, stretch, ROUGH, at) / n
        wild += block_at(s, stretch, WILD, at) / n
    square = along = 0.0
    for i in range(n):
        at = low + i * stretch.width
        moved = (block_at(s, stretch, MEAN, at) - first - shift) / unit
        square += (moved * moved + (block_at(s, stretch, SPREAD, at) / unit) ** 2) / n
        along += moved * (i - (n - 1) / 2)
    side.noise = rough * (side.noise / side.rough if side.rough else 1.0) or side.noise
    side.mean, side.std = first + shift, unit * math.sqrt(square)
    side.slope = along / max(n * (n * n - 1) / 12, 0.5) * unit / stretch.width
    side.rough, side.spikes = rough, wild / TICK


@lean
def index_at(s: Record, samples: Samples, stretch: Record, position: int) -> int:
    if stretch.rung == RAW:
        return int(samples.index[position])
    return int(block_at(s, stretch, INDEX, position))


@lean
def note_place(s: Record, samples: Samples, case: Record) -> None:
    """Give the place in the caller's indices and times."""
    stretch, lowest, split = case.stretch, case.place.lowest, case.place.split
    case.position, case.rows = s.origin + split, stretch.high - split
    case.index = index_at(s, samples, stretch, split)
    after_last = index_at(s, samples, stretch, lowest - 1) + 1
    case.interval[0] = min(after_last, index_at(s, samples, stretch, lowest))
    case.interval[1] = index_at(s, samples, stretch, case.place.highest)
    if stretch.rung == RAW:
        case.time = samples.time[split] if s.timed else math.nan
    else:
        case.time = block_at(s, stretch, TIME, split)
