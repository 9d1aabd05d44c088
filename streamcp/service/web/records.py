"""The routes for changes, incidents and groups."""

from collections import defaultdict
from typing import Any

import orjson
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

from streamcp.service.storage.history import DEFAULT_LIMIT, MAX_LIMIT, Gone, Stored, json_array
from streamcp.service.storage.ledger import Ledger, Wanted
from streamcp.service.web import asking
from streamcp.service.web.api import reply
from streamcp.service.web.view import ServiceView

_PATIENCE = 20.0


class Records:
    def __init__(self, service: ServiceView) -> None:
        self._store, self._runner = service.store, service.runner

    def changes(self, request: Request) -> Response:
        names = asking.patterns(request, "stream")
        # A stream's own name means that stream alone, even with a * in it.
        exact = _exact(names, self._store.last_changes)
        wanted = Wanted(exact, () if exact else names, (), *asking.span(request))
        return self._page(request, self._store.ledgers["changes"], wanted)

    def incidents(self, request: Request) -> Response:
        names, members = asking.patterns(request, "group"), asking.patterns(request, "stream")
        exact = _exact(names, self._runner.groups.book.pages)
        wanted = Wanted(exact, () if exact else names, members, *asking.span(request))
        if asking.choice(request, "open", ("true", "1")):
            return self._array(self._store.open_incidents(wanted))
        return self._page(request, self._store.ledgers["incidents"], wanted)

    def incident(self, request: Request) -> Response:
        return self._array(self._life(*self._find(request)))

    def settle(self, request: Request) -> Response:
        incident = self._find(request)
        try:
            was_open = self._runner.settle(*incident).result(_PATIENCE)
        except TimeoutError:
            raise HTTPException(503, "the service is behind; it settles this once it can") from None
        if not was_open:
            raise HTTPException(409, "that incident is not open")
        return reply(orjson.Fragment(self._life(*incident)[-1].json))

    def groups(self, request: Request) -> Response:
        search, groups = request.query_params.get("search", "").casefold(), self._runner.groups
        members = defaultdict(list)
        for stream in sorted(self._runner.streams.copy()):
            members[groups.name_of(stream)].append(stream)
        found = sorted(name for name in members if search in name.casefold())
        offset, limit = (
            asking.count(request, "offset", 0),
            asking.count(request, "limit", len(found)),
        )
        counts = self._store.count_open()
        rows = [self._row(n, members[n], counts.get(n, 0)) for n in found[offset:][:limit]]
        return reply(rows, headers={"X-Total-Count": str(len(found))})

    def _row(self, name: str, streams: list[str], incidents: int) -> dict[str, Any]:
        groups = self._runner.groups
        group = groups.by_name.get(name)
        members = [stream for n in streams if (stream := self._runner.streams.get(n))]
        if group and group.core and len(streams) > 1:
            warm = group.core.warm
        else:
            warm = all(member.state != "warming up" for member in members)
        return {
            "group": name,
            "state": "incident open" if incidents else "steady" if warm else "warming up",
            "streams": streams,
            "silent": [member.name for member in members if member.activity.silent],
            "rows": group.count if group else 0,
            "open": incidents,
            "false_alarm_every": group and groups.budget_of(group),
        }

    def _find(self, request: Request) -> tuple[str, int]:
        if (found := self._store.incident_of(request.path_params["id"])) is None:
            raise HTTPException(404, "no incident has a record with that id")
        return found

    def _life(self, group: str, number: int) -> list[Stored]:
        store, wanted = self._store, Wanted(group, number=number)
        return store.ledgers["incidents"].latest(MAX_LIMIT, wanted) or store.open_incidents(wanted)

    def _page(self, request: Request, ledger: Ledger, wanted: Wanted) -> Response:
        if "latest" in request.query_params:
            count = min(asking.count(request, "latest", 0), MAX_LIMIT)
            return self._array(ledger.latest(count, wanted))
        since = asking.count(request, "since", ledger.oldest_seq - 1)
        limit = min(asking.count(request, "limit", DEFAULT_LIMIT, least=1), MAX_LIMIT)
        try:
            store_id = request.query_params.get("store_id") or None
            return self._array(ledger.after(since, limit, wanted, store_id))
        except Gone as gone:
            return reply(gone.to_dict(), 410)

    def _array(self, records: list[Stored]) -> Response:
        return reply(orjson.Fragment(json_array(records)), headers={"X-Store-Id": self._store.id})


def _exact(names: list[str], known: dict[str, Any]) -> str | None:
    return names[0] if len(names) == 1 and names[0] in known else None
