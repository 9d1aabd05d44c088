"""Messages for people, by mail, chat or pager, through Apprise."""

import logging
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote

from apprise import Apprise, AppriseAsset, NotifyFormat, NotifyType

from streamcp.errors import UsageError
from streamcp.service.address import Address, expand, host_and_port, parse_options, whole_url
from streamcp.service.log import explain, keep_secret, keep_secret_parts
from streamcp.service.sinks.base import Sink
from streamcp.service.sinks.pace import Pace
from streamcp.service.sinks.record import Record
from streamcp.service.sinks.wording import urgency

_TYPES = (NotifyType.SUCCESS, NotifyType.INFO, NotifyType.WARNING, NotifyType.FAILURE)
# Services that keep alerts open, with the attribute of Apprise's plugin that tells which is meant.
_ALERT_NAMES = {
    "NotifyPagerDuty": "dedup",
    "NotifyOpsgenie": "alias",
    "NotifyJira": "alias",
    "NotifySplunk": "entity_id",
}
_FRAGMENT = re.compile(r"#(\w+=[^#]*)$")
_IN_QUERY = re.compile(r"(?<=[?&])((?:send|min_severity|streams|muted|digest)=[^&]*)&?")
_VARIABLE = re.compile(r"\$\{\w+\}")
_ANSWERS = ("Response Details", "Socket Exception")

# Only at this level does Apprise say what a receiver answered. It also logs whole URLs there, so
# its lines go no further than to the result of a call.
logging.getLogger("apprise").setLevel(logging.DEBUG)
logging.getLogger("apprise").propagate = False


class Notify(Sink):
    """Remembers under which alert each incident was told, for the services that keep alerts."""

    pages, gathers = True, 10_000

    def __init__(self, url: str) -> None:
        self._url, options = _split(url.partition("+")[2])
        scheme, mark, rest = self._url.partition("://")
        keep_secret_parts(rest)
        self._service = self._load(None)
        if self._service is None:
            # Nothing more of the URL is quoted, because any part of it may be the secret.
            shown = scheme if mark and re.fullmatch(r"\w{1,20}", scheme) else "URL"
            raise UsageError(f"Apprise can't read the sink notify+{shown}://…; see its manual")
        keep_secret(self._service.password)
        address = Address("notify", options=options)
        name = f"notify+{scheme.lower()}://{_server(self._service)}"
        self.read_options(address, ["digest"], name)
        self._pace = None if address.choice("digest", ("on", "off")) == "off" else Pace()
        self._alert_name = _ALERT_NAMES.get(type(self._service).__name__)

    def keep_in(self, folder: Path) -> None:
        if self._alert_name == "alias":  # Apprise closes these by the receipts that it has kept.
            self._service = self._load(str(folder / "apprise"))

    def _load(self, storage: str | None) -> Any:
        asset = AppriseAsset(
            app_id="streamcp",
            app_desc="streamcp",
            async_mode=False,
            storage_path=storage,
            storage_mode="flush" if storage else "memory",
        )
        service: Any = Apprise.instantiate(self._url, asset)
        if type(service).__name__ == "NotifyPagerDuty" and "action=" not in self._url:
            service.action = "map"  # By default it never resolves.
        return service

    def offer(self, waiting: Sequence[Record], *, hurry: bool) -> int:
        first = waiting[0]
        if first.lasts and not first.ends and len(waiting) > 1:
            following = waiting[1]
            if following.key == first.key and not following.ends:
                return 1  # The next record says all that this one does.
        allowed = self._pace.allowance() if self._pace else len(waiting)
        if not (allowed or hurry):
            return 0
        alone = len(waiting) <= max(allowed, 1)
        self._tell([first] if alone else waiting)
        if self._pace:
            self._pace.spend()
        return 1 if alone else len(waiting)

    def send(self, record: Record) -> None:
        self._tell([record])

    def _tell(self, records: Sequence[Record]) -> None:
        if self._alert_name:
            self._keep_alerts(records)
        else:
            self._notify(records)

    def _keep_alerts(self, records: Sequence[Record]) -> None:
        """A digest is one alert, which is resolved when the last of its incidents ends."""
        latest = list({one.key if one.lasts else one.id: one for one in records}.values())
        new = [one for one in latest if not one.ends and one.key not in self.memory]
        if new:
            self._notify(new, new[0].id)
            self.memory.update({one.key: new[0].id for one in new if one.lasts})
        elif len(latest) == 1 and not latest[0].ends:
            self._notify(latest, self.memory[latest[0].key])
        ended: dict[str, list[Record]] = {}
        for record in latest:
            if record.ends and record.key in self.memory:
                ended.setdefault(self.memory[record.key], []).append(record)
        for alert, ends in ended.items():
            if sum(alert == other for other in self.memory.values()) == len(ends):
                self._notify(ends, alert)
            for record in ends:
                del self.memory[record.key]

    def _notify(self, records: Sequence[Record], alert: str | None = None) -> None:
        if self._alert_name:
            setattr(self._service, self._alert_name, f"streamcp-{alert}")
        if len(records) == 1:
            title, body = self.wording.title(records[0]), self.wording.body(records[0])
        else:
            title, body = self.wording.digest(records)
        latest = {record.key: record for record in records}.values()
        result = Apprise(self._service).notify(
            body,
            title,
            _TYPES[max(map(urgency, latest)) + 1],
            body_format=NotifyFormat.TEXT,
            log_level=logging.DEBUG,
        )
        if not result:
            said = [
                entry.message
                for entry in result.logs()
                if entry.level in ("WARNING", "ERROR") or entry.message.startswith(_ANSWERS)
            ]
            raise ConnectionError(explain(Exception(" ".join(said) or "Apprise couldn't send it")))


def _split(url: str) -> tuple[str, dict[str, str]]:
    """Apprise's URL, and our options, which follow a `#` or stand among its own."""
    url, options = whole_url(url), {}
    if found := _FRAGMENT.search(url):
        url, options = url[: found.start()], parse_options(found[1])
    options = parse_options("&".join(_IN_QUERY.findall(url))) | options
    url = _IN_QUERY.sub("", url).rstrip("?&")
    return _VARIABLE.sub(_escaped, url), options


def _escaped(variable: re.Match[str]) -> str:
    """A variable in the login may hold any character. Elsewhere it may be several parts."""
    in_login = re.match(r"[^/?]*@", variable.string[variable.end() :])
    return quote(expand(variable[0]), safe="" if in_login else "/:")


def _server(service: Any) -> str:
    """The host, where it is plainly one: many URLs have a token in its place."""
    host, port = service.host or "", service.port
    is_server = "host" in service.template_tokens and (port or "." in host or host == "localhost")
    return host_and_port(host, port) if is_server else ""
