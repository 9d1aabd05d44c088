"""What one message can't show of its sender: whether it has company, its units, and its clock."""

import logging
from collections import Counter
from collections.abc import Callable, Hashable
from typing import Any

from streamcp.formats.payloads.message import Message
from streamcp.formats.vocabulary.dates import DAY
from streamcp.formats.vocabulary.fields import Cells, Role, meaning_of
from streamcp.formats.vocabulary.times import HOUR, Moment, WallClock, from_number, read_time

_MOST_REMEMBERED = 100_000
_MOST_TAKING_TURNS = 32


class Senders:
    """One source's memory of its topics.

    Attributes:
        splitting: The fields that have been seen to tell senders apart, each with its topic.
    """

    def __init__(self, zone: str | None = None, date_order: str | None = None) -> None:
        self.splitting: set[Hashable] = set()
        self._clock, self._date_order = WallClock(zone) if zone else None, date_order
        self._seen: dict[Hashable, Any] = {}
        self._warned = False

    def rehearse(self, read: Callable[["Senders"], object]) -> None:
        """Look ahead through records, so that even the first of them gets its lasting name."""
        for _ in range(2):  # The second round finds what splits within each part, as a metric does.
            trial = Senders(None, self._date_order)
            trial.splitting, trial._warned = self.splitting, True
            read(trial)

    def is_new(self, topic: str) -> bool:
        """True the first time that it is asked."""
        return topic not in self._seen and self._recall(topic, lambda: True)

    def key(self, topic: Hashable, key: str, identity: Cells) -> str:
        """`key`, and then those parts of the identity that tell this sender from others."""
        for name, cell in identity.items():
            if self.splits((topic, key, name), cell, name):
                key = f"{key}/{cell}" if key else str(cell)
        return key

    def splits(self, field: Hashable, cell: Any, name: str = "sensor") -> bool:
        """A field such as `id` splits only once its few values have come round again and again."""
        if field in self.splitting:
            return True
        turns = self._seen.get(field) or self._recall(field, lambda: [hash(cell)])
        if turns[-1] == hash(cell) or len(turns) > 3 * _MOST_TAKING_TURNS:
            return False
        turns.append(hash(cell))
        if meaning_of(name)[0] is Role.SENSOR or len(turns) >= 3 * len(set(turns)):
            self.splitting.add(field)
        return field in self.splitting

    def is_usual(self, field: Hashable, unit: str) -> bool:
        """A different unit, as in "1.2 kW" among watts, would be a wrong number."""
        units: Counter[str] = self._recall((field, "units"), Counter)
        if unit in units or len(units) < _MOST_TAKING_TURNS:
            units[unit] += 1
        return max(units, key=units.__getitem__) == unit

    def moment(self, written: Any, message: Message, stream: str, key: str) -> Moment | None:
        if type(written) is int or type(written) is float:
            return from_number(written)
        time, local = read_time(written, self._date_order)
        if not local or type(time) is not int:
            return time
        sender = message.topic, message.key, stream, key
        if self._clock:
            return self._clock.to_utc(sender, time, message.arrival)
        if self._warned or (time + 2 * HOUR) % DAY > 6 * HOUR:  # Clocks are put back at night.
            return time
        if 0.4 * HOUR < (self._seen.get(sender) or self._recall(sender, int)) - time <= HOUR:
            self._warned = True
            logging.getLogger("streamcp").warning(
                "A local time went back an hour; for summer time, give the source a time_zone."
            )
        self._seen[sender] = time
        return time

    def _recall(self, what: Hashable, fresh: Callable[[], Any]) -> Any:
        if len(self._seen) + len(self.splitting) > _MOST_REMEMBERED:
            self._seen.clear()
            if len(self.splitting) > _MOST_REMEMBERED / 2:
                self.splitting.clear()
        return self._seen[what] if what in self._seen else self._seen.setdefault(what, fresh())
