"""A small plant whose sensors are changed one at a time, at irregular moments."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamcp.block import Block, Floats

TICKS_A_SECOND = 20
PAST = 60 * TICKS_A_SECOND  # Calm ticks from before the start, which spare the wait for warm-up.
_FIRST_CHANGE = PAST + 2 * TICKS_A_SECOND
_BETWEEN_CHANGES = (2 * TICKS_A_SECOND, 5 * TICKS_A_SECOND)


@dataclass(frozen=True, slots=True)
class Mode:
    """One way for a sensor to behave.

    Attributes:
        cause: What happened to the plant to bring it about.
        spread: The standard deviation. At 0 the sensor repeats its last reading.
        memory: From 0 for white noise to nearly 1 for a slow drift or a pure tone.
        hertz: Where it resonates, if it does.
        spikes: The share of readings that are far off.
    """

    cause: str
    level: float
    spread: float
    memory: float = 0.0
    hertz: float | None = None
    spikes: float = 0.0


class Truth(NamedTuple):
    """A change that was really made."""

    stream: str
    at: int
    cause: str


PLANT: dict[str, tuple[int, tuple[Mode, ...]]] = {
    "pump/vibration": (
        400,
        (
            Mode("The bearing was replaced: quiet again, at 48 Hz.", 0, 1.0, 0.95, 48),
            Mode("A bearing wore: twice the shaking, at 61 Hz instead of 48.", 0, 2.0, 0.95, 61),
        ),
    ),
    "pump/flow": (
        100,
        (
            Mode("The valve opened again: back to 32 l/min.", 32, 0.5, 0.6),
            Mode("A valve half closed: from 32 to 29.5 l/min.", 29.5, 0.5, 0.6),
        ),
    ),
    "fan/sound": (
        200,
        (
            Mode("The panel was tightened: the hum is gone.", 0, 0.2, 0.3),
            Mode("A panel came loose: no louder, but humming at 35 Hz.", 0, 0.2, 0.88, 35),
        ),
    ),
    "motor/current": (
        100,
        (
            Mode("The terminal was tightened: the noise halved.", 12, 0.1, 0.4),
            Mode("A terminal came loose: the same 12 A, with twice the noise.", 12, 0.2, 0.4),
        ),
    ),
    "boiler/temperature": (
        40,
        (
            Mode("The sensor came back to life.", 74, 0.3, 0.9),
            Mode("The sensor stuck at its last reading.", 74, 0),
        ),
    ),
    "tank/pressure": (60, (Mode("It wanders and spikes.", 2.4, 0.05, 0.95, spikes=0.003),)),
}


class Sensor:
    """Gives readings in one mode until it is switched to the next."""

    def __init__(self, name: str, random: np.random.Generator) -> None:
        self.name = name
        self.rate, self.modes = PLANT[name]
        self._random = random
        self._modes = itertools.cycle(self.modes)
        self._mode = next(self._modes)
        self._count = 0
        self._lags = (0.0, 0.0)

    def switch(self) -> Truth:
        self._mode = next(self._modes)
        return Truth(self.name, self._count, self._mode.cause)

    def read(self, count: int) -> Block:
        mode = self._mode
        if mode.spread:
            values = mode.level + self._wander(count)
            values += 12 * mode.spread * (self._random.random(count) < mode.spikes)
        else:
            values = np.full(count, mode.level + self._lags[0])
        self._count += count
        return Block(self.name, values, rate=self.rate, first_index=self._count - count)

    def _wander(self, count: int) -> Floats:
        """A second-order autoregression with the mode's spread, carried on from the last call."""
        mode = self._mode
        first, second = mode.memory, 0.0
        if mode.hertz:
            first = 2 * mode.memory * math.cos(math.tau * mode.hertz / self.rate)
            second = -(mode.memory**2)
        gain = (1 - second) / ((1 + second) * ((1 - second) ** 2 - first**2))
        values = self._random.normal(0, mode.spread / math.sqrt(gain), count)
        for at in range(count):
            values[at] += first * self._lags[0] + second * self._lags[1]
            self._lags = (values[at], self._lags[0])
        return values


def ticks(seed: int) -> Iterator[tuple[list[Block], Truth | None]]:
    """For ever: each tick's readings, and the change that was made just before them, if any."""
    random = np.random.default_rng(seed)
    sensors = [Sensor(name, random) for name in PLANT]
    turns = itertools.cycle([sensor for sensor in sensors if len(sensor.modes) > 1])
    due = _FIRST_CHANGE
    for tick in itertools.count():
        truth = None
        if tick == due:
            truth = next(turns).switch()
            due += int(random.integers(*_BETWEEN_CHANGES))
        yield [sensor.read(sensor.rate // TICKS_A_SECOND) for sensor in sensors], truth
