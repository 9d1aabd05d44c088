"""Records out over ZeroMQ: PUB for those who listen now, and catch-up for the rest."""

import sqlite3
import threading
import time
from typing import Any

import orjson
import zmq

from streamcp.service.storage.history import DEFAULT_LIMIT, MAX_LIMIT, Gone, json_array
from streamcp.service.storage.ledger import Wanted
from streamcp.service.storage.store import MESSAGE_FORMAT, Store
from streamcp.service.zeromq.sockets import Sockets, history_beside

_HEARTBEAT_SECONDS = 1.0
_MAX_REQUEST_BYTES = 65_536
_TOPICS = {"changes": "change", "incidents": "incident", "status": "status"}


class Publisher:
    """Binds both sockets, and sends heartbeats and answers requests from a thread of its own."""

    def __init__(
        self,
        store: Store,
        endpoint: str,
        history: str | None = None,
        sockets: Sockets | None = None,
    ) -> None:
        self._store = store
        self._sent = {kind: ledger.seq for kind, ledger in store.ledgers.items()}
        self._sockets = sockets or Sockets()
        self._owns_sockets = sockets is None
        self._sending = threading.Lock()
        self._closing = threading.Event()
        self._out, self._requests = self._sockets.make(zmq.PUB), self._sockets.make(zmq.REP)
        self._out.maxmsgsize = self._requests.maxmsgsize = _MAX_REQUEST_BYTES
        self._requests.sndhwm = self._requests.rcvhwm = 8
        self._thread = threading.Thread(target=self._serve, name="publisher", daemon=True)
        try:
            self.endpoint = self._sockets.listen(self._out, endpoint)
            self.history = self._sockets.listen(self._requests, history or history_beside(endpoint))
        except BaseException:
            self.close()
            raise
        self._thread.start()

    def publish(self) -> None:
        """Send whatever is stored and not yet sent. This never waits for a subscriber."""
        with self._sending:
            for kind, ledger in self._store.ledgers.items():
                while self._sent[kind] < ledger.seq:
                    try:
                        records = ledger.after(self._sent[kind])
                    except Gone as gone:
                        self._sent[kind] = gone.oldest_seq - 1
                        continue
                    for record in records:
                        topic = f"{_TOPICS[kind]}/{record.stream}/"
                        self._out.send_multipart([topic.encode(), record.json.encode()])
                        self._sent[kind] = record.seq

    def close(self) -> None:
        self._closing.set()
        if self._thread.is_alive():
            self._thread.join()
        self._out.close()
        self._requests.close()
        if self._owns_sockets:
            self._sockets.close()

    def _send(self, topic: str, record: dict[str, Any]) -> None:
        record = {**record, "store_id": self._store.id, "v": MESSAGE_FORMAT}
        self._out.send_multipart([topic.encode(), orjson.dumps(record)])

    def _serve(self) -> None:
        beat: dict[str, Any] = {}
        if self.history.startswith("tcp://") and self.history != history_beside(self.endpoint):
            beat["history_port"] = int(self.history.rpartition(":")[2])
        due = time.monotonic() + 0.2
        while not self._closing.is_set():
            if time.monotonic() >= due:
                due = time.monotonic() + _HEARTBEAT_SECONDS
                with self._sending:
                    sent = {"seq": self._sent["changes"], "incident_seq": self._sent["incidents"]}
                    self._send("heartbeat", sent | beat)
            if self._requests.poll(50):
                self._requests.send(self._answer(self._requests.recv_multipart()[-1]))

    def _answer(self, request: bytes) -> bytes:
        store = self._store
        try:
            kind, since, limit, wanted, store_id = _parse(request)
            ledger = store.ledgers[kind]
            since = ledger.oldest_seq - 1 if since is None else since
            records = ledger.after(since, limit, wanted, store_id)
        except Gone as gone:
            return orjson.dumps(gone.to_dict())
        except (ValueError, sqlite3.Error) as error:
            return orjson.dumps({"error": str(error), "code": "refused", "store_id": store.id})
        page = {"store_id": store.id, "oldest_seq": ledger.oldest_seq, "seq": ledger.seq}
        return orjson.dumps({**page, kind: orjson.Fragment(json_array(records))})


def _parse(request: bytes) -> tuple[str, int | None, int, Wanted, str | None]:
    asked = orjson.loads(request)
    if isinstance(asked, dict):
        since, limit = asked.get("since", 0), asked.get("limit", DEFAULT_LIMIT)
        incidents = asked.get("incidents", False)
        name, store_id = asked.get("group" if incidents else "stream"), asked.get("store_id")
        counts = type(since) is int and type(limit) is int and since >= 0 and limit >= 1
        names = all(text is None or type(text) is str for text in (name, store_id))
        if counts and names and type(incidents) is bool:
            kind = "incidents" if incidents else "changes"
            return kind, asked.get("since"), min(limit, MAX_LIMIT), Wanted(name), store_id
    raise ValueError('ask with {"since": SEQ, "limit": N}, where SEQ is 0 or more and N positive')
