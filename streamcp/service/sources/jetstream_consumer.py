"""One JetStream stream's consumer, which is made afresh at the stored sequence number."""

import time
from datetime import datetime
from typing import Any

import orjson

from streamcp.service.sources.base import READ_BYTES, READ_MESSAGES

TIMEOUT = 5
_PULL_SECONDS = 2
_NOT_FOUND = 404
# The last sequence number read, when that message was stored, and when the stream was made.
Place = dict[str, Any]


class Missing(ConnectionError):
    """There is no such stream, consumer or message."""


async def ask(nats: Any, what: str, request: dict[str, Any] | None = None) -> Any:
    """Call JetStream's API. The client's own calls leave out fields that are needed here."""
    body = orjson.dumps(request) if request else b""
    answer = orjson.loads((await nats.request(f"$JS.API.{what}", body, TIMEOUT)).data)
    if error := answer.get("error"):
        raise (Missing if error["code"] == _NOT_FOUND else ConnectionError)(error["description"])
    return answer


class Consumer:
    """Pulls by hand, because the client's own fetch waits for a full batch or a timeout.

    Attributes:
        is_whole: Every message of the stream is for it, so a gap in their numbers is a loss.
    """

    def __init__(self, nats: Any, stream: str, subject: str, inbox: str) -> None:
        self._nats, self.stream, self._subject, self.inbox = nats, stream, subject, inbox
        self._delivered = self._expected = 0
        self._pulled_at = 0.0

    async def describe(self) -> Any:
        return await ask(self._nats, f"STREAM.INFO.{self.stream}")

    async def knows(self, place: Place, info: Any) -> bool:
        """Whether the place is in this stream, and not in an earlier one of the same name."""
        if place["sequence"] > info["state"]["last_seq"]:
            return False
        if place["time"] is None:
            return bool(place.get("created", info["created"]) == info["created"])
        try:
            request = {"seq": place["sequence"]}
            found = await ask(self._nats, f"STREAM.MSG.GET.{self.stream}", request)
        except Missing:
            return bool(place.get("created", info["created"]) == info["created"])
        return bool(abs(_seconds(found["message"]["time"]) - place["time"] / 1e9) <= 0.001)

    async def start(self, after: int, info: Any) -> None:
        # Old servers take only a filter that lies within one of the stream's own subjects.
        borrows = info["config"].get("sources") or info["config"].get("mirror")
        held = [">"] if borrows else info["config"].get("subjects") or [">"]
        ours = [common for subject in held if (common := _common(self._subject, subject))]
        self.is_whole = ours == held
        self._sifts = len(ours) > 1 and not self.is_whole
        config = {
            "deliver_policy": "by_start_sequence",
            "opt_start_seq": after + 1,
            "ack_policy": "none",
            "filter_subject": "" if self.is_whole or self._sifts else [*ours, self._subject][0],
            "inactive_threshold": 60 * 10**9,
            "mem_storage": True,
            "num_replicas": 1,
        }
        request = {"stream_name": self.stream, "config": config}
        made = await ask(self._nats, f"CONSUMER.CREATE.{self.stream}", request)
        self._name = f"{self.stream}.{made['name']}"
        # The server refuses a pull beyond its own limits, and puts those in the consumer's config.
        most = {"batch": READ_MESSAGES, "max_bytes": 8 * READ_BYTES + self._nats.max_payload}
        self._request = {**most, "expires": _PULL_SECONDS * 10**9}
        for name, wanted in self._request.items():
            limit = made["config"].get(name if name == "max_bytes" else f"max_{name}")
            self._request[name] = min(wanted, limit or wanted)

    async def pull(self) -> None:
        now = time.monotonic()
        if self._expected <= 0 or now - self._pulled_at > 2 * _PULL_SECONDS:
            subject = f"$JS.API.CONSUMER.MSG.NEXT.{self._name}"
            await self._nats.publish(subject, orjson.dumps(self._request), reply=self.inbox)
            self._expected, self._pulled_at = self._request["batch"], now

    def end_pull(self, status: str, reason: str) -> None:
        """Pulling again after a refusal would only be refused again, as fast as can be."""
        used_up = "Batch Completed" in reason or ("Exceeds MaxBytes" in reason and self._delivered)
        if status not in ("404", "408") and not used_up:
            raise ConnectionError(f"the server refused to deliver: {status} {reason}")
        self._expected = 0

    def wants(self, subject: str) -> bool:
        return not self._sifts or bool(_common(self._subject, subject))

    def count(self, number: int) -> None:
        self._delivered, self._expected = self._delivered + 1, self._expected - 1
        if number != self._delivered:
            raise ConnectionError("a message went missing on the way")

    async def is_idle(self) -> bool:
        """Whether all that the stream has for it has been read."""
        info = await ask(self._nats, f"CONSUMER.INFO.{self._name}")
        return not info["num_pending"] and info["delivered"]["consumer_seq"] == self._delivered


def _common(one: str, other: str) -> str | None:
    """The subject that matches just what both of two do, if there is anything.

    >>> _common("a.*.x", "a.b.>"), _common("a.*", "b.>")
    ('a.b.x', None)
    """
    ones, others, common = one.split("."), other.split("."), list[str]()
    for at, (first, second) in enumerate(zip(ones, others, strict=False)):
        if ">" in (first, second):
            return ".".join(common + (others if first == ">" else ones)[at:])
        if first != second and "*" not in (first, second):
            return None
        common.append(second if first == "*" else first)
    return ".".join(common) if len(ones) == len(others) else None


def _seconds(text: str) -> float:
    return datetime.fromisoformat(text).timestamp()
