"""The statistics of one group: their arrays, and what Python asks of them."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamcp.engine.joint.loop import consume
from streamcp.engine.joint.records import (
    ACCEPTED,
    ACCUSED,
    ERROR,
    GROUP,
    LEVEL,
    OWN,
    PER_SERIES,
    ROUGHNESS,
    SCALES,
    SENSOR,
    Floats,
    State,
)
from streamcp.engine.joint.tuning import (
    DEAD,
    LEAST_CROWD,
    LOOKS,
    MEMORY,
    MOST_RELATED,
    RECENT,
    SUSPECT,
    WANDERING,
)
from streamcp.settings import Settings

CROWD = -1  # stands for the sensors all together


class Sighting(NamedTuple):
    """What a sensor was accused of, in its own units.

    Attributes:
        index: The row at which it began.
        relation: It shows against the other sensors, and not in this one alone.
        rough: The wobble changed, and `before` and `after` are wobbles, not levels.
        before: The level until `index`; for a relation, what the others say that it should be.
        after: The level since.
        rate: The sensor is a counter, and the levels are its rise in a row.
        score: How far it went, where 1 is the bar.
        leapt: It went there in one step.
        log10_p: The chance of as much in any sensor at one row, were nothing wrong.
    """

    index: int  # type: ignore[assignment]
    relation: bool
    rough: bool
    before: float
    after: float
    rate: bool
    score: float
    leapt: bool
    log10_p: float


class Watch:
    """Judges aligned rows, and accuses and clears sensors by their columns."""

    def __init__(self) -> None:
        empty = np.empty((0, 0))
        ring = np.empty((RECENT, 0))
        self.state = State(np.zeros(1, GROUP), _blank(1), empty, empty, ring, ring, empty)
        self.g = self.state.group[0]

    def configure(self, settings: Settings) -> None:
        level, rough = "level" in settings.kinds, "variance" in settings.kinds
        self.g["judged"] = level, level, rough
        self.g["least_shift"] = settings.min_shift
        self.g["least_effect"] = settings.min_effect["level"]
        self.g["counters"] = settings.counter is not False
        self.g["routines"] = settings.routines

    def widen(self, count: int) -> None:
        """Make room for `count` sensors in all."""
        old = self.state
        had, related = len(old.sensors) - 1, min(count, MOST_RELATED) * (count > 1)
        sensors = np.concatenate([old.sensors[:-1], _blank(count - had), old.sensors[-1:]])
        if min(had, count) <= 1:  # alone, a stream is left to its own detector
            sensors["weight"][:count] = count > 1
        self.state = State(
            old.group,
            sensors,
            _grown(old.weights, (related, related), 0.0),
            _grown(old.memory, (MEMORY * (count > 1), related), np.nan),
            _grown(old.recent, (RECENT, count), np.nan),
            _grown(old.held, (RECENT, count), np.nan),
            np.zeros((2, related)),
        )

    def feed(self, rows: Floats) -> tuple[int, bool]:
        """Take rows until one accuses or clears a sensor. Return how many, and whether one did."""
        return consume(self.state, rows)

    def skip(self, count: int) -> tuple[int, bool]:
        """As `feed`, for rows without readings, from which nothing is to be learned."""
        self.g["rows"] = self.g["trusted_from"] = self.g["rows"] + count
        return count, False

    def accused(self) -> dict[int, bool]:
        """The accused sensors, and for each whether the latest row accused it."""
        s = self.state.sensors
        found = np.flatnonzero(s["accused"] == ACCUSED).tolist()
        return {i if i < len(s) - 1 else CROWD: s["accused_at"][i] == self.g["rows"] for i in found}

    def silent(self) -> list[int]:
        """The sensors that have no reading yet, or have stopped."""
        s = self.state.sensors[:-1]
        dead = (s["readings"] == 0) | (s["silent"] > DEAD * np.maximum(s["gap"], 1))
        return [int(i) for i in np.flatnonzero(dead)]

    def is_warm(self) -> bool:
        return bool(self.state.sensors["per_rise"].any())

    def is_far_out(self, sensor: int) -> bool:
        """Whether a sensor reads further from its past range than that range is wide."""
        s = self.state.sensors[sensor]
        high, low = s["high"][LEVEL], s["low"][LEVEL]
        far = 1.5 * (high - low) + 4 * s["step"]  # the records are of means, which hide the noise
        return bool(sensor != CROWD and abs(s["held"] - (high + low) / 2) > far > 0)

    def wanders(self, sensor: int) -> bool:
        return bool(self.state.sensors["wander"][sensor, OWN] > WANDERING)

    def suspect(self, sensor: int, suspected: bool) -> None:
        """Ask for less evidence against a sensor, or for as much as usual again."""
        self.state.sensors["weight"][sensor] = SUSPECT if suspected else len(self.state.memory) > 0

    def count_incident(self, sensors: list[int]) -> None:
        self.state.sensors["habit"][sensors + [CROWD] * (len(sensors) >= LEAST_CROWD)] += 1

    def voices(self) -> list[int]:
        """The sensors behind the crowd's accusation, loudest first."""
        s, k = self.state.sensors[:-1], self.state.sensors["cause"][CROWD]
        squares = (s["value"][:, k] - s["mean"][:, k]) ** 2 * s["precision"][:, k]
        order = np.argsort(-squares.round(6), kind="stable")
        return [int(i) for i in order[: max(np.sum(squares > 2), 2)]]

    def sighting(self, sensor: int) -> Sighting:
        """Place and measure what a sensor has just been accused of."""
        s, count = self.state.sensors[sensor], len(self.state.sensors) - 1
        cause, rows = int(s["cause"]), int(self.g["rows"])
        alarmed = s["worst"].reshape(2, 3, SCALES) > 1
        relation = not alarmed[OWN].any()
        rough = not alarmed[int(relation), :ROUGHNESS].any()
        slots = np.arange(max(rows - RECENT, 0), rows) % RECENT
        sensors = self.voices() if sensor == CROWD else [sensor]
        readings = self.state.recent[slots][:, sensors]
        series = readings - self._expected(slots, sensors) if relation else readings
        if rough:
            series = np.abs(series if relation else _steps(series))
        start = _split(series, 12 << 2 * (cause % SCALES))
        before, after = _mean(series[:start, 0][-64:]), _mean(series[start:, 0])
        if relation and not rough:
            level = _mean(readings[start:, 0])
            before, after = level - (after - before), level
        log10_p = min((s["log_p"] + math.log(LOOKS * count)) / math.log(10), 0.0)
        index, rate = rows - len(slots) + start, bool(s["counter"])
        return Sighting(
            index,
            relation,
            rough,
            before,
            after,
            rate,
            float(s["worst"].max()),
            bool(s["odd"]),
            log10_p,
        )

    def level(self, sensor: int, rows: int) -> float:
        """A sensor's mean over the latest rows, as a `Sighting` measures it."""
        stop = int(self.g["rows"])
        return _mean(self.state.recent[np.arange(max(stop - rows, 0), stop) % RECENT, sensor])

    def is_counter(self, sensor: int) -> bool:
        return bool(self.state.sensors[sensor]["counter"])

    def accept(self, sensors: list[int]) -> None:
        """Take what these sensors have done as normal, beside all that was normal before."""
        s = self.state.sensors
        for i in range(len(s)) if CROWD in sensors else sensors:
            one = s[i]
            if i in sensors or i == len(s) - 1 or not one["accused"]:
                new, old = one["newer"], one["older"]
                one["high"] = np.max([one["high"], one["peak"], new["high"], old["high"]], axis=0)
                one["low"] = np.min([one["low"], one["trough"], new["low"], old["low"]], axis=0)
                one["mean"][:SCALES] = one["value"][SCALES - 1]
                one["accused"], one["trusted_from"] = ACCEPTED * (i < len(s) - 1), 0
                one["per_rise"] = one["per_fall"] = 0

    def freeze(self, frozen: bool) -> None:
        """Stop learning relations, or go on. After a new normal they are learned afresh."""
        self.g["frozen"] = frozen
        s, memory = self.state.sensors, self.state.memory
        if not frozen and (s["accused"] == ACCEPTED).any():
            rows = self.state.held[: min(self.g["rows"], len(memory)), : memory.shape[1]]
            memory[: len(rows)] = rows
            self.g["kept"] = self.g["learned"] = len(rows)
            self.g["fit_due"] = self.g["voices"] = s["accused"] = s["related"] = 0
            s["learned"][:, ERROR] = s["newer"]["count"][:, ERROR] = s["older"]["count"][
                :, ERROR
            ] = 0
            for name in ("per_rise", "per_fall", "precision"):
                s[name][:, PER_SERIES:] = s[name][CROWD] = 0

    def arrays(self) -> dict[str, NDArray[Any]]:
        arrays: dict[str, NDArray[Any]] = self.state._asdict()
        del arrays["errors"]
        return arrays | {"memory": self.state.memory[: self.g["kept"]]}

    def restore(self, arrays: Mapping[str, NDArray[Any]], copy: Any) -> None:
        """Undo `arrays`, with a function that copies one array into another."""
        for name, target in self.state._asdict().items():
            if name in arrays:
                copy(target[: len(arrays[name])], arrays[name])

    def _expected(self, slots: NDArray[np.int64], sensors: list[int]) -> Floats:
        """What the other sensors say that these should have read."""
        weights = self.state.weights
        s, held = self.state.sensors[: len(weights)], self.state.held[slots]
        away = np.nan_to_num(held[:, : len(weights)] - s["centre"])
        expected = held[:, sensors]
        for column, sensor in enumerate(sensors):
            if sensor < len(weights):
                expected[:, column] -= (away * weights[:, sensor]).sum(axis=1)
        return expected


def _blank(count: int) -> NDArray[np.void]:
    sensors = np.zeros(count, SENSOR)
    sensors["last"], sensors["weight"] = np.nan, 1.0
    return sensors


def _grown(table: Floats, shape: tuple[int, int], fill: float) -> Floats:
    grown = np.full(shape, fill)
    grown[: table.shape[0], : table.shape[1]] = table
    return grown


def _mean(values: Floats) -> float:
    known = values[~np.isnan(values)]
    return float(known.mean()) if len(known) else math.nan


def _steps(table: Floats) -> Floats:
    """Each reading less the one before it, across any holes."""
    steps = np.full_like(table, np.nan)
    for column, target in zip(table.T, steps.T, strict=True):
        known = np.flatnonzero(~np.isnan(column))
        target[known[1:]] = np.diff(column[known])
    return steps


def _split(table: Floats, readings: int) -> int:
    """The row, among about the last `readings`, at which the columns' means most likely changed."""
    known = ~np.isnan(table)
    span = int(readings / max(known.mean(), 1e-9))
    skipped = max(len(table) - 2 * span, 0)
    table, known = table[skipped:], known[skipped:]
    centred = np.where(known, table - [_mean(column) for column in table.T], 0.0)
    centred /= np.maximum(np.abs(centred).max(axis=0), 1e-300)
    left, total = known.cumsum(axis=0)[:-1], known.sum(axis=0)
    scale = left * (total - left) * (centred**2).sum(axis=0) / np.maximum(total, 1) ** 2
    fits = (centred.cumsum(axis=0)[:-1] ** 2 / np.where(scale > 0, scale, np.inf)).sum(axis=1)
    fits[:-span] = 0
    return skipped + len(fits) - int(np.argmax(fits[::-1].round(6)))
