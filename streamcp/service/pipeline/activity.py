"""When a stream speaks: enough to tell that it is silent, and how far its clock has run."""

import json
import math
from dataclasses import dataclass, fields
from typing import Self, cast

from streamcp.block import Block

_SECOND = 10**9
_LEAST_SILENCE, _SILENCE_AFTER_ONE_MESSAGE = 10.0, 900.0
_PAUSES_TO_SILENCE = 5
# Retained messages come in a burst, whose few pauses say nothing of the sensor's pace.
_WAITS_TO_TRUST = 4
# How far a quiet stream's clock is kept behind, so that a sample on its way isn't made late.
_GRACE = 1.0


@dataclass(slots=True)
class Activity:
    """Wall-clock times are in seconds since 1970, and the stream's own in nanoseconds.

    Attributes:
        source: The name of the source that it last came from.
        seen: When it last came.
        pause: About the longest recent wait between messages.
        lateness: About the most that recent samples were held back, as by a sender that saves
            them up.
        clock: The date of its last sample.
        value: Its last sample.
        valued: When it last gave a usable value, or else first came.
        blank: About the longest recent wait between usable values, where others came between.
        waits: How many waits between messages were seen, as far as it matters.
        awaited: Whether its silence would be a death. Its samples may have another name by now.
    """

    source: str = ""
    seen: float | None = None
    pause: float | None = None
    lateness: float = 0.0
    silent: bool = False
    clock: int | None = None
    value: float | None = None
    valued: float | None = None
    blank: float = 0.0
    waits: int = 0
    awaited: bool = True

    def heard(self, first: Block, now: float, listening_since: float) -> None:
        """Learn from samples that are about to be processed."""
        if self.seen is not None and self.seen >= listening_since:
            pause = now - self.seen
            # Memories fade with time and not with messages, so that a burst doesn't erase them.
            kept = math.exp(-max(pause, 0) / (20 * max(self.pause or 0, _GRACE)))
            self.pause = max(pause, kept * (self.pause or 0))
            self.waits = min(self.waits + 1, _WAITS_TO_TRUST)
            date = _date(first, 0)
            # A clock that steps back says nothing of how long samples are held.
            if pause > _GRACE / 2 and self.clock and date and date >= self.clock:
                self.lateness = max(pause - (date - self.clock) / _SECOND, kept * self.lateness)
        self.seen = now

    def gave_value(self, now: float, listening_since: float) -> None:
        """Call it before `heard`."""
        if self.valued is not None and self.valued >= listening_since:
            wait = max(now - self.valued, 0)
            kept = self.blank and self.blank * math.exp(-wait / (20 * max(self.blank, _GRACE)))
            self.blank = max(wait * (self.seen != self.valued), kept)
        self.valued = now

    def comes_every(self, seconds: float) -> None:
        self.pause, self.waits = max(self.pause or 0, seconds), _WAITS_TO_TRUST

    def patience(self) -> float:
        """The seconds without a usable value after which somebody should be told."""
        untrusted = _SILENCE_AFTER_ONE_MESSAGE * (self.waits < _WAITS_TO_TRUST)
        return max(self.silence(), _PAUSES_TO_SILENCE * self.blank, untrusted)

    def processed(self, block: Block, *, late: bool = False) -> None:
        """`late` says that the detector dropped some of the samples for their times."""
        if len(block.values):
            date = _date(block, -1)
            if not (late and self.clock and date is not None and date < self.clock):
                value = block.values.item(-1)
                self.value, self.clock = value if math.isfinite(value) else None, date

    def silence(self) -> float:
        """The seconds without a message that would be unusual."""
        if self.pause is None:
            return _SILENCE_AFTER_ONE_MESSAGE
        return max(_LEAST_SILENCE, _PAUSES_TO_SILENCE * self.pause)

    def clock_after(self, quiet: float) -> int | None:
        """What the stream's own clock has safely reached after this many quiet seconds."""
        passed = quiet - _GRACE - 1.5 * self.lateness
        if self.clock is None or passed <= 0:
            return None
        return min(self.clock + int(passed * _SECOND), 2**63 - 1)

    def to_json(self) -> str:
        return json.dumps({field.name: getattr(self, field.name) for field in fields(self)})

    @classmethod
    def from_json(cls, text: str) -> Self:
        """Raises `ValueError` or `TypeError` if it is damaged."""
        saved, known = json.loads(text), fields(cls)
        activity = cls(**{field.name: saved[field.name] for field in known if field.name in saved})
        for field in known:
            item = getattr(activity, field.name)
            if not isinstance(item, cast(type, field.type) | int):
                raise TypeError(field.name)
        moments = activity.seen or 0, activity.valued or 0
        if (
            not all(0 <= at < 2**63 / _SECOND for at in moments)
            or abs(activity.clock or 0) >= 2**63
        ):
            raise ValueError("a time is out of range")
        if "valued" not in saved:
            activity.valued, activity.waits = activity.seen, _WAITS_TO_TRUST
            activity.awaited = False  # The release that saved this named some streams otherwise.
        # An earlier release could take a clock's step back for lateness.
        activity.lateness = min(activity.lateness, activity.pause or 0)
        return activity


def _date(block: Block, at: int) -> int | None:
    times = block.times
    if times is None or times.dtype.kind != "M" or not len(times):
        return None
    date = times.item(at)  # Nanoseconds come as a number, and NaT as None.
    return date if isinstance(date, int) else None
