"""Simulated machines: sensors that share a few hidden drives, and faults in how they agree."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from tools.scorecard.months import noise


class Machine(NamedTuple):
    """Rows by sensors. A fault holds from row `at` to row `until`, and began in `culprit`."""

    rows: np.ndarray
    at: int
    until: int
    culprit: int | None = None


def readings(mix: np.ndarray, n: int, rng: Generator) -> np.ndarray:
    """Each sensor is a mix of three slow drives, plus a tenth as much noise of its own."""
    drives = np.column_stack([noise(memory, n, rng) for memory in (0.9, 0.97, 0.995)])
    return drives @ mix + 0.1 * np.column_stack([noise(0.3, n, rng) for _ in mix.T])


def mixture(sensors: int, rng: Generator) -> np.ndarray:
    mix = rng.normal(size=(3, sensors))
    return mix / np.linalg.norm(mix, axis=0)


def healthy(sensors: int, n: int, rng: Generator) -> np.ndarray:
    return readings(mixture(sensors, rng), n, rng)


def untidy(sensors: int, n: int, rng: Generator) -> np.ndarray:
    """The same with other units, holes, a spike now and then, a copy, a constant and a switch."""
    rows = healthy(sensors, n, rng) + 10 * (rng.random((n, sensors)) < 1e-4)
    rows[:, 0], rows[:, 1], rows[:, 2] = rows[:, 3], 1.0, rng.random(n) < 0.2
    rows[rng.random((n, sensors)) < 0.02] = np.nan
    return (rows + 50) * 10.0 ** rng.integers(-4, 5, sensors)


def _start(rng: Generator) -> tuple[np.ndarray, Machine]:
    mix, at = mixture(12, rng), int(rng.integers(4000, 6000))
    return mix, Machine(readings(mix, at + 2000, rng), at, at + 2000, int(rng.integers(12)))


def bias(rng: Generator) -> Machine:
    """One sensor comes to read a third of its spread too high, over 30 rows."""
    _, machine = _start(rng)
    machine.rows[machine.at :, machine.culprit] += np.minimum(np.arange(2000) / 30, 1) / 3
    return machine


def loose(rng: Generator) -> Machine:
    """One sensor goes its own way. Seen alone, it behaves as before."""
    mix, machine = _start(rng)
    own = readings(mix, 2000, rng)[:, machine.culprit]
    turn = np.minimum(np.arange(2000) / 30, 1) * np.pi / 2
    column = machine.rows[machine.at :, machine.culprit]
    column[:] = np.cos(turn) * column + np.sin(turn) * own
    return machine


def gain(rng: Generator) -> Machine:
    _, machine = _start(rng)
    machine.rows[machine.at :, machine.culprit] *= 0.75
    return machine


def faint(rng: Generator) -> Machine:
    """Fifty unrelated sensors each move by a fifth of their noise."""
    at = int(rng.integers(4000, 6000))
    rows = rng.normal(size=(at + 2000, 50))
    rows[at:] += rng.choice([-0.2, 0.2], 50)
    return Machine(rows, at, at + 2000)


def trip(rng: Generator) -> Machine:
    """One sensor jumps, seven follow within a minute or so, and all return after 600 rows."""
    _, machine = _start(rng)
    others = rng.permutation(np.delete(np.arange(12), machine.culprit or 0))[:7]
    for sensor, lag in zip([machine.culprit, *others], [0, *rng.integers(10, 80, 7)], strict=True):
        machine.rows[machine.at + lag : machine.at + 600, sensor] += rng.choice([-6, 6])
    return machine._replace(until=machine.at + 600)


FAULTS: dict[str, Callable[[Generator], Machine]] = {
    "one sensor reads high": bias,
    "one sensor goes its own way": loose,
    "one sensor's gain falls": gain,
    "fifty move faintly": faint,
    "a trip spreads": trip,
}
