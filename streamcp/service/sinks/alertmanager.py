"""Incidents as alerts of Prometheus Alertmanager, through its API v2."""

import math
import time
from datetime import UTC, datetime, timedelta
from typing import Any
from urllib.parse import quote

import orjson

from streamcp.errors import UsageError
from streamcp.output.terminal import printable
from streamcp.service.address import Address
from streamcp.service.http_client import HTTP_OPTIONS, HttpClient, HttpError
from streamcp.service.sinks.base import Doubted, Sink, refusal_or_failure
from streamcp.service.sinks.record import Record
from streamcp.service.sinks.wording import plain
from streamcp.settings import seconds

_NAMES = {"incidents": "StreamcpIncident", "changes": "StreamcpChange", "status": "StreamcpSilent"}
_AT_ONCE, _LISTED = 200, 20
# An alert that has no end of its own has to outlast a route's group_wait.
_BRIEF = timedelta(minutes=5)
# An end that lay ahead of Alertmanager's clock would resolve nothing.
_SKEW = timedelta(seconds=30)

Alert = dict[str, Any]


class Alertmanager(Sink):
    """Remembers each firing alert, to send it again and to resolve it by the same labels."""

    pages = True

    def __init__(self, address: Address) -> None:
        self.read_options(address, ["resend", "expire", *HTTP_OPTIONS])
        secure = address.scheme == "alertmanager+tls"
        self._client = HttpClient(address, secure=secure, default_port=9093)
        prefix = address.path.rstrip("/").removesuffix("/api/v2/alerts")
        self._target = f"{quote(prefix)}/api/v2/alerts"
        self._resend = seconds("resend", address.options.get("resend", "1m"))
        # Long, so that the service's own downtime is not told as a recovery.
        self._expire = timedelta(seconds=seconds("expire", address.options.get("expire", "1d")))
        if self._expire.total_seconds() < 2 * self._resend:
            raise UsageError(f"{self.name}: expire must be at least twice resend")
        self._resent_at = -math.inf

    def send(self, record: Record) -> None:
        now = datetime.now(UTC)
        alert = self._alert(record, now)
        firing = self.memory.get(record.key) if record.lasts else None
        alerts = []
        # A new severity is a new label, and so a new alert, which may take another route.
        if firing and (record.ends or firing["labels"] != alert["labels"]):
            end = max(datetime.fromisoformat(firing["startsAt"]), now - _SKEW)
            alerts.append(firing | {"annotations": alert["annotations"], "endsAt": end})
        if not record.ends:
            alerts.append(alert | {"endsAt": now + (self._expire if record.lasts else _BRIEF)})
        try:
            self._post(alerts)
        except HttpError as error:
            # A port that wants TLS answers 400 to every alert, and that can be put right.
            raise refusal_or_failure(error, Doubted) from None
        if record.ends:
            self.memory.pop(record.key, None)
        elif record.lasts:
            self.memory[record.key] = alert

    def tend(self) -> None:
        if time.monotonic() - self._resent_at >= self._resend:
            end = datetime.now(UTC) + self._expire
            self._post([alert | {"endsAt": end} for alert in self.memory.values()])
            self._resent_at = time.monotonic()

    def close(self) -> None:
        self._resent_at = -math.inf  # It keeps no alerts across a restart of its own.

    def _alert(self, record: Record, now: datetime) -> Alert:
        labels = {"alertname": _NAMES[record.kind], "severity": record.severity}
        # Routes and silences match on the name as people type it.
        labels["group" if record.group else "stream"] = printable(record.stream)
        labels["store_id"] = str(record.fields.get("store_id") or "")
        if record.is_test:
            labels["alertname"] = "StreamcpTest"
        elif record.kind == "incidents":
            labels["incident"] = str(record.fields["number"])
        elif record.kind == "changes":
            labels["change"] = record.id
        streams = [plain(name) for name in record.streams[:_LISTED]]
        annotations = {
            "summary": self.wording.sentence(record),
            "description": self.wording.body(record),
            "streams": ", ".join(streams + ["…"] * (len(record.streams) > _LISTED)),
        }
        start = min(record.date() or now, now - _SKEW).astimezone(UTC)
        labels = {name: value for name, value in labels.items() if value}
        alert = {"labels": labels, "annotations": annotations, "startsAt": start.isoformat()}
        link = self.wording.link(record)
        return alert | ({"generatorURL": link} if link else {})

    def _post(self, alerts: list[Alert]) -> None:
        for at in range(0, len(alerts), _AT_ONCE):
            self._client.ask(self._target, orjson.dumps(alerts[at : at + _AT_ONCE]))
