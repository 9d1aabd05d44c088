"""The streaming detector."""

import math
import struct
from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from streamcp.block import Block, Floats
from streamcp.change import Change, Regime
from streamcp.describe.findings import change_of, regime_of, wound
from streamcp.describe.summary import routine_known
from streamcp.engine.api import (
    NOTHING,
    SHORTEST,
    TICK,
    Engine,
    Finding,
    rate_of,
    stride_between,
    totals,
)
from streamcp.errors import InputError
from streamcp.samples import TimeKind, as_time, as_times, as_value, as_values, joint_kind, time_of
from streamcp.sender_count import Dropped, SenderCount
from streamcp.settings import Duration, Settings
from streamcp.state import format as saved
from streamcp.status import Candidate, State, Status

_STRONG = 0.65  # a weaker candidate is too common to be worth a mention
_UNEVEN = 0.5  # the steps' mean deviation, as a share of the usual step
_pack_tick = struct.Struct(f"{TICK}d").pack_into


class Detector:
    """Watches one stream, and reports each change in its level, variance or spectrum once.

    A likelihood-ratio scan over autoregressive fits proposes change points. Each is tested
    against its neighbours as evidence gathers, and confirmed by a Benjamini-Hochberg rule on
    p-values that the stream's own history calibrates. Time per sample and memory are constant,
    and the changes don't depend on how the samples were cut into calls.

    Args:
        false_alarm_every: On average at most one false alarm in this many samples, or in a
            duration such as "30d". By default 100,000 samples, or a day if that is longer.
        window: The largest scan radius, in samples. By default every radius up to 1,024.
        max_order: The highest autoregressive order, up to 32.
        kinds: Which of "level", "variance", "spectrum", "trend", "rhythm" and "spike" count as a
            change. By default all but "spike".
        min_effect: The least effect worth reporting, by kind.
        min_shift: The least change of level worth reporting, in the signal's own units.
        rate: Samples a second. By default it is measured from the times.
        every: Put the samples on a regular grid first, such as "5s".
        fill: What an empty slot of that grid holds: "hold", "zero" or "missing".
        routines: Whether what recurs comes to count as normal.
        time_zone: The IANA zone whose clock the days and weeks follow. By default UTC.
        counter: Whether the stream is a running total, whose rate is then watched.
        wraps_at: The value at which readings go round, such as 360 for a direction.

    >>> noise = np.random.default_rng(2).normal(size=2000)
    >>> noise[1000:] *= 3
    >>> [change] = Detector().update_many(noise)
    >>> abs(change.index - 1000) < 10, change.kinds[0]
    (True, 'variance')

    Reference: Ma, Grant and Sofronov, "Multiple Change Point Detection and Validation in
    Autoregressive Time Series Data".
    """

    def __init__(
        self,
        false_alarm_every: Duration | None = None,
        *,
        window: int | None = None,
        max_order: int = 8,
        kinds: Iterable[str] | None = None,
        min_effect: Mapping[str, float] | float | None = None,
        min_shift: float | None = None,
        rate: float | None = None,
        every: Duration | None = None,
        fill: str | None = None,
        routines: bool | None = None,
        time_zone: str | None = None,
        counter: bool | str | None = None,
        wraps_at: float | None = None,
    ) -> None:
        self.settings = Settings.of(
            {
                "false_alarm_every": false_alarm_every,
                "window": window,
                "max_order": max_order,
                "kinds": kinds,
                "min_effect": min_effect,
                "min_shift": min_shift,
                "rate": rate,
                "every": every,
                "fill": fill,
                "routines": routines,
                "time_zone": time_zone,
                "counter": counter,
                "wraps_at": wraps_at,
            }
        )
        self._engine = Engine(self.settings)
        self._time_kind: TimeKind | None = None
        self._sender = SenderCount()
        self._changes = self._unplaced = 0
        self._ended_at = -1
        self._found: list[Change] = []
        # `update` only gathers samples here until the engine could have something to say.
        self._inbox: list[float] = []
        self._values, self._times = np.empty(TICK), np.empty(TICK)
        self._room = self._values.data
        self._timed, self._arrival = bool(self.settings.every), False
        self._wait, self._sudden, self._last = 1, 0.0, 0.0

    def update(self, value: float | None, time: Any = None) -> list[Change]:
        """Take one sample, and return the changes that it confirms: nearly always none."""
        if type(value) is not float:
            value = as_value(value)
        if time is not None or self._timed:
            seconds, kind = as_time(time)
            if kind is not self._time_kind or kind is None:
                self._admit_times(kind, kind is not None)
            self._gather_time(seconds, False)
        inbox = self._inbox
        inbox.append(value)
        if len(inbox) < self._wait and abs(value - self._last) <= self._sudden:
            self._last = value
            return []
        self._drain()
        return self._hand_over() if self._found else []

    def update_many(self, values: Any, times: Any = None) -> list[Change]:
        """Take an array, list or series of samples, and return the changes that they confirm."""
        values = as_values(values)
        return self._feed(values, self._seconds(times, len(values)))

    def update_block(self, block: Block) -> list[Change]:
        """Take a block from a file or a message, with its rate and its sender's count."""
        if len(block.values) == 1 and block.rate is None and block.first_index is None:
            seconds, kind = (math.nan, None) if block.times is None else as_time(block.times[0])
            if kind or not self.settings.every:
                return self._update_one(block, seconds, kind)
        values = as_values(block.values)
        times = self._seconds(block.times, len(values), of_block=True)
        self._drain()
        if block.rate and not self.settings.rate:
            self._engine.s["given_rate"] = block.rate
        if block.first_index is not None:
            own = NOTHING if block.arrival else times
            rate = block.rate or (0.0 if self.settings.every else rate_of(self._engine.s))
            skipped, repeated = self._sender.follow(int(block.first_index), values, own, rate)
            self._engine.skip(skipped)
            values, times = values[repeated:], times[repeated:]
        start = 0
        for at in np.flatnonzero(np.isnan(times)).tolist() if self.settings.every else ():
            self._found = self._feed(values[start:at], times[start:at], block.arrival)
            self._engine.skip(1)  # the grid has no slot for it
            start, self._unplaced = at + 1, self._unplaced + 1
        return self._feed(values[start:], times[start:], block.arrival)

    def advance(self, time: Any) -> list[Change]:
        """With `every`, say that the clock has reached `time` though no sample came."""
        if self.settings.every:
            self._drain()
            self._engine.advance(as_time(time)[0], self._take)
        return self._hand_over()

    def flush(self) -> list[Change]:
        """Decide what is pending, because the stream has ended."""
        self._drain()
        samples = int(self._engine.s["samples"])
        if samples != self._ended_at:
            self._ended_at = samples
            self._engine.finish(self._take)
            self._wait = 1
        return self._hand_over()

    @property
    def state(self) -> State:
        """`status.state`, without the cost of fitting the current model."""
        self._drain()
        s = self._engine.s
        usable, ended = s["origin"] + s["count"], s["samples"] == self._ended_at
        if ended and not self._changes and usable < 2 * SHORTEST + s["max_order"] + TICK:
            return "too short"
        if not ended and usable < s["warm_up"]:
            return "warming up"
        return "candidate pending" if self._candidates() else "steady"

    @property
    def status(self) -> Status:
        """What the detector is doing."""
        state, s = self.state, self._engine.s
        rate = rate_of(s) or None
        return Status(
            state=state,
            pending=self._candidates(),
            model=self._model(),
            samples=int(s["samples"]),
            missing=int(s["missing"]),
            late=int(s["late"]),
            outliers=int(s["outliers"]),
            changes=self._changes,
            scan=float(s["scan"]),
            cycle=self._engine.cycle(),
            rate=rate,
            false_alarm_every=self.settings.budget(rate),
            notes=self._notes(rate),
        )

    @property
    def samples(self) -> int:
        """`status.samples`, at no cost."""
        return int(self._engine.s["samples"]) + len(self._inbox)

    @property
    def dropped(self) -> Dropped:
        """Counts that cost nothing to ask for. The last few single samples may not be in them."""
        return Dropped(int(self._engine.s["late"]), self._sender.repeated, self._sender.skipped)

    def recent(self, count: int) -> tuple[NDArray[np.int64], Floats]:
        """The indices and values of up to `count` of the latest usable samples."""
        self._drain()
        stop = int(self._engine.s["settled"])
        latest = slice(max(stop - count, 0), stop)
        history, values = self._engine.history, self._engine.history.x[latest].copy()
        if history.s["reading"]["counter"]:
            values = totals(history, history.x[latest.start : history.s["count"]])[: len(values)]
        elif self.settings.wraps_at:
            values %= self.settings.wraps_at
        return history.index[latest].copy(), values

    def to_bytes(self) -> bytes:
        """Everything needed to carry on exactly from here, in a form that later releases open."""
        self._drain()
        history = self._engine.history
        count = int(history.s["count"])
        header = {
            "settings": self.settings.to_dict(),
            "time_kind": self._time_kind,
            "sender_index": self._sender.expected,
            "sender": None if self._sender.expected is None else vars(self._sender),
            "changes": self._changes,
            "ended_at": self._ended_at,
            "unplaced": self._unplaced,
        }
        plain = {"state": history.state, "whiten": history.whiten, "x": history.x[:count]}
        orderly: dict[str, NDArray[Any]] = {"index": history.index[:count]}
        orderly["run"] = history.run[:count]
        if self._time_kind:
            orderly["time"] = history.time[:count]
        return saved.pack(header, plain, orderly)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Open what `to_bytes` saved."""
        header, arrays = saved.unpack(data)
        detector = cls(**header["settings"])
        detector._time_kind = header["time_kind"]
        detector._sender = SenderCount(
            **header.get("sender") or {"expected": header["sender_index"]}
        )
        detector._changes, detector._ended_at = header["changes"], header["ended_at"]
        detector._unplaced = header.get("unplaced", 0)
        history = detector._engine.history
        saved.copy_fields(history.state, arrays.pop("state"))
        history.restore(arrays)
        return detector

    def __reduce__(self) -> tuple[Any, tuple[bytes]]:
        return type(self).from_bytes, (self.to_bytes(),)

    def __repr__(self) -> str:
        return f"<Detector: {self.state}, {self._engine.s['samples']:,} samples>"

    def _update_one(self, block: Block, seconds: float, kind: TimeKind | None) -> list[Change]:
        """A fleet of slow sensors sends nothing else, so gather these as `update` does."""
        self._admit_times("zoned" if kind == "naive" else kind, kind is not None)
        self._gather_time(seconds, block.arrival)
        self._inbox.append(value := as_value(block.values[0]))
        if len(self._inbox) < self._wait and abs(value - self._last) <= self._sudden:
            self._last = value
        else:
            self._drain()
        return self._hand_over()

    def _gather_time(self, seconds: float, arrival: bool) -> None:
        if arrival != self._arrival or not self._timed:
            self._drain()
        self._arrival, self._timed = arrival, True
        self._times[len(self._inbox)] = seconds

    def _seconds(self, times: Any, count: int, of_block: bool = False) -> Floats:
        if times is None:
            self._admit_times(None, count == 0)
            return NOTHING
        seconds, kind = as_times(times, count)
        complete = of_block or not (self.settings.every and np.isnan(seconds).any())
        self._admit_times("zoned" if of_block and kind == "naive" else kind, complete)
        return seconds

    def _admit_times(self, kind: TimeKind | None, complete: bool) -> None:
        if self.settings.every and not complete:
            raise InputError("the setting `every` needs a time with each sample")
        self._time_kind = joint_kind(self._time_kind, kind)

    def _feed(self, values: Floats, times: Floats, arrival: bool = False) -> list[Change]:
        self._drain()
        self._wait, self._sudden, self._last = self._engine.feed(values, times, self._take, arrival)
        return self._hand_over()

    def _drain(self) -> None:
        if count := len(inbox := self._inbox):
            values, times = self._values, self._times if self._timed else NOTHING
            if count == TICK:
                _pack_tick(self._room, 0, *inbox)
            else:
                values, times = np.array(inbox), times[:count]
            inbox.clear()
            self._wait, self._sudden, self._last = self._engine.feed(
                values, times, self._take, self._arrival
            )

    def _hand_over(self) -> list[Change]:
        found, self._found = self._found, []
        return found

    def _take(self, finding: Finding) -> None:
        kind = self._time_kind
        times = time_of(finding.time, kind), time_of(finding.seen.time, kind)
        self._found.append(change_of(finding, self.settings.wraps_at, *times))
        self._changes += 1

    def _model(self) -> Regime | None:
        engine, wraps_at = self._engine, self.settings.wraps_at
        if not (side := engine.current_side()):
            return None
        counted = bool(engine.s["reading"]["counter"])
        end = int(engine.s["settled"])
        stride = stride_between(
            engine.s, engine.history.samples, max(int(engine.s["start"]), end - 512), end
        )
        model = regime_of(side, engine.usable_rate(), stride, counted)
        return wound(model, wraps_at) if wraps_at else model

    def _candidates(self) -> tuple[Candidate, ...]:
        s = self._engine.s
        pending = s["pending"]
        if not pending or s["samples"] == self._ended_at:
            return ()
        pairs = zip(s["splits"][:pending].tolist(), s["strengths"][:pending].tolist(), strict=True)
        found = [
            Candidate(int(self._engine.history.index[TICK * split]), strength)
            for split, strength in pairs
            if strength >= _STRONG and split >= 0
        ]
        return tuple(sorted(found, key=lambda candidate: -candidate.strength))

    def _notes(self, rate: float | None) -> tuple[str, ...]:
        s, notes = self._engine.s, []
        clock = s["clock"]
        uneven = clock["steps"] >= 32 and clock["jitter"] > _UNEVEN * clock["step"]
        if uneven and not self.settings.every:
            notes.append(
                "The times are clearly uneven, and samples are taken as evenly spaced. "
                "Set `every` (--every) to put them on a regular grid first."
            )
        if self._unplaced:
            notes.append(
                f"{self._unplaced:,} sample(s) had no time, which `every` needs, and were left out."
            )
        if 2 * s["late"] > s["samples"]:
            notes.append("Most samples came late and were dropped. Give them oldest first.")
        if self._time_kind in ("whole", "number") and s["latest_time"] > 1e11:
            notes.append("The times are read as seconds, but look like a finer unit's counts.")
        if isinstance(self.settings.false_alarm_every, str) and not rate and s["samples"] > 1:
            notes.append(
                "The rate is unknown, so `false_alarm_every` can't be a duration and the default "
                "is in force. Give times or set `rate` (--rate)."
            )
        if (period := self._engine.cycle()) and not s["cycle"]:
            notes.append(routine_known(period, self._engine.usable_rate()))
        if s["reading"]["counter"]:
            notes.append(
                "It is a running total, so its rate is watched and its resets are no change."
            )
        if s["reading"]["repeats"]:
            notes.append("The sensor is read faster than it updates, so each reading counts once.")
        return tuple(notes)
