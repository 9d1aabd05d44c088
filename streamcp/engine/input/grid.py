"""Put uneven samples on a regular grid."""

import math

from streamcp.engine.input.clock import LONG_GAP
from streamcp.engine.kernels import lean, lean_entry
from streamcp.engine.records import Record

HOLD, ZERO, MISSING = range(3)  # as in settings.FILLS
LONGEST_FILL = 100_000  # slots; a longer silence has nothing more to say
LEAST_REPORTS = 3  # slots with a sample, before any silence can be called unusual


@lean_entry
def reach(grid: Record, time: float) -> bool:
    """Move the grid's clock to a sample's time; True if that leaves slots to close.

    Filling can't be undone, so a leap far beyond the usual waits for the next time to bear it out.
    """
    reports = grid.closed - grid.fills
    if reports >= LEAST_REPORTS and not grid.doubted:
        leap = slot_of(grid, time) - grid.target
        if leap * reports > LONG_GAP * grid.closed:
            return False
    return advance(grid, time)


@lean_entry
def advance(grid: Record, time: float) -> bool:
    """Move the grid's clock to a time that is not in doubt."""
    target = slot_of(grid, time)
    if math.isnan(grid.slot):
        grid.slot = grid.target = target
    if grid.doubted:
        doubted = slot_of(grid, grid.doubted_time)
        if 2 * target < grid.target + doubted:  # its time was a stray, but its value is good
            release(grid, grid.held_time)
        else:
            target = max(target, doubted)
    if target - grid.slot > LONGEST_FILL and 10 * grid.fills <= grid.closed:
        grid.void = True  # for a sensor that reports steadily, this is an outage
    grid.target = max(grid.target, target)
    return bool(grid.slot < grid.target)


@lean
def slot_of(grid: Record, time: float) -> float:
    # Times meant to lie on a slot's edge can fall a rounding error short of it.
    slot = (time + 4e-16 * abs(time)) / grid.every + 1e-6
    return float(slot - slot % 1)


@lean
def add(grid: Record, value: float, index: int, time: float) -> None:
    if slot_of(grid, time) > grid.target:
        grid.doubted = True
        grid.doubted_value, grid.doubted_index, grid.doubted_time = value, index, time
    else:
        join(grid, value, index, time)


@lean
def release(grid: Record, time: float) -> None:
    grid.doubted = False
    join(grid, grid.doubted_value, grid.doubted_index, time)


@lean
def join(grid: Record, value: float, index: int, time: float) -> None:
    grid.held, grid.held_index, grid.held_time = value, index, time
    grid.void = False
    if math.isnan(value):
        return
    if grid.members == 0:
        grid.first_index, grid.first_time = index, time
    grid.members += 1
    grid.mean += (value - grid.mean) / grid.members


@lean
def close_slot(grid: Record) -> tuple[float, int, float]:
    """The open slot's value, with the index and time of the sample that it stands for."""
    goal = slot_of(grid, grid.doubted_time) if grid.doubted else grid.target
    if goal > grid.target:  # the stream has ended, so nothing will gainsay the leap
        advance(grid, grid.doubted_time)
        grid.target += 1
    grid.slot = min(max(grid.slot + 1, goal - LONGEST_FILL), goal)
    if grid.slot + 1 == grid.slot:
        grid.slot = goal
    grid.closed += 1
    if grid.members:
        sample = grid.mean, grid.first_index, grid.first_time
        grid.mean, grid.members = 0.0, 0
    elif grid.void:
        sample = math.nan, grid.held_index, grid.held_time
    else:
        grid.fills += 1
        filler = grid.held if grid.fill == HOLD else 0.0 if grid.fill == ZERO else math.nan
        sample = filler, grid.held_index, grid.held_time
    if grid.doubted and grid.slot == goal:
        release(grid, grid.doubted_time)
    return sample
