"""A service's changes or incidents, each once and in order."""

import math
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any, Generic, Literal, Self, TypedDict, TypeVar, Unpack, overload

import orjson
import zmq

from streamcp.change import Event
from streamcp.errors import InputError, UsageError
from streamcp.incident import IncidentEvent
from streamcp.service.config import DEFAULT_PUBLISH
from streamcp.service.storage.history import Gone
from streamcp.service.zeromq.sockets import Socket, Sockets, history_beside, normalised

_ASK_AGAIN_AFTER = 3.0
_LOST_AFTER = 5.0
_Record = TypeVar("_Record", Event, IncidentEvent)


class _Options(TypedDict, total=False):
    store_id: str | None
    history: str | None
    timeout: float | None
    curve_key: str | Path | None
    curve_server: str | Path | None
    on_gap: Callable[[InputError], object] | None
    notify: Callable[[str], object] | None


class Subscription(Generic[_Record]):
    """An iterator over a service's changes, which catches up on any that it missed.

    `streamcp.subscribe` is this class. It waits for a service that is down, and carries on after
    a restart. Use it from one thread.

    Args:
        endpoint: Where the service publishes.
        since: Start after this `seq`, so 0 gives them all. By default, start from now.
        incidents: Give the records of incidents instead. They have a `seq` of their own.
        store_id: The store that `since` belongs to, so that another is noticed.
        history: Where catch-up is served, if the service doesn't say or says it wrongly.
        timeout: End the iteration after this many seconds without a change. It can be resumed.
        curve_key: The file of this side's secret key.
        curve_server: The file of the service's public key.
        on_gap: Called when changes can't be had, because they were pruned or the service has
            another store. Iteration then goes on from the oldest change that there is. Without
            it, the `InputError` is raised.
        notify: Called with a sentence when the service can't be heard, and when it can again.

    Attributes:
        seq: The last change given: pass it as `since` next time.
        store_id: Its store.
        attached: Whether a service has accepted the starting point yet.
    """

    @overload
    def __init__(
        self: "Subscription[Event]",
        endpoint: str = ...,
        since: int | None = ...,
        *,
        incidents: Literal[False] = ...,
        **options: Unpack[_Options],
    ) -> None: ...

    @overload
    def __init__(
        self: "Subscription[IncidentEvent]",
        endpoint: str = ...,
        since: int | None = ...,
        *,
        incidents: Literal[True],
        **options: Unpack[_Options],
    ) -> None: ...

    def __init__(
        self,
        endpoint: str = DEFAULT_PUBLISH,
        since: int | None = None,
        *,
        incidents: bool = False,
        store_id: str | None = None,
        history: str | None = None,
        timeout: float | None = None,
        curve_key: str | Path | None = None,
        curve_server: str | Path | None = None,
        on_gap: Callable[[InputError], object] | None = None,
        notify: Callable[[str], object] | None = None,
    ) -> None:
        self._sockets = Sockets()
        if since is not None and (not hasattr(since, "__index__") or since < 0):
            raise UsageError(f"since must be a seq, 0 or more, not {since!r}")
        if curve_key and not curve_server:
            raise UsageError("to connect with CURVE, give the service's public key too")
        self.seq, self.store_id = None if since is None else int(since), store_id
        self._endpoint = normalised(endpoint)
        self._history = normalised(history) if history else history_beside(endpoint)
        self._history_given = history is not None
        self._timeout = math.inf if timeout is None else timeout
        self._on_gap, self._notify = on_gap, notify
        self._sockets = Sockets(curve_key, server=curve_server)
        self._live = self._connect(zmq.SUB, self._endpoint)
        self._incidents = bool(incidents)
        self._read: Callable[[Any], Any] = (IncidentEvent if incidents else Event).from_dict
        self._live.subscribe(b"incident/" if incidents else b"change/")
        self._live.subscribe(b"heartbeat")
        self._request: Socket | None = None
        self._asked_at = self._heard_at = time.monotonic()
        self._ready: deque[_Record] = deque()
        self._behind, self.attached = since is not None, False
        self._trouble: str | None = None

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> _Record:
        deadline = time.monotonic() + self._timeout
        while not self._ready:
            if self._live.closed:
                raise StopIteration
            wait = max(0, min(deadline - time.monotonic(), 0.1))
            if self._behind:
                self._catch_up(wait)
            elif self._live.poll(round(wait * 1000)):
                self._hear(self._live.recv_multipart())
            else:
                self._check_pulse()
            if not self._ready and time.monotonic() >= deadline:
                raise StopIteration
        event = self._ready.popleft()
        self.seq = event.seq
        return event

    def close(self) -> None:
        self._sockets.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    __del__ = close

    def _connect(self, kind: int, endpoint: str) -> Socket:
        socket = self._sockets.make(kind)
        socket.linger = 0
        self._sockets.connect(socket, endpoint)
        return socket

    def _hear(self, frames: list[bytes]) -> None:
        record = _numbered(frames)
        if record is None:
            return
        self._follow_history(record)
        self._report(None)
        is_change = frames[0] != b"heartbeat"
        if self._incidents and not is_change:
            if type(record.get("incident_seq")) is not int:
                raise self._too_old()
            record["seq"] = record["incident_seq"]
        if self.seq is None:
            self.seq, self.store_id = record["seq"] - is_change, self.store_id or record["store_id"]
            self.attached = True
        if record["store_id"] != self.store_id or record["seq"] > self.seq + is_change:
            self._behind = True
        elif record["seq"] > self.seq:
            self._ready.append(self._read(record))

    def _catch_up(self, wait: float) -> None:
        # What is published meanwhile is stored too. Heartbeats bring us back for it if need be.
        poller = zmq.Poller()
        poller.register(self._live, zmq.POLLIN)
        if self._request is None:
            self._request = self._connect(zmq.REQ, self._history)
            asked = {"since": self.seq, "store_id": self.store_id, "incidents": self._incidents}
            self._request.send(orjson.dumps(asked))
            self._asked_at = time.monotonic()
        poller.register(self._request, zmq.POLLIN)
        readable = dict(poller.poll(round(wait * 1000)))
        if self._request in readable:
            reply = self._request.recv()
            self._drop_request()
            self._report(None)
            self._take_page(reply)
        elif self._live in readable:
            self._follow_history(_numbered(self._live.recv_multipart()) or {})
        elif time.monotonic() - self._asked_at > _ASK_AGAIN_AFTER:
            self._drop_request()
            self._report(f"no answer from {self._history} to catch up from; still trying")

    def _take_page(self, reply: bytes) -> None:
        try:
            page = orjson.loads(reply)
            store_id = page["store_id"]
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{self._history} is not a streamcp catch-up endpoint") from None
        if page.get("code") in ("pruned", "other_store"):
            gone = Gone(page["error"], page["code"], store_id, page["oldest_seq"], page["seq"])
            if self._on_gap is None:
                raise gone
            self._on_gap(gone)
            self.seq = gone.oldest_seq - 1
        elif "error" in page:
            raise InputError(f"{self._history} refused: {page['error']}")
        elif (records := page.get("incidents" if self._incidents else "changes")) is None:
            raise self._too_old()
        else:
            self._ready.extend(map(self._read, records))
            self._behind = bool(records)
        self.store_id, self.attached = store_id, True

    def _too_old(self) -> InputError:
        return InputError(f"the service at {self._endpoint} has no incidents: upgrade it")

    def _follow_history(self, record: dict[str, Any]) -> None:
        if "history_port" in record and not self._history_given:
            place = self._endpoint if self._endpoint.startswith("tcp://") else "tcp://127.0.0.1:"
            history = f"{place.rpartition(':')[0]}:{record['history_port']}"
            if history != self._history:
                self._history = history
                self._drop_request()

    def _drop_request(self) -> None:
        if self._request is not None:
            self._request.close()
        self._request = None

    def _check_pulse(self) -> None:
        if time.monotonic() - self._heard_at > _LOST_AFTER:
            self._report(f"no heartbeat from {self._endpoint}; waiting for the service")

    def _report(self, trouble: str | None) -> None:
        if self._notify and bool(trouble) != bool(self._trouble):
            self._notify(trouble or f"connected to {self._endpoint}")
        self._trouble = trouble
        if trouble is None:
            self._heard_at = time.monotonic()


def _numbered(frames: list[bytes]) -> dict[str, Any] | None:
    """A change or a heartbeat. Anything else on the socket is ignored."""
    try:
        record = orjson.loads(frames[1])
    except (ValueError, IndexError):
        return None
    usable = type(record) is dict and type(record.get("seq")) is int and "store_id" in record
    return record if usable else None


subscribe = Subscription
