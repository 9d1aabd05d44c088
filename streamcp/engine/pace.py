"""A cycle too long for the buffer shows as the same change, over and over, at a steady pace."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from streamcp.engine.explain import Finding, Side

REMEMBERED = 32  # changes
REPEATS = 5  # earlier changes alike that make a routine
STEADY = 1.2  # the longest of their gaps, over the shortest
TOLERANCE = 0.25  # how early or late a known routine's change may come, as a share of its period


@dataclass
class Pace:
    """The latest changes, as plain values so that they can be saved as JSON.

    Attributes:
        log: For each change its position since the stream began, its period or 0, and the move
            that it made. One with a period also has its evidence and the regime after it.
        missed: The index and time at which the routine's next change fell due, once it has.
    """

    log: list[dict[str, Any]] = field(default_factory=list)
    missed: list[float] | None = None

    def period_of(self, finding: Finding) -> int:
        """The period of the routine that this change belongs to, or 0."""
        position = finding.position
        before, after = _measures(finding.before), _measures(finding.after)
        alike = [entry for entry in self.log if _alike(entry["move"], before, after)][-REPEATS:]
        if not alike:
            return 0
        known, gap = int(alike[-1]["period"]), position - int(alike[-1]["at"])
        if abs(gap - known) < TOLERANCE * known:
            return (3 * known + gap) // 4
        gaps = [b - a for a, b in pairwise([*(entry["at"] for entry in alike), position])]
        steady = len(gaps) == REPEATS and max(gaps) < STEADY * min(gaps)
        return sum(gaps) // REPEATS if steady else 0

    def add(self, finding: Finding, period: int) -> None:
        kind = finding.parts.index(max(finding.parts))
        move = [kind, _measures(finding.before)[kind], _measures(finding.after)[kind]]
        self.log = self.log[1 - REMEMBERED :]
        self.log.append({"at": finding.position, "period": period, "move": move})
        if period:
            self.log[-1] |= {"parts": finding.parts, "after": finding.after}
        self.missed = None

    def established(self) -> bool:
        """One steady kind of change may be chance; the one that undoes it must be steady too."""
        return bool(self.log and self.log[-1]["period"])

    def next_due(self) -> dict[str, Any] | None:
        """The routine's change that should recur first."""
        if len(self.log) < 2 or not (self.log[-1]["period"] and self.log[-2]["period"]):
            return None
        last = self.log[-1]
        since = last["at"] - (1 - TOLERANCE / 2) * last["period"]
        return next(entry for entry in self.log if entry["period"] and entry["at"] > since)


def _alike(move: list[Any], before: Sequence[float], after: Sequence[float]) -> bool:
    """Whether a change repeats an earlier move, in the kind that the earlier showed most."""
    kind, start, end = move
    return bool(abs(before[kind] - start) + abs(after[kind] - end) < 0.6 * abs(end - start))


def _measures(side: Side) -> tuple[float, float, float]:
    return side.mean, math.log(side.noise), side.ar[0] if side.ar else 0.0
