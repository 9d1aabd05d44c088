"""Redis Streams, read with XREAD from the ids in the service's own store."""

import time
from typing import Any

import orjson
import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from streamcp.errors import UsageError
from streamcp.formats.payloads.message import Message
from streamcp.service.address import TLS_OPTIONS
from streamcp.service.sources.base import (
    READ_BYTES,
    READ_MESSAGES,
    Connection,
    Sender,
    binary_header,
    text,
)
from streamcp.service.sources.keeping import KeepingSource

# An entry with one of these fields is a wrapped message. Any other is a record of its fields.
_PAYLOAD_FIELDS = ("payload", "data", "message", "body", "json")
_START = "0-0"
# No key in a URL can have this name.
_COUNTS = ",counts"


class _Client(Connection):
    options = ("db", "from", *TLS_OPTIONS)
    _redis: Any = None

    def check(self) -> None:
        address = self.address
        self._server = address.server(6379)
        self._db, self._keys = address.options.get("db", "0"), self.required_topic("a key")
        # Redis's own URLs have the database first.
        number, slash, key = self._keys.partition("/")
        if number.isdecimal():
            self._db, self._keys = number, key
        if not self._db.isdecimal() or (number.isdecimal() and not (slash and key)):
            raise UsageError(f"{address} must end /KEY or /DATABASE/KEY, the database a number")
        address.tls(address.scheme == "rediss")

    def open(self) -> None:
        address = self.address
        ca, cert, key = map(address.options.get, TLS_OPTIONS)
        login = (address.user, address.password) if address.password else (None, address.user)
        self._redis = redis.Redis(
            *self._server,
            db=int(self._db),
            username=login[0],
            password=login[1],
            ssl=address.scheme == "rediss",
            ssl_ca_certs=ca,
            ssl_certfile=cert,
            ssl_keyfile=key,
            ssl_check_hostname=True,
            socket_timeout=10,
            protocol=2,
            retry=Retry(NoBackoff(), 0),
        )
        self._redis.ping()

    def close(self) -> None:
        if self._redis is not None:
            self._redis.close()


class RedisSource(_Client, KeepingSource):
    """The position is the last id read of each key, and how many entries were added up to it.

    Ids say nothing of what was trimmed between them. The counts do, from Redis 7 on.
    """

    def open(self) -> None:
        super().open()
        self._count = 10
        self._warned: dict[str, str] = {}
        stored = self.position or {}
        ids = {key: stored.get(key) or self._first_place(key) for key in self._keys.split(",")}
        self.position = {**ids, _COUNTS: stored.get(_COUNTS, {})}

    def _first_place(self, key: str) -> str:
        if self.start == "end" and self._redis.exists(key):
            return text(self._redis.xinfo_stream(key)["last-generated-id"])
        return _START

    def read(self, timeout: float) -> list[Message]:
        ids = dict(self.position)
        counts = dict(ids.pop(_COUNTS))
        # Sent as one, so that Redis describes each stream as the read then finds it.
        pipeline = self._redis.pipeline(transaction=False)
        for key in ids:
            pipeline.xinfo_stream(key)
        pipeline.xread(ids, self._count, block=max(1, round(timeout * 1000)))
        *infos, found = pipeline.execute(raise_on_error=False)
        if isinstance(found, Exception):
            raise found
        for key, info in zip(list(ids), infos, strict=True):
            ids[key], counts[key] = self._check(key, ids[key], counts.get(key), info)
        messages = list[Message]()
        for name, entries in found or ():
            key = text(name)
            messages += [_message(key, *entry) for entry in entries]
            ids[key] = text(entries[-1][0])
            counts[key] = None if counts[key] is None else counts[key] + len(entries)
        if messages:
            # XREAD counts entries, not bytes, so the count follows their size.
            largest = max(len(message.payload) for message in messages)
            self._count = max(1, min(READ_MESSAGES, READ_BYTES // (largest + 1)))
        self.position = {**ids, _COUNTS: counts}
        return messages

    def _check(self, key: str, place: str, count: int | None, info: Any) -> tuple[str, int | None]:
        """Tell of what is gone unread, and give the id and the count to go on from."""
        if isinstance(info, Exception):
            if "no such key" not in str(info):
                return place, None  # Such as a login that may only XREAD.
            if place != _START:
                self.lost(f"{key} was deleted, with any entries that were still unread")
            return _START, 0
        last, added = text(info["last-generated-id"]), info.get("entries-added")
        if _order(place) > _order(last) or (None not in (count, added) and count > added):
            # Entries that Redis lost in a crash were read already, so those before them were too.
            self.lost(f"{key} was made anew or has lost its end, perhaps with unread entries")
            return min(place, last, key=_order), None
        first = info.get("first-entry")
        if place != last and first and _order(text(first[0])) <= _order(place):
            return place, count
        passed = None if added is None else added - (0 if place == last else info["length"])
        if count is not None and passed is not None:
            if (gone := passed - count) > 0:
                self.lost(f"{gone:,} entries of {key} were trimmed or deleted unread", gone)
        elif place not in (_START, last, self._warned.get(key)):
            self._warned[key] = place
            self.lost(f"entries of {key} may have been trimmed unread")
        return place, passed


def _message(key: str, entry_id: bytes, raw: dict[bytes, bytes]) -> Message:
    fields = {text(name): value for name, value in raw.items()}
    # An id that its writer chose may be no time at all.
    milliseconds = int(entry_id.partition(b"-")[0])
    arrival = milliseconds * 10**6 if 1e12 < milliseconds < 9e12 else time.time_ns()
    wrapped = next((name for name in _PAYLOAD_FIELDS if name in fields), None)
    header = binary_header(fields)
    if wrapped and (header or len(fields) == 1 or fields[wrapped][:1] in (b"{", b"[")):
        return Message(
            text(fields.get("stream", b"")) or key, fields[wrapped], arrival, header=header
        )
    if wrapped and fields.keys() == {wrapped, "stream"}:
        return Message(text(fields["stream"]), fields[wrapped], arrival)
    return Message(
        key, orjson.dumps({name: text(value) for name, value in fields.items()}), arrival
    )


def _order(entry_id: str) -> list[int]:
    return [int(part) for part in entry_id.split("-")]


class RedisSender(_Client, Sender):
    def open(self) -> None:
        super().open()
        self._pipeline = self._redis.pipeline(transaction=False)

    def send(self, stream: str, payload: bytes) -> None:
        self._pipeline.xadd(self._keys.split(",")[0], {"payload": payload})

    def settle(self) -> None:
        self._pipeline.execute()
