"""What a detector is doing."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from streamcp.change import Regime

State = Literal["warming up", "steady", "candidate pending", "too short"]


class Candidate(NamedTuple):
    """A possible change that is still gathering evidence.

    Attributes:
        index: Where it would be.
        strength: Its evidence as a share of what would confirm it.
    """

    index: int  # type: ignore[assignment]
    strength: float


@dataclass(frozen=True, slots=True)
class Status:
    """A snapshot of a detector.

    Attributes:
        state: "too short" is a stream that ended before anything could be tested.
        pending: The candidates, strongest first.
        model: The current regime, once there are samples enough to fit one.
        samples: How many were given, missing ones too.
        missing: How many were NaN, None, infinite, skipped by the sender or late.
        late: How many of the missing ones came with a time earlier than the last.
        outliers: How many were set aside as wild.
        changes: How many changes were reported.
        scan: The latest scan statistic, where 1 is about what confirms a change.
        cycle: The length in samples of a routine that has come to count as normal.
        rate: Samples a second, if known.
        false_alarm_every: The budget in force, in samples.
        notes: Advice on the stream, in sentences, such as that its times are uneven.
    """

    state: State
    pending: tuple[Candidate, ...]
    model: Regime | None
    samples: int
    missing: int
    late: int
    outliers: int
    changes: int
    scan: float
    cycle: int | None
    rate: float | None
    false_alarm_every: int
    notes: tuple[str, ...]
