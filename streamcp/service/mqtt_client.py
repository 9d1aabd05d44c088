"""An MQTT connection that is driven by its caller's thread, for the source, sink and sender."""

import select
import socket
import time
from collections.abc import Callable
from contextlib import closing, suppress
from typing import Any

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from streamcp.service.address import TLS_OPTIONS, Address

CLIENT_OPTIONS = ("client_id", "version", *TLS_OPTIONS)
_ANSWER_SECONDS, _PARTING_SECONDS = 10, 3
_IN_FLIGHT = 1000
_SESSION_SECONDS = 30 * 86_400
_UNSUPPORTED_VERSION, _INVALID_TOPIC = 0x84, 0x90


class _Unsupported(ConnectionError):
    """The broker says that it doesn't speak this version."""


class MqttClient:
    """Speaks MQTT 5, which allows more messages in flight, or 3.1.1 to a broker without it.

    Attributes:
        resumed: The broker still had the session, at the last connection.
        will: A topic, and what the broker is to retain on it if the next connection breaks.
    """

    def __init__(self, address: Address) -> None:
        secure = address.scheme in ("mqtts", "homeassistant+tls")
        self._address, self._tls = address, address.tls(secure)
        self._server = address.server(8883 if secure else 1883)
        self._version = address.choice("version", ("3", "5"))
        self._modern = self._spoke_modern = self.resumed = False
        self._client: paho.Client | None = None
        self._answers: list[Any] = []
        self._unsettled = 0
        self.will: tuple[str, bytes] | None = None
        self.received: list[paho.MQTTMessage] = []

    @property
    def connected(self) -> bool:
        return self._client is not None

    def connect(self, session: str | None = None) -> None:
        """Connect, to a session that outlives the connection if one is named.

        An old broker may hang up at MQTT 5 without a word, but so does any that is restarting. So
        every connection begins with 5, and a hang-up counts only if it repeats and 5 never worked.
        """
        for modern in {"3": [False], "5": [True]}.get(self._version or "", [True, True, False]):
            self._modern = modern
            try:
                self._connect(session)
            except _Unsupported as error:
                self._spoke_modern, failure = False, ConnectionError(error)
            except ConnectionAbortedError as error:
                failure = error
                if self._spoke_modern:
                    break
            else:
                self._spoke_modern = modern
                return
            self.close()
        self.close()
        raise failure

    def _connect(self, session: str | None) -> None:
        self._answers, self.received, self._unsettled = [], [], 0
        client = self._client = paho.Client(
            CallbackAPIVersion.VERSION2,
            session or self._address.options.get("client_id", ""),
            clean_session=None if self._modern else not session,
            protocol=paho.MQTTv5 if self._modern else paho.MQTTv311,
            reconnect_on_failure=False,
            manual_ack=True,
        )
        client.on_connect = self._greeted
        client.on_subscribe = lambda _client, _data, _mid, reasons, _: self._answers.extend(reasons)
        client.on_publish = lambda _client, _data, _mid, reason, _: self._answers.append(reason)
        client.on_message = lambda _client, _data, message: self.received.append(message)
        if self._address.user:
            client.username_pw_set(self._address.user, self._address.password)
        if self.will:
            client.will_set(*self.will, qos=1, retain=True)
        if self._tls:
            client.tls_set_context(self._tls)
        modern: dict[str, Any] = {}
        if self._modern:
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.ReceiveMaximum = _IN_FLIGHT
            properties.SessionExpiryInterval = _SESSION_SECONDS if session else 0
            modern = {"clean_start": not session, "properties": properties}
        client.connect(*self._server, **modern)
        try:
            self._socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._wait(lambda: bool(self._answers))
        except ConnectionError:
            if not self._answers:
                raise ConnectionAbortedError("the broker hung up without answering") from None
        if (reason := self._answers.pop()).is_failure:
            kind = _Unsupported if reason == _UNSUPPORTED_VERSION else ConnectionError
            raise kind(f"the broker refused the connection: {reason}")

    def _greeted(self, _client: Any, _data: Any, flags: Any, reason: Any, _: Any) -> None:
        self.resumed = flags.session_present
        self._answers.append(reason)

    def subscribe(self, topic: str) -> None:
        self._open().subscribe(topic, qos=1)
        self._wait(lambda: bool(self._answers))
        if (reason := self._answers.pop()).is_failure:
            raise ConnectionError(f"the broker refused the subscription: {reason}")

    def acknowledge(self, identifier: int, qos: int) -> None:
        self._open().ack(identifier, qos)

    def publish(self, topic: str, payload: bytes, *, retain: bool = False) -> None:
        self._open().publish(topic, payload, qos=1, retain=retain)
        self._unsettled += 1

    def settle(self) -> None:
        """Wait until the broker has all that was published. ValueError if it blames a topic."""
        while self._unsettled:
            self._wait(lambda: bool(self._answers))
            self._unsettled -= 1
            if (reason := self._answers.pop()).is_failure:
                kind = ValueError if reason == _INVALID_TOPIC else ConnectionError
                raise kind(f"the broker refused a message: {reason}")

    def pump(self, timeout: float) -> bool:
        """Handle at most a few packets, and say whether there was anything to read."""
        client, sock = self._open(), self._socket()
        buffered = hasattr(sock, "pending") and sock.pending()
        writing = [sock] if client.want_write() else []
        readable = bool(buffered or select.select([sock], writing, [], timeout)[0])
        failed = readable and client.loop_read()
        if failed or (writing and client.loop_write()) or client.loop_misc():
            raise ConnectionError("the connection was lost")
        return readable

    def close(self) -> None:
        client, self._client = self._client, None
        if client and (sock := client.socket()):
            # Closing with messages unread resets the connection, and the broker would then drop
            # the last acknowledgements. So a copy of the socket waits for it to hang up.
            with closing(sock), socket.socket(fileno=socket.dup(sock.fileno())) as copy:
                client.disconnect()
                _read_to_end(copy)

    def _wait(self, done: Callable[[], bool]) -> None:
        deadline = time.monotonic() + _ANSWER_SECONDS
        while not done():
            if time.monotonic() > deadline:
                raise TimeoutError("the broker doesn't answer")
            self.pump(0.1)

    def _open(self) -> paho.Client:
        if self._client is None:
            raise ConnectionError("the connection was lost")
        return self._client

    def _socket(self) -> Any:
        if (sock := self._open().socket()) is None:
            raise ConnectionError("the connection was lost")
        return sock


def _read_to_end(sock: socket.socket) -> None:
    deadline = time.monotonic() + _PARTING_SECONDS
    with suppress(OSError):
        while (left := deadline - time.monotonic()) > 0:
            if select.select([sock], [], [], left)[0] and not sock.recv(2**16):
                break
