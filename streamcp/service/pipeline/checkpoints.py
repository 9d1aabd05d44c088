"""Which detectors to save next, so that the journal stays short and intake never stalls."""

import time
from collections import OrderedDict, deque
from collections.abc import Iterable
from typing import NamedTuple

_LEAST_JOURNAL = 32 * 2**20
# With many streams a round of saving costs more, so it is done less often.
_JOURNAL_PER_STREAM = 16 * 2**10
_OLDEST_SECONDS = 600
_IDLE_SAVES, _LEAST_SAVES = 16, 2  # in a batch


class GroupKey(NamedTuple):
    """Stands for a group, which may have the name of a stream."""

    name: str


Key = str | GroupKey


class _Entry(NamedTuple):
    number: int
    size: int
    written: float


class Schedule:
    """The journal's entries, and the streams and groups that still depend on them.

    Attributes:
        latest: The last entry's number. Numbers are never used again.
        size: The journal's bytes.
    """

    def __init__(self) -> None:
        self.latest = self.size = 0
        self._entries: deque[_Entry] = deque()
        self._first_unsaved: OrderedDict[Key, int] = OrderedDict()

    def journalled(self, number: int, size: int, streams: Iterable[Key]) -> None:
        self.latest = max(self.latest, number)
        self.size += size
        self._entries.append(_Entry(number, size, time.monotonic()))
        for name in streams:
            self._first_unsaved.setdefault(name, number)

    def saved(self, name: Key) -> None:
        self._first_unsaved.pop(name, None)

    def holds(self, name: str) -> bool:
        return name in self._first_unsaved

    def unsaved(self) -> list[Key]:
        return list(self._first_unsaved)

    def is_pressing(self, streams: int) -> bool:
        if not self._entries:
            return False
        too_long = self.size > max(_LEAST_JOURNAL, streams * _JOURNAL_PER_STREAM)
        return too_long or time.monotonic() - self._entries[0].written > _OLDEST_SECONDS

    def due(self, streams: int, added: int) -> list[Key]:
        """A few of the streams that hold the oldest entries: more after a larger batch."""
        if not self.is_pressing(streams):
            return []
        # A round of saves is spread over the time in which the journal grows by a quarter or more.
        per_save = max(_LEAST_JOURNAL // 4 // max(streams, 1), _JOURNAL_PER_STREAM)
        front, most = self._front(added), _LEAST_SAVES + added // per_save if added else _IDLE_SAVES
        names: list[Key] = []
        for name, first in self._first_unsaved.items():
            if first > front or len(names) >= most:
                break
            names.append(name)
        return names

    def prune(self, added: int) -> int:
        """Drop some entries that no stream needs, and give the last one's number, or 0."""
        needed = next(iter(self._first_unsaved.values()), self.latest + 1)
        last, room = 0, _room(added)
        while self._entries and self._entries[0].number < needed and room >= 0:
            last, size, _ = self._entries.popleft()
            self.size, room = self.size - size, room - size
        return last

    def _front(self, added: int) -> int:
        """The last of the entries to get rid of now."""
        room, number = _room(added), 0
        for entry in self._entries:
            room, number = room - entry.size, entry.number
            if room < 0:
                break
        return number


def _room(added: int) -> int:
    """The bytes of journal to get rid of now: faster than they come, but not all at once."""
    return 2 * added + 2**20
