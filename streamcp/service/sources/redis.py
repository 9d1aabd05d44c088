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
from streamcp.service.log import log
from streamcp.service.sources.base import (
    READ_BYTES,
    READ_MESSAGES,
    Connection,
    Sender,
    Source,
    binary_header,
    text,
)

# An entry with one of these fields is a wrapped message. Any other is a record of its fields.
_PAYLOAD_FIELDS = ("payload", "data", "message", "body", "json")
_START = "0-0"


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


class RedisSource(_Client, Source):
    """The position is the last id read of each key."""

    def open(self) -> None:
        super().open()
        self._count = 10
        self.position = {key: self._place(key) for key in self._keys.split(",")}

    def _place(self, key: str) -> str:
        stored: str | None = (self.position or {}).get(key)
        if not self._redis.exists(key):
            return _START
        info = self._redis.xinfo_stream(key)
        last = text(info["last-generated-id"])
        if stored is None:
            return last if self.start == "end" else _START
        if _order(stored) > _order(last):
            # Entries that Redis lost in a crash were read already, so those before them were too.
            log.warning("%s: %s now ends before the stored position", self.name, key)
            return last
        first = info.get("first-entry")
        if (
            stored != _START
            and stored != last
            and (not first or _order(text(first[0])) > _order(stored))
        ):
            log.warning("%s: entries of %s may have been trimmed unread", self.name, key)
        return stored

    def read(self, timeout: float) -> list[Message]:
        found = self._redis.xread(self.position, self._count, block=max(1, round(timeout * 1000)))
        position, messages = dict(self.position), list[Message]()
        for key, entries in found or ():
            messages += [_message(text(key), *entry) for entry in entries]
            position[text(key)] = text(entries[-1][0])
        if messages:
            # XREAD counts entries, not bytes, so the count follows their size.
            largest = max(len(message.payload) for message in messages)
            self._count = max(1, min(READ_MESSAGES, READ_BYTES // (largest + 1)))
        self.position = position
        return messages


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
