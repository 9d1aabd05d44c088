"""A machine whose sensors follow one load, and whose faults spread and are put right."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamcp.block import Block
from streamcp.demo.sensors import PAST, TICKS_A_SECOND

GROUP = "chiller"
# Each sensor's level, how far the load moves it, and its own noise. It is read once a tick.
SENSORS = {
    f"{GROUP}/flow": (40.0, 0.8, 0.15),
    f"{GROUP}/pressure": (3.2, 0.05, 0.01),
    f"{GROUP}/temperature": (7.0, 0.2, 0.04),
    f"{GROUP}/current": (18.0, 0.4, 0.08),
}
# What went wrong, and the shift of each sensor in the order in which they feel it.
_FAULTS = (
    ("A filter clogged", {"flow": -14.0, "pressure": 0.9, "temperature": 3.5}),
    ("The compressor began to bind", {"current": 7.0, "temperature": 5.0}),
    ("A relief valve stuck open", {"pressure": -1.1, "flow": 12.0, "current": -6.0}),
)
_FIRST_FAULT, _BETWEEN_FAULTS = PAST + 4 * TICKS_A_SECOND, 60 * TICKS_A_SECOND
_LAG, _LASTS = TICKS_A_SECOND, 10 * TICKS_A_SECOND
_MEMORY = 0.7


class Mishap(NamedTuple):
    """A fault, or its repair, that was really made."""

    row: int
    cause: str


def rows(seed: int) -> Iterator[tuple[list[Block], Mishap | None]]:
    """For ever: each tick's readings, and what was done to the machine just before them."""
    random, load = np.random.default_rng([seed, 1]), 0.0
    for row in itertools.count():
        number, age = divmod(row - _FIRST_FAULT, _BETWEEN_FAULTS)
        cause, shifts = _FAULTS[number % len(_FAULTS)]
        felt = list(shifts.items())[: age // _LAG + 1] if number >= 0 and age < _LASTS else []
        moved = {f"{GROUP}/{name}": shift for name, shift in felt}
        told = {0: f"{cause}: {', then '.join(shifts)} will move.", _LASTS: "It was put right."}
        load = _MEMORY * load + random.normal(0, (1 - _MEMORY**2) ** 0.5)
        blocks = []
        for name, (level, gain, noise) in SENSORS.items():
            values = random.normal(level + gain * load + moved.get(name, 0), noise, 1)
            blocks.append(Block(name, values, rate=TICKS_A_SECOND, first_index=row))
        yield blocks, Mishap(row, told[age]) if number >= 0 and age in told else None
