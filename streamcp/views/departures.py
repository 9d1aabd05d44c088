"""A stream's changes, paired into leaving a state and coming back to it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from streamcp.change import Change
from streamcp.views.hindsight import borne_out
from streamcp.views.layout import Lane
from streamcp.views.levels import Levels

TOGETHER = 30  # samples; changes this close are taken for one fault
_STAGES = 3  # A fault may worsen in this many steps, and one return still ends them all.
_SPIKE = -10.0  # However wild one reading is, it ranks below a plain fault that lasted.
_DEEPEST = -19.0  # Depth ranks a dip above the faint changes of a signal that wanders, and no more.
_NEARLY = 0.2  # of the way that a level went, within which it is back
_STAYS = 0.25  # of the time that it was away, for which it must be back if no change says so
_USUAL = 1000  # samples before a change, whose middle is the usual level
_FURTHER, _SPREADS = 0.5, 2.0  # of a change's move and spread, from which going on is worth telling


@dataclass(eq=False)
class Departure:
    """A stream's changes from leaving one state until it came to rest.

    Attributes:
        regime: The number of the regime that it left.
        returned: The sample at which it was back.
        back: The change that undid it, unless only the samples show that. A spike is its own.
        superseded: The change with which the stream next moved on.
    """

    lane: Lane
    levels: Levels
    changes: list[Change]
    regime: int | None
    returned: int | None = None
    back: Change | None = None
    superseded: Change | None = None

    @cached_property
    def start(self) -> float:
        return self.place(self.changes[0])

    @cached_property
    def end(self) -> float:
        """Where it came back or, failing that, moved on."""
        if until := self.back or (self.returned is None and self.superseded):
            return self.place(until)
        return float(self.lane.timeline.at(self.returned or self.lane.sketch.samples - 1))

    @cached_property
    def log10_p(self) -> float:
        told = min(change.log10_p for change in self.changes)
        if self.back is self.changes[0]:
            return max(told, _SPIKE)
        return min(told, borne_out(self.lane, self.start, self.end), self._depth())

    def _depth(self) -> float:
        """A rough log10 p of how far a level went that came back. It only serves to rank."""
        if self.returned is None or not self.of_level:
            return 0.0
        start = self.changes[0].index
        low, high = self.levels.band(start)
        if not 0 < high - low < math.inf:
            return 0.0
        home = low / 2 + high / 2
        spreads = (self.levels.furthest(start, self.returned, home) - home) / (high - low) * 1.35
        return max(-(min(abs(spreads), 1e3) ** 2) / 2 / math.log(10), _DEEPEST)

    @cached_property
    def of_level(self) -> bool:
        """Whether it moved the level that is drawn, which a counter's rate is not."""
        first, old = self.changes[0], self.changes[0].before
        if "level" not in first.kinds or (old.std and first.kinds[0] not in ("level", "trend")):
            return False
        drawn = self.levels.middle(first.index - TOGETHER, first.index, old.mean)
        return abs(drawn - old.mean) <= _SPREADS * old.std + abs(first.after.mean - old.mean)

    @property
    def reached(self) -> float | None:
        """The furthest that its level went, if that is well beyond what its first change told."""
        first, until = self.changes[0], self.superseded
        stop = self.returned or (until.index if until else self.lane.sketch.samples)
        old, new = first.before.mean, first.after.mean
        if not self.of_level or old == new:
            return None
        level = self.levels.furthest(first.index, stop, old)
        beyond = (level - new) * (1 if new > old else -1)
        spread = max(first.before.std, first.after.std)
        return level if beyond > max(_FURTHER * abs(new - old), _SPREADS * spread) else None

    def place(self, change: Change) -> float:
        return float(self.lane.timeline.mark(change)[1])


def departures(lane: Lane) -> list[Departure]:
    if not lane.sketch.changes:
        return []
    spikes = [change for change in lane.sketch.changes if "spike" in change.kinds]
    changes = [change for change in lane.sketch.changes if "spike" not in change.kinds]
    stops = [*(change.index for change in changes), lane.sketch.samples][1:]
    levels = Levels(lane.sketch.outline)
    found = [Departure(lane, levels, [spike], None, spike.index, spike) for spike in spikes]
    away: list[Departure] = []
    regime: int | None = 0
    for change, stop in zip(changes, stops, strict=True):
        if undone := _undone(change, stop, away[-_STAGES:]):
            found += _end(away, undone, change.index, change)
        elif "rhythm" in change.kinds and change.returned:
            pass  # It says that all is as usual, so it begins nothing.
        elif away and change.index - away[-1].changes[-1].index <= TOGETHER:
            away[-1].changes.append(change)
        elif _heads_home(change, levels):
            if away and away[-1].of_level and away[-1].superseded is None:
                away[-1].changes.append(change)
        else:
            if away:
                away[-1].superseded = away[-1].superseded or change
            away.append(Departure(lane, levels, [change], regime))
        for each in reversed(away[-_STAGES:]):
            if (returned := _seen_back(each, stop)) and returned >= away[-1].changes[0].index:
                found += _end(away, each, returned, None)
        regime = change.regime
    return [*found, *away]


def _end(away: list[Departure], ended: Departure, at: int, back: Change | None) -> list[Departure]:
    """Take a departure from `away` with those since. A level's later stages become part of it."""
    since = away[away.index(ended) + 1 :]
    del away[away.index(ended) :]
    over = [ended]
    for each in since:
        if ended.of_level and _moves_level(each.changes[0]):
            ended.changes += each.changes
        else:
            over.append(each)
    for each in over:
        each.returned, each.back = at, back
    return over


def _undone(change: Change, stop: int, away: Sequence[Departure]) -> Departure | None:
    """The departure that a change ends, along with those since."""
    if "rhythm" in change.kinds:  # It is set against the routine, so its level says nothing.
        odd = (e for e in away if "rhythm" in e.changes[0].kinds or e.regime == change.regime)
        return next(odd, None) if change.returned else None
    undone = [each for each in away if _undoes(change, stop, each)]
    undone = undone or [each for each in away[-1:] if _comes_home(change, stop, each)]
    return undone[-1] if undone else None


def _undoes(change: Change, stop: int, departure: Departure) -> bool:
    """Whether the stream is as it was: by the detector's word, or plainly, until sample `stop`."""
    if change.returned and change.regime == departure.regime:
        return True
    first, levels = departure.changes[0], departure.levels
    old, new = first.before, change.after
    if first.kinds[0] == "variance":
        as_noisy = old.std / 1.4 <= new.std <= old.std * 1.4
        # A wandering signal's spread and level say little of its noise, so the next change may
        # undo it by the figures in their sentences alone.
        there, back = first.effect["variance"], change.effect["variance"]
        undoes = abs(there * back - 1) <= _NEARLY * min(1, abs(there - 1))
        is_next = departure.changes[-1] is first and departure.superseded is None
        if undoes and is_next and change.kinds == first.kinds == ("variance",):
            return True
        return "variance" in change.kinds and as_noisy and abs(new.mean - old.mean) <= old.std
    if not (_moves_level(first) and _moves_level(change)):
        return False
    # A change's own figures are from its first samples, when a ramp is only part of the way.
    lasted = max(change.index - first.index, TOGETHER)
    went = abs(levels.middle(first.index, change.index, first.after.mean) - old.mean)
    left = abs(levels.middle(change.index, min(stop, change.index + lasted), new.mean) - old.mean)
    return left <= _margin(went, old.std)


def _comes_home(change: Change, stop: int, departure: Departure) -> bool:
    """Whether a level goes back past where it began, toward where it has mostly been."""
    first, levels = departure.changes[0], departure.levels
    if not (departure.of_level and "level" in change.kinds):
        return False
    went = levels.middle(first.index, change.index, first.after.mean)
    now = levels.middle(change.index, stop, change.after.mean)
    home = levels.middle(0, change.index, first.before.mean)
    passed = min(went, now) < first.before.mean < max(went, now)
    return passed and abs(now - home) < abs(went - home) / 2


def _heads_home(change: Change, levels: Levels) -> bool:
    """Whether a level that was far outside where it has mostly been moves toward there."""
    if not _moves_level(change) or change.severity == "critical":
        return False
    low, high = levels.band(change.index)
    was = levels.middle(change.index - TOGETHER, change.index, change.before.mean)
    now = change.after.mean
    was_out, now_out = (max(low - level, level - high, 0) for level in (was, now))
    return was_out > high - low and now_out < was_out and (now - was) * (low - was) > 0


def _seen_back(departure: Departure, stop: int) -> int | None:
    """The sample from which a level is back, and mostly stays. A detector can miss that."""
    if not departure.of_level:
        return None
    start, old, levels = departure.changes[0].index, departure.changes[0].before, departure.levels
    went = abs(levels.furthest(start, stop, old.mean) - old.mean)
    margin = _margin(went, old.std)
    # A restless signal may have left from a little off its usual level.
    usual = levels.middle(start - _USUAL, start, old.mean)
    for level in (old.mean, usual) if abs(usual - old.mean) < went / 2 else (old.mean,):
        for at, until in levels.stays(start, stop, level, margin):
            long = until - at >= max(TOGETHER, _STAYS * (at - start))
            if long and abs(levels.middle(at, stop, level) - level) <= margin:
                return at
    return None


def _moves_level(change: Change) -> bool:
    return "level" in change.kinds or "trend" in change.kinds


def _margin(went: float, spread: float) -> float:
    return max(_NEARLY * went, min(spread, went / 2))
