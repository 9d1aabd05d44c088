"""What a detector reports."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, fields
from datetime import UTC, datetime
from typing import Any, Literal, NoReturn, Self

Time = datetime | float | None
Severity = Literal["info", "warning", "critical"]


def _by_name(record: Any) -> dict[str, Any]:
    return {field.name: getattr(record, field.name) for field in fields(record)}


def _restore(record: Any, state: dict[str, Any] | list[Any]) -> None:
    """Unpickle. A list is from before the keyword-only fields, which then take their defaults."""
    if isinstance(state, list):
        state = dict(zip(record.__match_args__, state, strict=True))
    record.__init__(**_known(record, state))


@dataclass(frozen=True, slots=True)
class Regime:
    """How a signal behaves over one stretch.

    Attributes:
        mean: The level.
        std: The signal's standard deviation.
        ar: The coefficients of x[t-1], x[t-2], ... in the autoregression.
        peak_frequency: The spectrum's peak in cycles per sample, if it has one.
        peak_hz: The same in hertz, if the rate is known.
        slope: The trend, in the signal's units a sample; 0 where none is clear.
    """

    mean: float
    std: float
    ar: tuple[float, ...]
    peak_frequency: float | None
    peak_hz: float | None
    _: KW_ONLY
    slope: float = 0.0

    __getstate__, __setstate__ = _by_name, _restore

    def to_dict(self) -> dict[str, Any]:
        return {**_by_name(self), "ar": list(self.ar)}

    @classmethod
    def from_dict(cls, record: Mapping[str, Any]) -> Self:
        return cls(**{**_known(cls, record), "ar": tuple(record["ar"])})


class Effect(dict[str, float]):
    """The size of each kind of change: a dictionary that can't be altered.

    `level` is the shift in standard deviations, `variance` the ratio of the noise levels (after
    over before), and `spectrum` the root-mean-square distance between the log spectra's shapes.
    A change of trend adds `trend`: how far the new slope has led from the old line, in standard
    deviations around it.
    """

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise TypeError("a change's effect can't be altered")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def __reduce__(self) -> tuple[type[Self], tuple[dict[str, float]]]:
        return type(self), (dict(self),)


@dataclass(frozen=True, slots=True)
class Change:
    """One confirmed change. `to_dict` gives the same fields as strict JSON.

    Attributes:
        index: The first sample of the new regime, counting every sample given, from 0.
        interval: The lowest and highest index that hold the true one 95% of the time.
        detected_index: The sample whose arrival confirmed the change.
        time: The time that came with sample `index`.
        detected_time: The time that came with sample `detected_index`.
        kinds: What changed, the plainest first: "level", "variance", "spectrum", "trend",
            "rhythm" or "spike".
        effect: The size of each kind.
        log10_p: The logarithm of the calibrated p-value.
        before: The regime that ended.
        after: The samples from `index` to `detected_index`, or to the next change if sooner.
        summary: One plain sentence.
        value: The last usable sample at confirmation.
        regime: The number of the regime that began. It is used again when that regime returns.
        returned: Whether this is such a return.
        severity: "info" for a return to a usual regime, "critical" for what lies far outside all
            that the stream has shown, and otherwise "warning".
    """

    index: int
    interval: tuple[int, int]
    detected_index: int
    time: Time
    detected_time: Time
    kinds: tuple[str, ...]
    effect: Effect
    log10_p: float
    before: Regime
    after: Regime
    summary: str
    _: KW_ONLY
    value: float | None = None
    regime: int | None = None
    returned: bool = False
    severity: Severity = "warning"

    __getstate__, __setstate__ = _by_name, _restore

    def to_dict(self) -> dict[str, Any]:
        return {
            **_by_name(self),
            "interval": list(self.interval),
            "time": time_to_json(self.time),
            "detected_time": time_to_json(self.detected_time),
            "kinds": list(self.kinds),
            "effect": dict(self.effect),
            "before": self.before.to_dict(),
            "after": self.after.to_dict(),
        }

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), allow_nan=False)

    @classmethod
    def from_dict(cls, record: Mapping[str, Any]) -> Self:
        """Undo `to_dict`, ignoring fields that this version doesn't know."""
        rebuilt = {
            "interval": tuple(record["interval"]),
            "time": _time_from_json(record["time"]),
            "detected_time": _time_from_json(record["detected_time"]),
            "kinds": tuple(record["kinds"]),
            "effect": Effect(record["effect"]),
            "before": Regime.from_dict(record["before"]),
            "after": Regime.from_dict(record["after"]),
        }
        return cls(**{**_known(cls, record), **rebuilt})


@dataclass(frozen=True, slots=True)
class Event(Change):
    """A change in a named stream. The last four fields are the service's, and None elsewhere.

    Attributes:
        stream: The stream's name.
        id: The same when the same samples are processed again, and different for other data.
        seq: 1, 2, 3, ... over all of a service's streams.
        previous_seq: The same stream's last `seq`.
        store_id: New whenever `seq` starts again.
        v: The message format.
    """

    stream: str
    id: str
    seq: int | None = None
    previous_seq: int | None = None
    store_id: str | None = None
    v: int | None = None

    __getstate__, __setstate__ = _by_name, _restore

    @classmethod
    def of(cls, stream: str, change: Change) -> Self:
        # Times are left out because arrival times differ between runs, and digits past the
        # ninth because they differ between processors.
        sides = (change.before, change.after)
        numbers = [f"{number:.8e}" for side in sides for number in (side.mean, side.std)]
        identity = json.dumps([stream, change.index, change.detected_index, numbers])
        digest = hashlib.blake2b(identity.encode(), digest_size=12).hexdigest()
        return cls(**{**_known(Change, _by_name(change)), "stream": stream, "id": digest})

    def to_dict(self) -> dict[str, Any]:
        record = {"stream": self.stream, **Change.to_dict(self)}
        if self.seq is None:
            for name in ("seq", "previous_seq", "store_id", "v"):
                del record[name]
        return record


def time_to_json(time: Time) -> str | float | None:
    """RFC 3339 for a date, where one without a zone is taken as UTC. Numbers stay numbers."""
    if not isinstance(time, datetime):
        return time
    return time.replace(tzinfo=time.tzinfo or UTC).isoformat().replace("+00:00", "Z")


def _time_from_json(time: str | float | None) -> Time:
    return datetime.fromisoformat(time) if isinstance(time, str) else time


def _known(cls: Any, record: Mapping[str, Any]) -> dict[str, Any]:
    return {field.name: record[field.name] for field in fields(cls) if field.name in record}
