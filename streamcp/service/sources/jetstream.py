"""NATS JetStream, through a consumer that is made afresh at the stored sequence number."""

import asyncio
import os
import re
import time
from typing import Any

import orjson
from nats.aio.client import Client
from nats.errors import NoServersError
from nats.js import api
from nats.js.errors import NotFoundError

from streamcp.errors import UsageError
from streamcp.formats.payloads.message import Message
from streamcp.service.address import TLS_OPTIONS, host_and_port
from streamcp.service.log import log
from streamcp.service.sources.base import (
    READ_BYTES,
    READ_MESSAGES,
    Connection,
    Sender,
    Source,
    binary_header,
)

_TIMEOUT = 5
_PULL_SECONDS = 2
_LOOK_EVERY = 5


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
        self._nats = Client()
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
        self._jetstream = self._nats.jetstream(timeout=_TIMEOUT)

    async def _find_stream(self) -> str | None:
        try:
            named = self.address.options.get("stream")
            name: str = named or await self._jetstream.find_stream_name_by_subject(self._subject)
            await self._jetstream.stream_info(name)
        except NotFoundError:
            return None
        return name

    def close(self) -> None:
        try:
            if self._nats and self._nats.is_connected:
                self._run(asyncio.wait_for(self._nats.close(), 1))
        finally:
            if self._runner:
                self._runner.close()
            self._runner = self._nats = None


class JetStreamSource(_Client, Source):
    """The position is the last sequence number read, and when that message was stored."""

    def open(self) -> None:
        self._run(self._open())

    async def _open(self) -> None:
        await self._connect()
        stream = await self._find_stream()
        if stream is None:
            self.start = "start"  # Whatever it holds once it exists is new.
            raise ConnectionError(f"no JetStream stream holds {self._subject}; create one")
        self._stream = stream
        await self._find_place()
        config = api.ConsumerConfig(
            deliver_policy=api.DeliverPolicy.BY_START_SEQUENCE,
            opt_start_seq=self.position["sequence"] + 1,
            ack_policy=api.AckPolicy.NONE,
            filter_subject=self._subject,
            inactive_threshold=60,
            mem_storage=True,
            num_replicas=1,
        )
        self._consumer = (await self._jetstream.add_consumer(stream, config)).name
        self._inbox = await self._nats.subscribe(self._nats.new_inbox())
        self._delivered = self._expected = 0
        self._pulled_at = self._looked_at = time.monotonic()

    async def _find_place(self) -> None:
        state = (await self._jetstream.stream_info(self._stream)).state
        if self.position is None:
            last = state.last_seq if self.start == "end" else max(state.first_seq - 1, 0)
            self.position = {"sequence": last, "time": None}
        elif await self._was_made_anew(state):
            log.warning("%s: the stream was made anew; reading it from its start", self.name)
            self.position = {"sequence": 0, "time": None}
        elif state.first_seq > self.position["sequence"] + 1:
            log.warning("%s: messages may have expired before they were read", self.name)

    async def _was_made_anew(self, state: Any) -> bool:
        sequence, stored = self.position["sequence"], self.position["time"]
        if sequence > state.last_seq or stored is None:
            return bool(sequence > state.last_seq)
        try:
            found = await self._jetstream.get_msg(self._stream, sequence)
        except NotFoundError:
            return False
        return bool(found.time) and abs(found.time.timestamp() - stored / 1e9) > 0.001

    def read(self, timeout: float) -> list[Message]:
        messages: list[Message] = self._run(self._read(timeout))
        return messages

    async def _read(self, timeout: float) -> list[Message]:
        now = time.monotonic()
        if not self._nats.is_connected:
            raise ConnectionError("the connection was lost")
        if now - self._looked_at > _LOOK_EVERY:
            await self._jetstream.consumer_info(self._stream, self._consumer)
            self._looked_at = now
        # The client's own fetch waits for a full batch or a timeout, so this pulls by hand.
        if self._expected <= 0 or now - self._pulled_at > 2 * _PULL_SECONDS:
            room = 8 * READ_BYTES + self._nats.max_payload
            request = {"batch": READ_MESSAGES, "max_bytes": room, "expires": _PULL_SECONDS * 10**9}
            subject = f"$JS.API.CONSUMER.MSG.NEXT.{self._stream}.{self._consumer}"
            await self._nats.publish(subject, orjson.dumps(request), reply=self._inbox.subject)
            self._expected, self._pulled_at = READ_MESSAGES, now
        try:
            received = [await self._inbox.next_msg(timeout)]
        except TimeoutError:
            return []
        received += [await self._inbox.next_msg(None) for _ in range(self._inbox.pending_msgs)]
        return self._accept(received)

    def _accept(self, received: list[Any]) -> list[Message]:
        messages, position = [], self.position
        for message in received:
            if not message.reply:  # The server says that the pull has ended.
                self._expected = 0
                continue
            # The reply subject ends ...STREAM_SEQUENCE.CONSUMER_SEQUENCE.TIME.PENDING[.TOKEN].
            parts = message.reply.split(".")
            sequence, count, stored = map(int, parts[5:8] if len(parts) == 9 else parts[7:10])
            self._delivered, self._expected = self._delivered + 1, self._expected - 1
            if count != self._delivered:
                raise ConnectionError("a message went missing on the way")
            header = binary_header(message.headers)
            messages.append(Message(message.subject, message.data, stored, header=header))
            position = {"sequence": sequence, "time": stored}
        self.position = position
        return messages


class JetStreamSender(_Client, Sender):
    def open(self) -> None:
        self._waiting: list[tuple[str, bytes]] = []
        self._run(self._open())

    async def _open(self) -> None:
        await self._connect()
        if await self._find_stream() is None:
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
