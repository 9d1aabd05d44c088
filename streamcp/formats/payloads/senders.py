"""What one message can't show of its sender: whether it has company, its units, and its clock."""

import logging
from collections import Counter
from collections.abc import Callable, Hashable
from typing import Any

from streamcp.formats.payloads.message import Message
from streamcp.formats.payloads.records import Row, prefix
from streamcp.formats.vocabulary.dates import DAY
from streamcp.formats.vocabulary.fields import Cells, Role, identity_of, meaning_of
from streamcp.formats.vocabulary.times import HOUR, Moment, WallClock, from_number, read_time

_MOST_REMEMBERED = 100_000
_MOST_TAKING_TURNS = 32
_DAWN, _DUSK = 4 * HOUR, 22 * HOUR  # Clocks are put back at night.
_PUT_BACK = "A local time went back an hour on %.80r; for summer time, give the source a time_zone."
SHORT_LIST = (
    'The short lists under "value" or "values" on %.80r were read as consecutive samples, though '
    'in a file they are channels. Send channels under another key, or samples beside a "rate".'
)


class Senders:
    """One source's memory of its topics.

    Attributes:
        splitting: The fields that have been seen to tell senders apart, each with its topic.
    """

    def __init__(self, zone: str | None = None, date_order: str | None = None) -> None:
        self.splitting: set[Hashable] = set()
        self._clock, self._date_order = WallClock(zone) if zone else None, date_order
        self._seen: dict[Hashable, Any] = {}
        self._unsaid = {_PUT_BACK, SHORT_LIST}

    def rehearse(self, read: Callable[["Senders"], object]) -> None:
        """Look ahead through records, so that even the first of them gets its lasting name."""
        for _ in range(2):  # The second round finds what splits within each part, as a metric does.
            trial = Senders(None, self._date_order)
            trial.splitting, trial._unsaid = self.splitting, set()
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

    def tell_apart(self, topic: Hashable, rows: list[Row]) -> Cells:
        """Add to the keys of a record's rows what they lack of its sender, and give those cells."""
        identity = {} if "stream" in rows[0].cells else identity_of(rows[0].cells)
        if rows[0].key or rows[-1].key:  # They have all that can't be the record's own number.
            identity = {path: cell for path, cell in identity.items() if path.lower() == "id"}
        prefix(sender := self.key(topic, "", identity), rows)
        return {path: cell for path, cell in identity.items() if str(cell) in sender.split("/")}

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
        if _DAWN < time % DAY < _DUSK and not self._clock:
            return time
        sender = message.topic, message.key, stream, key
        if self._clock:
            return self._clock.to_utc(sender, time, message.arrival)
        if 0.4 * HOUR < (self._seen.get(sender) or self._recall(sender, int)) - time <= HOUR:
            self.warn(_PUT_BACK, message)
        self._seen[sender] = time
        return time

    def warn(self, text: str, message: Message) -> None:
        """Once for each source, with the topic."""
        if text in self._unsaid:
            self._unsaid.remove(text)
            logging.getLogger("streamcp").warning(text, message.topic)

    def _recall(self, what: Hashable, fresh: Callable[[], Any]) -> Any:
        if len(self._seen) + len(self.splitting) > _MOST_REMEMBERED:
            self._seen.clear()
            if len(self.splitting) > _MOST_REMEMBERED / 2:
                self.splitting.clear()
        return self._seen[what] if what in self._seen else self._seen.setdefault(what, fresh())
