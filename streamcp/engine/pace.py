"""A cycle too long for the buffer shows as the same change, over and over, at a steady pace."""

import math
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
        log: For each change its position since the stream began, its period or 0, the regimes
            either side, and the evidence for each kind.
        missed: The index and time at which the routine's next change fell due, once it has.
    """

    log: list[dict[str, Any]] = field(default_factory=list)
    missed: list[float] | None = None

    def period_of(self, position: int, finding: Finding) -> int:
        """The period of the routine that this change belongs to, or 0."""
        alike = [entry for entry in self.log if _alike(entry, finding)][-REPEATS:]
        if not alike:
            return 0
        known, gap = int(alike[-1]["period"]), position - int(alike[-1]["at"])
        if abs(gap - known) < TOLERANCE * known:
            return (3 * known + gap) // 4
        gaps = [b - a for a, b in pairwise([*(entry["at"] for entry in alike), position])]
        steady = len(gaps) == REPEATS and max(gaps) < STEADY * min(gaps)
        return sum(gaps) // REPEATS if steady else 0

    def add(self, position: int, period: int, finding: Finding) -> None:
        sides = {"before": _outline(finding.before), "after": _outline(finding.after)}
        self.log = self.log[1 - REMEMBERED :]
        self.log.append({"at": position, "period": period, "parts": finding.parts, **sides})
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


def _outline(side: Side) -> list[Any]:
    return [side.mean, side.std, side.noise, list(side.ar)]


def side_from(outline: list[Any]) -> Side:
    mean, std, noise, ar = outline
    return Side(mean, std, noise, tuple(ar))


def _alike(entry: dict[str, Any], finding: Finding) -> bool:
    """Whether two changes make the same move, in the kind that the earlier showed most."""
    old, new = (side_from(entry["before"]), side_from(entry["after"])), finding[-2:]
    kind = entry["parts"].index(max(entry["parts"]))
    (a, b), (c, d) = ([_measure(side, kind) for side in sides] for sides in (old, new))
    return abs(c - a) + abs(d - b) < 0.6 * abs(b - a)


def _measure(side: Side, kind: int) -> float:
    return (side.mean, math.log(side.noise), side.ar[0] if side.ar else 0.0)[kind]
