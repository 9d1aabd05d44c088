"""ZeroMQ: a PULL socket that listens, or a SUB socket that connects."""

import time

import orjson
import zmq
from zmq.utils.monitor import recv_monitor_message

from streamcp.errors import UsageError
from streamcp.formats.payloads.message import MAX_MESSAGE_BYTES, Message
from streamcp.service.address import host_and_port
from streamcp.service.sources.base import (
    READ_BYTES,
    READ_MESSAGES,
    Connection,
    Sender,
    Source,
    text,
)
from streamcp.service.zeromq.sockets import Socket

# ZeroMQ counts its queue in messages of any size, so this is what bounds its memory.
_QUEUED_MESSAGES = 128
# Seconds. A sender waits long enough for a service that was started at the same time.
_SOURCE_PATIENCE, _SENDER_PATIENCE, _LINGER = 2, 15, 60
_FAILURES = (
    zmq.EVENT_DISCONNECTED
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
)
_NOW = int(zmq.NOBLOCK)


class _End(Connection):
    """What the two ends have in common. The URL describes the service's end."""

    options = ("mode", "server_key")
    _socket: "Socket | None" = None
    _monitor: "Socket | None" = None

    def check(self) -> None:
        address, local = self.address, self.address.scheme.endswith("+ipc")
        self._subscribes = "+sub" in address.scheme
        mode = address.choice("mode", ("bind", "connect"))
        self._service_binds = mode == "bind" if mode else not self._subscribes
        self._prefix = "" if local else address.topic
        if self._prefix and not self._subscribes:
            raise UsageError(f"{address}: only zmq+sub:// takes a topic")
        place = address.path if local else host_and_port(*address.server(5555))
        self._place = f"{'ipc' if local else 'tcp'}://{place}"
        if server_key := address.options.get("server_key"):
            self.sockets.check_connecting(server_key)

    def _connect(self, socket: Socket, patience: int) -> None:
        """Connect and wait for the handshake, which ZeroMQ would let fail without a word."""
        self._monitor = socket.get_monitor_socket(zmq.EVENT_HANDSHAKE_SUCCEEDED | _FAILURES)
        self.sockets.connect(socket, self._place, self.address.options.get("server_key"))
        if not self._monitor.poll(patience * 1000):
            raise ConnectionError(f"nothing answers at {self._place}")
        if recv_monitor_message(self._monitor)["event"] != zmq.EVENT_HANDSHAKE_SUCCEEDED:
            raise ConnectionError(f"{self._place} refused: check its socket type and CURVE keys")

    def _check_connection(self) -> None:
        if self._monitor and self._monitor.poll(0):
            raise ConnectionError(f"the connection to {self._place} was lost")

    def close(self) -> None:
        if self._socket and self._monitor:
            self._socket.disable_monitor()
            self._monitor.close(0)
        if self._socket:
            self._socket.close()
        self._socket = self._monitor = None


class ZeroMqSource(_End, Source):
    forgets = True

    def check(self) -> None:
        super().check()
        self.listens = self._service_binds
        if self.listens:
            self.sockets.check_listening(self._place)
            self.endpoint = self._place

    def open(self) -> None:
        socket = self._socket = self.sockets.make(zmq.SUB if self._subscribes else zmq.PULL)
        socket.linger, socket.rcvhwm = 0, _QUEUED_MESSAGES
        # Past this ZeroMQ drops the sender unseen. Up to it, a message is rejected with a reason.
        socket.maxmsgsize = 4 * MAX_MESSAGE_BYTES
        if self._subscribes:
            socket.subscribe(self._prefix)
        if self.listens:
            asked, self._place = self._place, self.sockets.listen(socket, self._place)
            self.endpoint = self._place
            if asked.endswith(":0"):
                self.name = self.name.replace(":0", f":{self._place.rpartition(':')[2]}")
        else:
            self._connect(socket, _SOURCE_PATIENCE)

    def read(self, timeout: float) -> list[Message]:
        assert self._socket
        # Asked first, since what arrived before the connection broke is still to be read.
        broken = self._monitor and self._monitor.poll(0)
        if not self._socket.poll(round(timeout * 1000)):
            if broken:
                self._check_connection()
            return []
        receive, messages, size = self._socket.recv, list[Message](), 0
        try:
            while len(messages) < READ_MESSAGES and size < READ_BYTES:
                # Asking a frame whether more follow costs far less than asking the socket.
                frame = receive(_NOW, copy=False)
                frames = [frame.bytes]
                while frame.more:
                    frame = receive(_NOW, copy=False)
                    frames.append(frame.bytes)
                messages.append(_message(frames, self._prefix))
                size += len(messages[-1].payload)
        except zmq.Again:
            pass
        return messages


def _message(frames: list[bytes], prefix: str) -> Message:
    now = time.time_ns()
    if len(frames) == 2:
        return Message(text(frames[0]), frames[1], now)
    if len(frames) == 1:
        # With a subscription, one frame has to start with its topic.
        if prefix and b" " in frames[0]:
            return _message(frames[0].split(b" ", 1), prefix)
        return Message("", frames[0], now)
    message = Message(text(frames[0]), frames[2], now)
    try:
        extra = orjson.loads(frames[3]) if len(frames) == 4 and frames[3] else {}
        message.header = {**extra, "dtype": text(frames[1])}
    except (ValueError, TypeError):
        message.fault = "the fourth frame must be a JSON object"
    if len(frames) > 4:
        message.fault = f"a message has at most 4 frames, not {len(frames)}"
    return message


class ZeroMqSender(_End, Sender):
    def open(self) -> None:
        socket = self._socket = self.sockets.make(zmq.XPUB if self._subscribes else zmq.PUSH)
        socket.linger, socket.sndhwm = 0, _QUEUED_MESSAGES
        if self._subscribes:
            socket.xpub_nodrop = True
        if self._service_binds:
            self._connect(socket, _SENDER_PATIENCE)
        else:
            self.sockets.listen(socket, self._place)
        ready = zmq.POLLIN if self._subscribes else zmq.POLLOUT
        if not socket.poll(_SENDER_PATIENCE * 1000, ready):
            raise ConnectionError(f"no service connected to {self._place}")

    def send(self, stream: str, payload: bytes) -> None:
        self.send_frames(stream, [payload])

    def send_frames(self, stream: str, frames: list[bytes]) -> None:
        assert self._socket
        while True:
            try:
                self._socket.send((self._prefix + stream).encode(), zmq.SNDMORE | zmq.NOBLOCK)
                break
            except zmq.Again:  # The service is pushing back.
                self._check_connection()
                time.sleep(0.002)
        self._socket.send_multipart(frames)

    def settle(self) -> None:
        self._check_connection()

    def finish(self) -> None:
        assert self._socket
        # ZeroMQ can't say what it has yet to send, but closing waits for it.
        self._socket.linger, began = _LINGER * 1000, time.monotonic()
        self.close()
        self.sockets.close()
        if time.monotonic() - began >= _LINGER:
            raise ConnectionError("the service didn't take the last messages")
