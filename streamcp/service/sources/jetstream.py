"""NATS JetStream, from every stream that holds a part of the subject."""

import asyncio
import os
import re
import time
from collections import defaultdict
from typing import Any

from nats.aio.client import Client
from nats.errors import NoServersError

from streamcp.errors import UsageError
from streamcp.formats.payloads.message import Message
from streamcp.service.address import TLS_OPTIONS, host_and_port
from streamcp.service.log import log
from streamcp.service.sources.base import (
    Connection,
    Sender,
    binary_header,
    text,
)
from streamcp.service.sources.jetstream_consumer import TIMEOUT, Consumer, Missing, Place, ask
from streamcp.service.sources.keeping import KeepingSource

_LOOK_EVERY = 5


class _TolerantClient(Client):
    """The server stores any bytes, but at a subject or header it can't parse the client stops."""

    async def _process_headers(self, headers: Any) -> dict[str, str] | None:
        try:
            return await super()._process_headers(headers)
        except (ValueError, IndexError):
            return None

    def _build_message(self, sid: int, subject: bytes, *rest: Any) -> Any:
        return super()._build_message(sid, text(subject).encode(), *rest)


class _Client(Connection):
    """The client needs an event loop, which runs only while this is being called."""

    options = ("stream", "from", "credentials", *TLS_OPTIONS)
    _runner: asyncio.Runner | None = None
    _nats: Any = None

    def check(self) -> None:
        self._subject = self.required_topic("a subject")
        self._tls = self.address.tls(self.address.scheme == "nats+tls")
        credentials = self.address.options.get("credentials")
        if credentials and not os.access(credentials, os.R_OK):
            raise UsageError(f"{self.address}: can't read the credentials file {credentials}")

    def _run(self, work: Any) -> Any:
        self._runner = self._runner or asyncio.Runner()
        return self._runner.get_loop().run_until_complete(work)

    async def _connect(self) -> None:
        address, errors = self.address, list[Exception]()

        async def note(error: Exception) -> None:
            errors.append(error)

        login = {"user": address.user, "password": address.password}
        options: dict[str, Any] = login if address.password else {"token": address.user}
        self._nats = _TolerantClient()
        try:
            await self._nats.connect(
                [f"nats://{host_and_port(host, port or 4222)}" for host, port in address.servers],
                name="streamcp",
                tls=self._tls,
                user_credentials=address.options.get("credentials"),
                error_cb=note,
                allow_reconnect=False,
                max_reconnect_attempts=1,
                reconnect_time_wait=0,
                **options,
            )
        except NoServersError as error:
            raise (errors[-1] if errors else error) from None
        self._jetstream = self._nats.jetstream(timeout=TIMEOUT)

    async def _find_streams(self) -> list[str]:
        if named := self.address.options.get("stream"):
            try:
                await ask(self._nats, f"STREAM.INFO.{named}")
            except Missing:
                return []
            return [named]
        return (await ask(self._nats, "STREAM.NAMES", {"subject": self._subject}))["streams"] or []

    def close(self) -> None:
        try:
            if self._nats and self._nats.is_connected:
                self._run(asyncio.wait_for(self._nats.close(), 1))
        finally:
            if self._runner:
                self._runner.close()
            self._runner = self._nats = None


class JetStreamSource(_Client, KeepingSource):
    """The position has a place for each stream. In format 1 it is the place in the only one."""

    def open(self) -> None:
        self._run(self._open())

    async def _open(self) -> None:
        await self._connect()
        self._inbox = await self._nats.subscribe(f"{self._nats.new_inbox()}.*")
        self._consumers: dict[str, Consumer] = {}
        await self._join_streams()
        if not self._consumers:
            self.start = "start"  # Whatever it holds once it exists is new.
            raise ConnectionError(f"no JetStream stream holds {self._subject}; create one")

    async def _join_streams(self) -> None:
        names = await self._find_streams()
        new = [
            Consumer(self._nats, name, self._subject, self._inbox.subject[:-1] + name)
            for name in names
            if name not in self._consumers
        ]
        if new:
            infos = {consumer: await consumer.describe() for consumer in new}
            places = await self._stored_places(infos)
            for consumer, info in infos.items():
                place = await self._find_place(consumer, places.get(consumer.stream), info)
                await consumer.start(place["sequence"], info)
                self._consumers[consumer.stream], places[consumer.stream] = consumer, place
            self.position = {"streams": places}
        self._looked_at = time.monotonic()

    async def _stored_places(self, infos: dict[Consumer, Any]) -> dict[str, Place]:
        if not self.position or "streams" in self.position:
            return dict(self.position["streams"]) if self.position else {}
        owners = [c for c, info in infos.items() if await c.knows(self.position, info)]
        return {[*owners, *infos][0].stream: self.position}

    async def _find_place(self, consumer: Consumer, stored: Place | None, info: Any) -> Place:
        state = info["state"]
        if stored and await consumer.knows(stored, info):
            return {**stored, "created": info["created"]}
        if stored:
            self.lost(f"{consumer.stream} was made anew, and is read from its start")
        # A stream that was added since has only messages that are new to us.
        from_end = self.start == "end" and not self.position
        last = state["last_seq"] if from_end else max(state["first_seq"] - 1, 0)
        return {"sequence": last, "time": None, "created": info["created"]}

    def read(self, timeout: float) -> list[Message]:
        messages: list[Message] = self._run(self._read(timeout))
        return messages

    async def _read(self, timeout: float) -> list[Message]:
        if not self._nats.is_connected:
            raise ConnectionError("the connection was lost")
        if time.monotonic() - self._looked_at > _LOOK_EVERY:
            await self._keep_up()
            await self._join_streams()
        for consumer in self._consumers.values():
            await consumer.pull()
        try:
            received = [await self._inbox.next_msg(timeout)]
        except TimeoutError:
            return []
        received += [await self._inbox.next_msg(None) for _ in range(self._inbox.pending_msgs)]
        return await self._accept(received)

    async def _keep_up(self) -> None:
        """Move past other subjects' messages, so that their expiry isn't taken for a loss."""
        for name, consumer in self._consumers.items():
            state, place = (await consumer.describe())["state"], self.position["streams"][name]
            if await consumer.is_idle() and state["last_seq"] > place["sequence"]:
                await self._check_gaps(consumer, [(place["sequence"], state["last_seq"] + 1)])
                moved = {**place, "sequence": state["last_seq"], "time": None}
                self.position = {"streams": {**self.position["streams"], name: moved}}

    async def _accept(self, received: list[Any]) -> list[Message]:
        messages, gaps = [], defaultdict[Consumer, list[tuple[int, int]]](list)
        places = {name: dict(place) for name, place in self.position["streams"].items()}
        for message in received:
            headers = message.headers or {}
            if not message.reply:  # The server says that a pull has ended.
                consumer = self._consumers[message.subject.rpartition(".")[2]]
                consumer.end_pull(headers.get("Status", ""), headers.get("Description", ""))
                continue
            # $JS.ACK.[DOMAIN.ACCOUNT.]STREAM.CONSUMER.TRIES.SEQUENCE.COUNT.TIME.PENDING[.TOKEN]
            parts = message.reply.split(".")
            name, _, _, *numbers = parts[2:8] if len(parts) == 9 else parts[4:10]
            sequence, count, stored = map(int, numbers)
            consumer, place = self._consumers[name], places[name]
            consumer.count(count)
            if sequence > place["sequence"] + 1:
                gaps[consumer].append((place["sequence"], sequence))
            place["sequence"], place["time"] = sequence, stored
            if consumer.wants(message.subject):
                header = binary_header(headers)
                messages.append(Message(message.subject, message.data, stored, header=header))
        for consumer, found in gaps.items():
            await self._check_gaps(consumer, found)
        self.position = {"streams": places}
        return messages

    async def _check_gaps(self, consumer: Consumer, gaps: list[tuple[int, int]]) -> None:
        """Each gap is given by the sequence numbers on either side of it."""
        if consumer.is_whole:
            count = sum(after - before - 1 for before, after in gaps)
            self.lost(f"{count:,} message(s) of {consumer.stream} expired unread", count)
        elif (await consumer.describe())["state"]["first_seq"] > gaps[0][0] + 1:
            self.lost(f"messages of {consumer.stream} expired unread, and some may have been ours")


class JetStreamSender(_Client, Sender):
    def open(self) -> None:
        self._waiting: list[tuple[str, bytes]] = []
        self._run(self._open())

    async def _open(self) -> None:
        await self._connect()
        if not await self._find_streams():
            name = self.address.options.get("stream") or re.sub(r"\W+", "_", self._subject)
            await self._jetstream.add_stream(name=name, subjects=[self._subject])
            log.info("created the JetStream stream %s", name)

    def send(self, stream: str, payload: bytes) -> None:
        """Wildcards in the URL take the stream's name, so a source with that URL hears it."""
        token = re.sub(r"[^\w-]", "_", stream)
        self._waiting.append((re.sub("[*>]", token, self._subject), payload))

    def settle(self) -> None:
        self._run(self._settle())

    async def _settle(self) -> None:
        waiting, self._waiting = self._waiting, []
        await asyncio.gather(*(self._jetstream.publish(*message) for message in waiting))
        if not waiting:
            await self._nats.flush()  # This answers the server's pings.
