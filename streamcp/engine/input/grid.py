"""Put uneven samples on a regular grid."""

import math

from streamcp.engine.kernels import lean, lean_entry
from streamcp.engine.records import Record

HOLD, ZERO, MISSING = range(3)  # as in settings.FILLS
LONGEST_FILL = 100_000  # slots; a longer silence has nothing more to say


@lean_entry
def reach(grid: Record, time: float) -> bool:
    """Move the grid's clock to `time`; True if that leaves slots to close."""
    # Times meant to lie on a slot's edge can fall a rounding error short of it.
    target = (time + 4e-16 * abs(time)) / grid.every + 1e-6
    target -= target % 1
    if math.isnan(grid.slot):
        grid.slot = grid.target = target
    if target - grid.slot > LONGEST_FILL and 10 * grid.fills <= grid.closed:
        grid.void = True  # for a sensor that reports steadily, this is an outage or a stray time
    grid.target = max(grid.target, target)
    return bool(grid.slot < grid.target)


@lean
def add(grid: Record, value: float, index: int, time: float) -> None:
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
    grid.slot = min(max(grid.slot + 1, grid.target - LONGEST_FILL), grid.target)
    if grid.slot + 1 == grid.slot:
        grid.slot = grid.target
    grid.closed += 1
    if grid.members:
        mean, grid.mean, grid.members = grid.mean, 0.0, 0
        return mean, grid.first_index, grid.first_time
    if grid.void:
        return math.nan, grid.held_index, grid.held_time
    grid.fills += 1
    filler = grid.held if grid.fill == HOLD else 0.0 if grid.fill == ZERO else math.nan
    return filler, grid.held_index, grid.held_time
