"""A stream's changes, paired into leaving a state and coming back to it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from streamcp.change import Change
from streamcp.views.hindsight import borne_out
from streamcp.views.layout import Lane

TOGETHER = 30  # samples; changes this close are taken for one fault
_STAGES = 3  # A fault may worsen in this many steps, and one return still ends them all.
_SPIKE = -10.0  # However wild one reading is, it ranks below a plain fault that lasted.
_NEARLY = 0.2  # of the way that a level went, within which it is back


@dataclass(eq=False)
class Departure:
    """A stream's changes from leaving one state until it came to rest.

    Attributes:
        regime: The number of the regime that it left.
        back: The change that undid it. A spike is its own.
        superseded: The change with which the stream next moved on.
    """

    lane: Lane
    changes: list[Change]
    regime: int | None
    back: Change | None = None
    superseded: Change | None = None

    @property
    def start(self) -> float:
        return self.place(self.changes[0])

    @property
    def end(self) -> float:
        """Where it came back or, failing that, moved on."""
        until = self.back or self.superseded
        return self.place(until) if until else self.lane.timeline.span[1]

    @cached_property
    def log10_p(self) -> float:
        told = min(change.log10_p for change in self.changes)
        if self.back is self.changes[0]:
            return max(told, _SPIKE)
        return min(told, borne_out(self.lane, self.start, self.end))

    def place(self, change: Change) -> float:
        return float(self.lane.timeline.mark(change)[1])


def departures(lane: Lane) -> list[Departure]:
    spikes = [change for change in lane.sketch.changes if "spike" in change.kinds]
    changes = [change for change in lane.sketch.changes if "spike" not in change.kinds]
    stops = [*(change.index for change in changes), lane.sketch.samples][1:]
    found = [Departure(lane, [spike], None, spike) for spike in spikes]
    away: list[Departure] = []
    regime: int | None = 0
    for change, stop in zip(changes, stops, strict=True):
        undone = [each for each in away[-_STAGES:] if _undoes(change, stop, each)]
        if undone:
            while undone[-1].back is None:
                away.pop().back = change
        elif away and change.index - away[-1].changes[-1].index <= TOGETHER:
            away[-1].changes.append(change)
        else:
            if away:
                away[-1].superseded = away[-1].superseded or change
            away.append(Departure(lane, [change], regime))
            found.append(away[-1])
        regime = change.regime
    return found


def _undoes(change: Change, stop: int, departure: Departure) -> bool:
    """Whether the stream is as it was: by the detector's word, or plainly, until sample `stop`."""
    if change.returned and change.regime == departure.regime:
        return True
    first, lane = departure.changes[0], departure.lane
    old, new = first.before, change.after
    if first.kinds[0] == "variance":
        as_noisy = old.std / 1.4 <= new.std <= old.std * 1.4
        return "variance" in change.kinds and as_noisy and abs(new.mean - old.mean) <= old.std
    if not all({"level", "trend"} & {*each.kinds} for each in (first, change)):
        return False
    # A change's own figures are from its first samples, when a ramp is only part of the way.
    lasted = max(change.index - first.index, TOGETHER)
    went = abs(_level(lane, first.index, change.index, first.after.mean) - old.mean)
    left = abs(_level(lane, change.index, min(stop, change.index + lasted), new.mean) - old.mean)
    return left <= max(_NEARLY * went, min(old.std, went / 2))


def _level(lane: Lane, start: int, stop: int, otherwise: float) -> float:
    """The middle value of a stretch, if the outline is fine enough to tell."""
    outline = lane.sketch.outline
    inside = slice(-(-start // outline.width), stop // outline.width)
    middles = outline.low[inside] / 2 + outline.high[inside] / 2
    middles = middles[np.isfinite(middles)]
    return float(np.quantile(middles, 0.5, method="lower")) if len(middles) > 2 else otherwise
