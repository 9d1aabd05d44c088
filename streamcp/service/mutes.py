"""Which streams' notifications are held back, and when."""

import secrets
import sqlite3
import threading
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import datetime, timedelta, tzinfo
from pathlib import Path
from typing import Any, NamedTuple

from streamcp.errors import InputError, UsageError
from streamcp.formats.vocabulary.times import to_text
from streamcp.service.config import matches
from streamcp.service.log import log
from streamcp.service.schedule import Schedule, read_time, read_words
from streamcp.settings import seconds

FILE = "mutes.db"
MOST_MUTES = 1000
_KEPT_SECONDS, _LONGEST_SECONDS = 7 * 86_400, 10 * 365 * 86_400
_REFRESH_SECONDS = 0.5
_TABLE = """CREATE TABLE IF NOT EXISTS mutes (
    id TEXT PRIMARY KEY, pattern TEXT NOT NULL, reason TEXT NOT NULL,
    start REAL NOT NULL, end REAL NOT NULL)"""


class Mute(NamedTuple):
    """Its times are in seconds since 1970."""

    id: str
    pattern: str
    reason: str
    start: float
    end: float

    @property
    def scheduled(self) -> bool:
        return self.id.startswith("file-")

    def to_dict(self) -> dict[str, Any]:
        return {
            "id": self.id,
            "pattern": self.pattern,
            "reason": self.reason,
            "from": to_text(int(self.start * 1e9)),
            "until": to_text(int(self.end * 1e9)),
            "active": self.start <= time.time() < self.end,
            "scheduled": self.scheduled,
        }


class Mutes:
    """Those of the file, and those made since, which a small database of their own keeps.

    Any thread may use it, and another process may write to the same folder's.
    """

    def __init__(
        self, folder: Path | None, schedules: Sequence[Schedule] = (), zone: tzinfo | None = None
    ) -> None:
        self._schedules, self._zone = schedules, zone
        self._lock = threading.RLock()
        self._path = folder / FILE if folder else None
        self._stretches: tuple[int, list[Mute]] = (-1, [])
        try:
            self._open()
        except sqlite3.OperationalError as error:
            raise InputError(f"{self._path} can't be used: {error}") from None
        except sqlite3.DatabaseError:
            # Paging too much is better than not starting.
            assert self._path
            self._database.close()
            aside = self._path.replace(self._path.with_suffix(".damaged"))
            log.error("the mutes were damaged and are lost; the file is now %s", aside)
            self._open()

    def _open(self) -> None:
        self._database = sqlite3.connect(
            self._path or ":memory:", isolation_level=None, check_same_thread=False
        )
        self._database.execute(_TABLE)
        self._load()

    def close(self) -> None:
        with self._lock:
            self._database.close()

    def covers(self, streams: Iterable[str], at: float | None = None, group: str = "") -> bool:
        """Whether the group, or else each of the streams, is muted at this time, or now."""
        at = time.time() if at is None else at
        patterns = [mute.pattern for mute in self._around(at) if mute.start <= at < mute.end]
        if not patterns:
            return False

        def is_muted(name: str) -> bool:
            return bool(name) and any(matches(name, pattern) for pattern in patterns)

        return is_muted(group) or all(map(is_muted, list(streams) or [group]))

    def current(self) -> list[Mute]:
        """Those in force and those to come, the soonest to end first."""
        now = time.time()
        return sorted((mute for mute in self._around(now) if mute.end > now), key=lambda m: m.end)

    def add(self, asked: Mapping[str, Any]) -> Mute:
        """Store a mute given as `pattern`, `reason`, `from`, and `for` or `until`."""
        pattern, reason = read_words(asked, ("pattern", "reason", "from", "until", "for"))
        now = time.time()
        if (asked.get("for") is None) == (asked.get("until") is None):
            raise UsageError("a mute needs one end: for, such as 2h, or until, such as 06:00")
        start = now if asked.get("from") is None else self._next("from", asked["from"], now)
        if asked.get("for") is None:
            end = self._next("until", asked["until"], start)
        else:
            end = start + seconds("for", asked["for"])
        if not max(start, now) < end < now + _LONGEST_SECONDS:
            raise UsageError("a mute must end after its start, in the next ten years")
        mute = Mute(secrets.token_hex(4), pattern, reason, max(start, now), end)
        with self._lock:
            if len(self.current()) >= MOST_MUTES:
                raise UsageError(f"there are {MOST_MUTES:,} mutes already; use a wider pattern")
            self._write("DELETE FROM mutes WHERE end < ?", now - _KEPT_SECONDS)
            self._write("INSERT INTO mutes VALUES (?, ?, ?, ?, ?)", *mute)
        return mute

    def end(self, identifier: str) -> Mute | None:
        """End a mute now, and give it. None if there is no such mute."""
        with self._lock:
            mute = next((mute for mute in self.current() if mute.id == identifier), None)
            if mute is None:
                return None
            if mute.scheduled:
                raise UsageError("this mute is in the service's file, and has to be removed there")
            mute = mute._replace(end=time.time())
            self._write("UPDATE mutes SET end = ? WHERE id = ?", mute.end, mute.id)
            return mute

    def _next(self, name: str, value: Any, after: float) -> float:
        """A time of day is the next one."""
        when = read_time(name, value, self._zone)
        if isinstance(when, datetime):
            return when.timestamp()
        since = datetime.fromtimestamp(after, self._zone)
        day = since + timedelta(when <= since.time())
        return datetime.combine(day, when, self._zone).timestamp()

    def _around(self, at: float) -> list[Mute]:
        if time.monotonic() - self._loaded_at > _REFRESH_SECONDS:
            with self._lock, suppress(sqlite3.Error):  # The last that were read stay in force.
                self._load()
        second, stretches = self._stretches
        if second != int(at):
            stretches = [
                Mute(f"file-{number}", one.pattern, one.reason, *one.stretch(int(at)))
                for number, one in enumerate(self._schedules, 1)
            ]
            self._stretches = int(at), stretches
        return self._made + stretches

    def _load(self) -> None:
        self._loaded_at = time.monotonic()
        self._made = [Mute(*row) for row in self._database.execute("SELECT * FROM mutes")]

    def _write(self, statement: str, *values: Any) -> None:
        try:
            self._database.execute(statement, values)
            self._load()
        except UnicodeEncodeError:
            raise UsageError("the pattern and the reason must be valid Unicode") from None
        except sqlite3.Error as error:
            raise InputError(f"the mute can't be stored: {error}") from None
