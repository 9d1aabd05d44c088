"""The JSON routes."""

import time
from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import orjson
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

from streamcp import __version__
from streamcp.formats.vocabulary.times import to_text
from streamcp.service.link import Link
from streamcp.service.losses import KINDS
from streamcp.service.pipeline.past.series import series
from streamcp.service.pipeline.watched import WatchedStream
from streamcp.service.storage.history import json_array
from streamcp.service.web import asking
from streamcp.service.web.view import ServiceView
from streamcp.status import Status

# In the order that `sort=state` gives them.
STATES = ("silent", "candidate pending", "warming up", "steady")
_SORTS = ("name", "changed", "state")
_POINTS, _MOST_POINTS = 5000, 100_000
_HEADERS = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}


def reply(body: Any, status: int = 200, headers: Mapping[str, str] | None = None) -> Response:
    text = orjson.dumps(body, option=orjson.OPT_SERIALIZE_NUMPY)
    return Response(text, status, {**_HEADERS, **(headers or {})}, "application/json")


def count_states(service: ServiceView) -> dict[str, int]:
    counts = Counter(stream.state for stream in list(service.runner.streams.values()))
    return {state: counts[state] for state in STATES}


class Api:
    def __init__(self, service: ServiceView) -> None:
        self._service, self._store, self._streams = service, service.store, service.runner.streams

    def health(self, request: Request) -> Response:
        problems = self._problems()
        body: dict[str, Any] = {"status": "failing" if problems else "ok"}
        if request.state.trusted:
            body |= {"problems": problems, **self._connections()}
        return reply(body, 503 if problems else 200)

    def summary(self, _: Request) -> Response:
        service, store, problems = self._service, self._store, self._problems()
        return reply(
            {
                "version": __version__,
                "store_id": store.id,
                "seq": store.seq,
                "oldest_seq": store.oldest_seq,
                "incident_seq": store.incident_seq,
                "open_incidents": sum(store.count_open().values()),
                "groups": len(service.runner.groups.by_name),
                "durable": store.folder is not None,
                "uptime": time.time() - service.started,
                "samples": service.runner.samples,
                "waiting": service.runner.backlog.samples,
                "lost": {kind: store.losses.counts[kind] for kind in KINDS},
                "losses": store.losses.occasions.total(),
                "rejected": sum(origin.rejected for origin in service.origins),
                "rejects": store.count_rejects(),
                "streams": len(self._streams),
                "states": count_states(service),
                "healthy": not problems,
                "problems": problems,
                **self._connections(),
            }
        )

    def streams(self, request: Request) -> Response:
        search = request.query_params.get("search", "").casefold()
        state, sort = (
            asking.choice(request, "state", STATES),
            asking.choice(request, "sort", _SORTS),
        )
        found = [
            stream
            for name, stream in sorted(self._streams.copy().items())
            if search in name.casefold() and state in (None, stream.state)
        ]
        if sort == "changed":
            found.sort(key=lambda stream: -self._store.last_changes.get(stream.name, (0, 0))[0])
        elif sort == "state":
            found.sort(key=lambda stream: STATES.index(stream.state))
        rows = []
        for stream in found[asking.count(request, "offset", 0) :][
            : asking.count(request, "limit", len(found))
        ]:
            with stream.lock:
                rows.append(self._row(stream, stream.status()))
        return reply(rows, headers={"X-Total-Count": str(len(found))})

    def stream(self, request: Request) -> Response:
        stream = self._streams.get(request.query_params.get("name", ""))
        if stream is None:
            raise HTTPException(404, "there is no stream of that name")
        count, scan = asking.count(request, "samples", 1000), asking.count(request, "scan", 1)
        with stream.lock:
            status = stream.status()
            indices, values = (array.tolist() for array in stream.detector.recent(count))
            trace = list(stream.start_tracing(watched=True)) if scan else []
        return reply(
            {
                **self._row(stream, status),
                "recent": {"index": indices, "value": values},
                "scan": {"index": [at for at, _ in trace], "value": [scan for _, scan in trace]},
                "pending": [candidate._asdict() for candidate in status.pending],
                "model": status.model and status.model.to_dict(),
                "cycle": status.cycle,
                "false_alarm_every": status.false_alarm_every,
                "notes": status.notes,
                "settings": stream.detector.settings.to_dict(),
                "events": orjson.Fragment(json_array(self._store.latest_changes(50, stream.name))),
            }
        )

    def samples(self, request: Request) -> Response:
        if not (name := request.query_params.get("stream")):
            raise HTTPException(400, "name the stream, as in ?stream=pump/flow")
        points = min(asking.count(request, "points", _POINTS, least=2), _MOST_POINTS)
        stream, recording = self._streams.get(name), self._service.runner.recording
        holds = stream is not None and stream.settings.fill == "hold"
        found = series(self._store, recording, name, asking.span(request), points, holds=holds)
        if found is None:
            raise HTTPException(404, "there is no stream of that name")
        return reply(found)

    def rejects(self, _: Request) -> Response:
        return reply(
            [
                {
                    **reject._asdict(),
                    "time": to_text(reject.time),
                    "payload": reject.payload.decode(errors="backslashreplace"),
                }
                for reject in self._store.rejects()
            ]
        )

    def losses(self, _: Request) -> Response:
        return reply(
            [
                {**asdict(loss), "first": to_text(loss.first), "last": to_text(loss.last)}
                for loss in self._store.losses.latest()
            ]
        )

    def _row(self, stream: WatchedStream, status: Status) -> dict[str, Any]:
        seq, stored = self._store.last_changes.get(stream.name, (None, None))
        seen = stream.activity.seen
        return {
            "stream": stream.name,
            "group": self._service.runner.groups.name_of(stream.name),
            "state": "silent" if stream.activity.silent else status.state,
            "samples": status.samples,
            "missing": status.missing,
            **stream.detector.dropped._asdict(),
            "outliers": status.outliers,
            "changes": status.changes,
            "rate": status.rate,
            "last_value": stream.activity.value,
            "last_seen": seen and to_text(int(seen * 1e9)),
            "last_seq": seq,
            "last_change": stored and to_text(stored),
        }

    def _problems(self) -> list[str]:
        return [f"{link.name}: {link.error}" for link in self._service.links if not link.up]

    def _connections(self) -> dict[str, Any]:
        links = [*self._service.links, *(relay.link for relay in self._service.notifying.relays)]
        return {
            "down": [f"{link.name}: {link.error}" for link in links if not link.up],
            "sources": [
                {**_link(origin.link), "messages": origin.messages, "rejected": origin.rejected}
                for origin in self._service.origins
            ],
            "sinks": [
                {**_link(r.link), "behind": r.behind, "skipped": r.skipped}
                for r in self._service.notifying.relays
            ],
        }


def _link(link: Link) -> dict[str, Any]:
    return {"name": link.name, "up": link.up, "error": link.error}
