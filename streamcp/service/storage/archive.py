"""The tables of the streams' past. Each drops its oldest rows to stay within its share."""

import hashlib
import sqlite3
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamcp.block import Floats

# Rows of start, low, high, total and count. The start is in seconds.
Buckets = Floats
# By the seconds in a bucket: the table, and its share of the limit. Clips have the rest.
TIERS = {60: ("minutes", 0.25), 3600: ("hours", 0.25), 86_400: ("days", 0.1)}
_CLIPS_SHARE = 0.4
# On disk, with its index and the room that pages leave empty.
_BUCKET_BYTES, _CLIP_BYTES, _BYTES_PER_SAMPLE = 110, 200, 22
CLIP_SAMPLES = 240  # so that four fill a page
_MOST_CLIPS = 2000  # in one answer


class Clip(NamedTuple):
    """Consecutive samples, of which the first has the number `first` in its stream."""

    first: int
    times: NDArray[np.int64]
    values: Floats


@dataclass(slots=True)
class Deposit:
    """What one stream adds to the archive in one batch.

    Attributes:
        until: The number of the sample up to which it means to go on adding clips.
        saved: The journal's entry after which its recorder was saved, and the recorder's tape.
        stored: Set by the store.
    """

    stream: str
    clips: list[Clip] = field(default_factory=list)
    until: int = 0
    minutes: Buckets | None = None
    saved: tuple[int, Clip] | None = None
    stored: bool = False


def coarser(buckets: Buckets, width: int) -> Buckets:
    """The buckets in order, joined to this many seconds."""
    if not len(buckets):
        return buckets
    starts = buckets[:, 0] // width * width
    order = np.argsort(starts, kind="stable")
    starts, buckets = starts[order], buckets[order]
    edges = np.flatnonzero(np.concatenate([[True], starts[1:] != starts[:-1]]))
    ways = enumerate((np.minimum, np.maximum, np.add, np.add), 1)
    return np.array([starts[edges], *(way.reduceat(buckets[:, c], edges) for c, way in ways)]).T


class Archive:
    """Takes at most `limit` bytes, beside a saved tape for each stream."""

    def __init__(self, read: Callable[..., list[Any]], limit: int) -> None:
        self._read, self._limit = read, limit

    def write(self, database: sqlite3.Connection, deposits: list[Deposit]) -> None:
        """A clip's rowid is the room that all clips so far have taken, so pruning needs no sum."""
        [[room]] = database.execute("SELECT coalesce(max(room), 0) FROM clips")
        for deposit in deposits:
            key = _key(deposit.stream)
            for clip in deposit.clips:
                room += _CLIP_BYTES + _BYTES_PER_SAMPLE * len(clip.values)
                span = int(clip.times.min()), int(clip.times.max())
                row = room, key, clip.first + len(clip.values), deposit.until, *span, _packed(clip)
                database.execute("INSERT INTO clips VALUES (?, ?, ?, ?, ?, ?, ?)", row)
            if deposit.saved:
                number, tape = deposit.saved
                saved = deposit.stream, number, tape.first + len(tape.values), _packed(tape)
                database.execute("REPLACE INTO tapes VALUES (?, ?, ?, ?)", saved)
            if (buckets := deposit.minutes) is not None:
                for width, (table, _) in TIERS.items():
                    buckets = coarser(buckets, width)
                    database.executemany(
                        f"INSERT INTO {table} VALUES ({key}, ?, ?, ?, ?, ?) "
                        "ON CONFLICT (stream, start) DO UPDATE SET low = min(low, excluded.low), "
                        "high = max(high, excluded.high), total = total + excluded.total, "
                        "count = count + excluded.count",
                        buckets[-self._rows(width) :].tolist(),
                    )
        oldest = room - int(_CLIPS_SHARE * self._limit)
        database.execute("DELETE FROM clips WHERE room <= ?", [oldest])
        for width, (table, _) in TIERS.items():
            prune = f"DELETE FROM {table} WHERE rowid <= (SELECT max(rowid) FROM {table}) - ?"
            database.execute(prune, [self._rows(width)])

    def clips(self, stream: str, start: int, stop: int) -> list[Clip]:
        """Those that reach between two nanoseconds; the latest, if there are very many."""
        query = (
            "SELECT last, samples FROM clips WHERE stream = ? AND stop >= ? AND start <= ? "
            "ORDER BY last DESC LIMIT ?"
        )
        rows = self._read(query, _key(stream), start, stop, _MOST_CLIPS)
        return [clip for row in rows if (clip := _unpacked(*row))]

    def buckets(self, stream: str, width: int, start: float, stop: float) -> Buckets:
        query = (
            f"SELECT start, low, high, total, count FROM {TIERS[width][0]} "
            "WHERE stream = ? AND start > ? AND start <= ?"
        )
        return np.array(self._read(query, _key(stream), start - width, stop), float).reshape(-1, 5)

    def reach(self, stream: str, width: int) -> list[float]:
        """The starts of the stream's first and last bucket, if it has any."""
        query = f"SELECT start FROM {TIERS[width][0]} WHERE stream = ? ORDER BY start %s LIMIT 1"
        ends = (self._read(query % order, _key(stream)) for order in ("ASC", "DESC"))
        return [row[0] for rows in ends for row in rows]

    def tape(self, stream: str) -> tuple[int, Clip | None]:
        """The journal's entry after which it was saved, and the tape unless that is damaged."""
        query = "SELECT CAST(batch AS INTEGER), last, samples FROM tapes WHERE stream = ?"
        rows = self._read(query, stream)
        return (rows[0][0], _unpacked(*rows[0][1:])) if rows else (0, None)

    def unfinished(self, stream: str) -> tuple[int, int]:
        """The samples that were still wanted after its latest clip."""
        query = (
            "SELECT CAST(last AS INTEGER), CAST(until AS INTEGER) FROM clips "
            "WHERE room = (SELECT max(room) FROM clips WHERE stream = ?)"
        )
        return next(iter(self._read(query, _key(stream))), (0, 0))

    def _rows(self, width: int) -> int:
        return int(TIERS[width][1] * self._limit / _BUCKET_BYTES)


def _key(stream: str) -> int:
    """In place of the name, so that a row's size is known."""
    digest = hashlib.blake2b(stream.encode(errors="replace"), digest_size=8).digest()
    return int.from_bytes(digest, "little", signed=True)


def _packed(clip: Clip) -> bytes:
    return clip.times.astype("<i8").tobytes() + clip.values.astype("<f8").tobytes()


def _unpacked(last: object, samples: object) -> Clip | None:
    if not (isinstance(last, int) and isinstance(samples, bytes)) or len(samples) % 16:
        return None
    count = len(samples) // 16
    times = np.frombuffer(samples, "<i8", count)
    return Clip(last - count, times, np.frombuffer(samples, "<f8", count, 8 * count))
