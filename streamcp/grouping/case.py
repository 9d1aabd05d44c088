"""An incident while it lasts."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from streamcp.change import Change, Regime
from streamcp.grouping.recovery import RETURNED
from streamcp.grouping.tuning import EARLIER, FIRST_UPDATE, MOST_CHANGES
from streamcp.incident import Severity


class Onset(NamedTuple):
    """When a stream joined an incident: the row, and its time in seconds or NaN."""

    row: int
    seconds: float


class Shift(NamedTuple):
    """The level that a stream left, and the one that it went to. A counter's are rates."""

    before: float
    after: float
    rate: bool


@dataclass(slots=True)
class Case:
    """All that is known of one incident.

    Attributes:
        lead: What moved first, as a clause.
        streams: Each stream's onset, the likeliest origin first.
        settle_at: The row at which it settles; None for one that only its caller can end.
        held: The columns that the statistics accuse now.
        away: For each stream that its own detector holds to be away, the change that took it.
        accused: The streams that the statistics have ever accused by name.
        grew_at: The row at which a stream last joined; `struck_at`, at which one did so plainly.
        leaders: How many of the streams are the origin, or moved plainly.
        linger: Rows to wait, once all is calm, before saying so.
        calm_at: The row since which all has been calm.
        update_at: The row at which to tell what is new, if anything is.
        told_at: The row of its latest record, and `told_time` that row's time.
        shift: What `lead` tells, if that is a move of the origin's own level.
        estimated: Whether `lead` has the group's own figures, which the origin's change replaces.
        reached: The furthest that the origin's level has gone, if that is well beyond its change.
    """

    number: int
    lead: str
    streams: dict[str, Onset]
    log10_p: float
    settle_at: int | None
    severity: Severity = "warning"
    changes: list[Change] = field(default_factory=list)
    held: list[int] = field(default_factory=list)
    away: dict[str, Change] = field(default_factory=dict)
    leaders: int = 1
    grew_at: int = 0
    struck_at: int = 0
    linger: int = 0
    calm_at: int | None = None
    update_at: int | None = None
    updates: int = 0
    told_at: int = 0
    told_time: float = math.nan
    settled: bool = False
    shift: Shift | None = None
    accused: list[str] = field(default_factory=list)
    estimated: bool = False
    reached: float | None = None

    @property
    def onset(self) -> Onset:
        return next(iter(self.streams.values()))

    def began_after(self, change: Change, onset: Onset) -> bool:
        """Whether a change lies too long before this. A trend may take any time to show."""
        latest = onset.row + change.interval[1] - change.index
        return latest < self.onset.row - EARLIER and "trend" not in change.kinds

    def admit(self, name: str, onset: Onset, row: int, plain: bool) -> None:
        """Add a stream. Those that moved plainly come before those that barely did."""
        if name not in self.streams:
            ranked = list(self.streams.items())
            ranked.insert(self.leaders if plain else len(ranked), (name, onset))
            self.streams, self.grew_at = dict(ranked), row
            self.leaders += plain
            self.plan_update(row, soon=plain and self.leaders == 2)

    def worsen(self, row: int) -> None:
        if self.severity != "critical":
            self.severity, self.update_at = "critical", row

    def plan_update(self, row: int, soon: bool = False) -> None:
        if soon:
            self.update_at = row
        elif self.update_at is None:
            self.update_at = row + (FIRST_UPDATE << min(self.updates, 3))

    def attach(self, name: str, change: Change) -> None:
        """Keep a change, and see whether it brings its stream back."""
        if change in self.changes:
            return
        self.changes.append(change)
        if len(self.changes) > MOST_CHANGES:
            del self.changes[MOST_CHANGES // 2]
        if left := self.away.get(name):
            near = _apart(left.before, change.after) < RETURNED * _apart(left.before, left.after)
            if near or change.severity == "info":
                del self.away[name]

    def leave(self, name: str, change: Change) -> None:
        """Wait for a stream's detector to see it return, whatever the statistics say."""
        if change.severity != "info" and "spike" not in change.kinds:
            self.away.setdefault(name, change)

    def to_dict(self) -> dict[str, Any]:
        return {
            **{name: getattr(self, name) for name in self.__slots__},
            "changes": [change.to_dict() for change in self.changes],
            "away": {name: change.to_dict() for name, change in self.away.items()},
        }

    @classmethod
    def from_dict(cls, saved: dict[str, Any], read: Callable[[Any], Change]) -> Self:
        case = cls(**saved)
        case.streams = {name: Onset(*onset) for name, onset in saved["streams"].items()}
        case.changes = [read(change) for change in saved["changes"]]
        case.away = {name: read(change) for name, change in saved["away"].items()}
        case.shift = case.shift and Shift(*case.shift)
        return case


def _apart(usual: Regime, other: Regime) -> float:
    """A distance between regimes that has no units."""
    spread = max(usual.std, other.std, 1e-9 * abs(usual.mean), 1e-300)
    lags = zip((*usual.ar, 0, 0)[:2], (*other.ar, 0, 0)[:2], strict=True)
    moved = abs(other.mean - usual.mean) + 2 * abs(other.std - usual.std)
    return moved / spread + sum(abs(a - b) for a, b in lags)
