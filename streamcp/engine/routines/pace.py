"""A cycle too long for the buffer shows as the same change, over and over, at a steady pace."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from streamcp.engine.locate.explain import Finding, Side
from streamcp.engine.records import Floats

REMEMBERED = 48  # changes
LEAST_PERIOD = 300  # samples
REPEATS = 5  # earlier changes alike that make a routine
STEADY = 1.2  # the longest of their gaps, over the shortest
AFTERMATH = 0.35  # of a period
BURST, STANDS_OUT = 24, 1.8  # samples, and standard deviations
TOLERANCE = 0.25  # how early or late a known routine's change may come, as a share of its period


@dataclass
class Pace:
    """The latest changes, as plain values so that they can be saved as JSON.

    Attributes:
        log: For each change its position since the stream began, its period or 0, the move
            that it made, and both sides' measures. One with a period also has its evidence and the
            regime after it.
        missed: The index and time at which the routine's next change fell due, once it has.
        former: The period of a routine that stopped, which is soon known again if it resumes.
    """

    log: list[dict[str, Any]] = field(default_factory=list)
    missed: list[float] | None = None
    former: int = 0

    def period_of(self, finding: Finding) -> int:
        """The period of the routine that this change belongs to, or 0."""
        position = finding.position
        before, after = _measures(finding.before), _measures(finding.after)
        alike = [entry for entry in self.log if _alike(entry["move"], before, after)]
        for entry in alike[::-1]:
            known, gap = int(entry["period"]) or self.former, position - int(entry["at"])
            # One or two occurrences may have gone unrecognised.
            cycles = round(gap / known) if known else 0
            if 1 <= cycles <= 3 and abs(gap - cycles * known) < TOLERANCE * known:
                return (3 * known + gap // cycles) // 4
        due = self.next_due()
        # A faint change is described differently each time, but its timing gives it away.
        punctual = due and abs(position - due["at"] - due["period"]) < TOLERANCE / 2 * due["period"]
        if due and punctual and self._within_range(finding.after):
            return int(due["period"])
        places = [position]
        for entry in alike[::-1]:
            # A change that came in two parts counts once.
            if places[-1] - entry["at"] > LEAST_PERIOD and len(places) <= REPEATS:
                places.append(entry["at"])
        gaps = sorted(later - earlier for later, earlier in pairwise(places))
        if len(gaps) < REPEATS:
            return 0
        if gaps[-2] < (1 + STEADY) / 2 * gaps[0]:  # steadier still, and it may take a weekend off
            gaps[-1] //= min(round(gaps[-1] / gaps[0]), 3)
        steady = max(gaps) < STEADY * min(gaps)
        return sum(gaps) // REPEATS if steady else 0

    def is_aftermath(self, finding: Finding) -> bool:
        """Whether a change is part of the routine's latest, such as a ring that dies away.

        It comes close to one that recurs, and leaves the signal within the routine's own range.
        """
        known = [entry for entry in self.log if entry["period"]]
        if not (self.established() and len(known) >= 2):
            return False
        period, after = known[-1]["period"], _measures(finding.after)
        phases = [(finding.position - entry["at"]) / period for entry in known[-4:]]
        if not any(phase < 3 and (phase + 0.1) % 1 < 0.1 + AFTERMATH for phase in phases):
            return False
        if any(_alike(entry["move"], _measures(finding.before), after) for entry in known[-4:]):
            return bool(phases[-1] < AFTERMATH / 2)
        return self._within_range(finding.after)

    def _within_range(self, side: Side) -> bool:
        seen = zip(*(side for entry in self.log[-8:] for side in entry["sides"]), strict=True)
        return all(
            min(values) - slack <= value <= max(values) + slack
            for values, value, slack in zip(
                seen, _measures(side), (side.std, 0.2, 0.2), strict=True
            )
        )

    def add(self, finding: Finding, period: int, onset: Floats) -> None:
        """Log a change, given the samples from its place on."""
        before, after = _measures(finding.before), _measures(finding.after)
        spread = max(finding.before.std, finding.after.std, 1e-300)
        sizes = [
            abs(b - a) / unit for a, b, unit in zip(before, after, (spread, 0.5, 1), strict=True)
        ]
        kind = sizes.index(max(sizes))
        move = [kind, before[kind], after[kind]]
        self.log = self.log[1 - REMEMBERED :]
        entry = {"at": finding.position, "period": period, "move": move, "sides": [before, after]}
        self.log.append(entry)
        if period:
            self.log[-1] |= {"parts": finding.parts, "after": finding.after}
            mean, least = finding.before.mean, STANDS_OUT * finding.before.std
            if (size := _largest_burst(onset[:BURST], mean)) > least:
                self.log[-1]["burst"] = [mean, max(0.7 * size, least)]
        self.missed = None

    def passed_unnoticed(self, due: dict[str, Any], now: Side, since: Floats) -> bool:
        """Whether a change that fell due came after all; if so, log it.

        The signal is where it would have left it, or has shown a burst like the one it began with.
        """
        kind, start, end = due["move"]
        burst = "burst" in due and _largest_burst(since, due["burst"][0]) > due["burst"][1]
        if not burst and abs(_measures(now)[kind] - end) > 0.25 * abs(end - start):
            return False
        self.log = [*self.log[1 - REMEMBERED :], due | {"at": due["at"] + due["period"]}]
        self.missed = None
        return True

    def established(self) -> bool:
        """One steady kind of change may be chance; the one that undoes it must be steady too."""
        return any(entry["period"] for entry in self.log[-3:])

    def next_due(self) -> dict[str, Any] | None:
        """The routine's change that should recur first."""
        if sum(bool(entry["period"]) for entry in self.log[-4:]) < 2:
            return None
        now = self.log[-1]["at"]
        ahead = [e for e in self.log if e["at"] + (1 - TOLERANCE / 2) * e["period"] > now]
        return ahead[0] if ahead else None


def _alike(move: list[Any], before: Sequence[float], after: Sequence[float]) -> bool:
    """Whether a change repeats an earlier move, in the kind that the earlier showed most."""
    kind, start, end = move
    return bool(abs(before[kind] - start) + abs(after[kind] - end) < 0.6 * abs(end - start))


def _largest_burst(x: Floats, mean: float) -> float:
    """The largest root-mean-square distance from `mean` in any BURST samples."""
    distances = np.abs(x - mean)
    unit = distances.max() + 1e-300
    return float(unit * np.sqrt(np.convolve((distances / unit) ** 2, np.ones(BURST)).max() / BURST))


def _measures(side: Side) -> tuple[float, float, float]:
    return side.mean, math.log(side.std + side.noise * 1e-3), side.ar[0] if side.ar else 0.0
