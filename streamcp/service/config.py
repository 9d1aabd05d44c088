"""What a service is told to do, from flags, a TOML file or Python."""

import difflib
import re
import tomllib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from streamcp.declaring import Option, check, checked, option, options_of
from streamcp.errors import UsageError
from streamcp.service.schedule import Schedule
from streamcp.settings import Settings, seconds

DEFAULT_SOURCE = "zmq+pull://127.0.0.1:5555"
DEFAULT_PUBLISH = "tcp://127.0.0.1:5556"
DEFAULT_HTTP = "127.0.0.1:8750"

_output, _streams, _security = (
    partial(option, group=group) for group in ("output", "streams", "security")
)
_incidents = partial(option, group="incidents")
_LEAST_HISTORY = 10**6
# In a group's table these speak of the whole group, and any other key of its streams' detectors.
_OF_THE_GROUP = ("streams", "false_alarm_every", "settle_after")


def _bytes(name: str, value: Any) -> int:
    from pydantic import ByteSize, TypeAdapter

    with suppress(ValueError, OverflowError):
        if (size := TypeAdapter(ByteSize).validate_python(value)) >= _LEAST_HISTORY:
            return int(size)
    raise UsageError(f"{name} must be a size such as 500MB or 2GB, at least 1MB, not {value!r}")


def _public_url(name: str, value: Any) -> str:
    if not (isinstance(value, str) and re.fullmatch(r"https?://[^\s/?#@]+[^\s?#@]*", value)):
        raise UsageError(f"{name} must be an address such as https://streamcp.example.com")
    return value.rstrip("/")


@dataclass(frozen=True)
class Config:
    """The service's options, which `docs/service.md` explains under the same names.

    Attributes:
        settings: Detector settings for every stream.
        streams: Settings, and `silent_after`, by name pattern. Later patterns win.
        groups: By name, the patterns of its `streams`, and settings. The first that matches wins.
        false_incident_every: In seconds, once checked.
        history_limit: In bytes, once checked.
    """

    sources: Sequence[str] = option((DEFAULT_SOURCE,), secret=True)
    sinks: Sequence[str] = _output(
        (),
        "URL",
        "page through notify+URL, alertmanager:// or homeassistant://, or send changes to an "
        "mqtt:// topic, an http(s):// webhook, or - for standard output",
        flag="sink",
        secret=True,
    )
    publish: str = _output(
        DEFAULT_PUBLISH, "ENDPOINT", f"changes over ZeroMQ (default: {DEFAULT_PUBLISH})"
    )
    history: str | None = _output(None, "ENDPOINT", "catch-up (default: the port after --publish)")
    http: str | None = _output(
        DEFAULT_HTTP, "HOST:PORT", f"dashboard and API, or off (default: {DEFAULT_HTTP})"
    )
    state: Path | str | None = option(
        None, "DIR", "keep detectors, positions and changes in this folder"
    )
    token: str | None = option(None, secret=True)
    curve_key: Path | str | None = option(
        None, "FILE", "the service's secret CURVE key", group="security"
    )
    curve_allow: Path | str | None = option(
        None, "DIR", "the public keys that may connect", group="security"
    )
    insecure: bool = _security(
        False, help="listen beyond loopback without keys, or a token in STREAMCP_TOKEN for HTTP"
    )
    name: str | None = _streams(None, "TEMPLATE", "how to name streams, such as {topic[1]}/{field}")
    include: Sequence[str] = _streams((), "PATTERN", "watch only these")
    exclude: Sequence[str] = _streams((), "PATTERN", "ignore these")
    settings: Mapping[str, Any] = option({})
    streams: Mapping[str, Mapping[str, Any]] = option(
        {}, wanted='tables named by pattern, such as [streams."pump/*"]'
    )
    silent_after: str | float | None = _streams(
        None, "DURATION", "when a stream is silent (default: learnt)", read=seconds
    )
    forget_after: str | float = option("90d", read=seconds)
    max_streams: int = _streams(20_000, "N", "(default: 20,000)", least=1)
    keep_changes: int = _streams(1_000_000, "N", "(default: 1,000,000)", least=1)
    workers: int | None = option(None, least=1)
    groups: Mapping[str, Mapping[str, Any]] = option(
        {}, wanted="tables named by group, such as [groups.pump]"
    )
    false_incident_every: str | float = _incidents(
        "7d",
        "DURATION",
        "at most one false incident in this time, over all groups (default: 7d)",
        read=seconds,
    )
    history_limit: str | int = _incidents(
        "1GB", "SIZE", "the most disk for the streams' past samples (default: 1GB)", read=_bytes
    )
    public_url: str | None = _incidents(
        None, "URL", "the dashboard's address in notifications (default: --http)", read=_public_url
    )
    mutes: Sequence[Mapping[str, Any]] = option((), wanted="tables, each headed [[mutes]]")

    def __post_init__(self) -> None:
        vars(self).update(checked(Config, vars(self), "key"))
        if not self.sources:
            raise UsageError("sources must name at least one source")
        self._resolve([])
        for pattern, rule in self.streams.items():
            try:
                self._resolve([rule])
            except UsageError as error:
                raise UsageError(f"for the streams {pattern!r}: {error}") from None
        for name in self.groups:
            try:
                self._check_group(name)
            except UsageError as error:
                raise UsageError(f"for the group {name!r}: {error}") from None
        self.schedules()

    def _check_group(self, name: str) -> None:
        from streamcp.group import Group

        patterns = self.groups[name].get("streams")
        if not name or not patterns:
            raise UsageError('a group needs a name and patterns, as in streams = ["pump/*"]')
        check("streams", patterns, Option(kind=Sequence[str]))
        self._resolve([self._rule_of(name)])
        Group([], **self.for_group(name))

    def schedules(self) -> list[Schedule]:
        found = []
        for number, table in enumerate(self.mutes, 1):
            try:
                found.append(Schedule.of(table, self.settings.get("time_zone")))
            except UsageError as error:
                raise UsageError(f"for mute {number} of [[mutes]]: {error}") from None
        return found

    def zone(self, stream: str | None = None) -> ZoneInfo | None:
        """The `time_zone` of the service or of a stream. None stands for the machine's."""
        rules = [self.settings, *([] if stream is None else self._rules_for(stream))]
        names = [rule["time_zone"] for rule in rules if rule.get("time_zone")]
        return ZoneInfo(str(names[-1])) if names else None

    def selects(self, stream: str) -> bool:
        included = not self.include or any(matches(stream, p) for p in self.include)
        return included and not self.excludes(stream)

    def excludes(self, name: str) -> bool:
        return any(matches(name, pattern) for pattern in self.exclude)

    def for_stream(self, stream: str) -> tuple[Settings, float | None]:
        """A stream's settings, and the seconds after which it is silent if that is fixed."""
        return self._resolve(self._rules_for(stream))

    def group_of(self, stream: str) -> str | None:
        """The first of `groups` that has the stream."""
        for name, group in self.groups.items():
            if any(matches(stream, pattern) for pattern in group["streams"]):
                return name
        return None

    def for_group(self, name: str) -> dict[str, Any]:
        """Keywords for `Group`. It has `false_alarm_every` only if its own table gives one."""
        shared = {key: v for key, v in self.settings.items() if key not in _OF_THE_GROUP}
        merged = {**shared, **self.groups.get(name, {})}
        return {key: v for key, v in merged.items() if key not in ("streams", "silent_after")}

    def _rules_for(self, stream: str) -> list[Mapping[str, Any]]:
        own = [rule for pattern, rule in self.streams.items() if matches(stream, pattern)]
        return [self._rule_of(self.group_of(stream)), *own]

    def _rule_of(self, group: str | None) -> dict[str, Any]:
        table = {} if group is None else self.groups[group]
        return {key: value for key, value in table.items() if key not in _OF_THE_GROUP}

    def _resolve(self, rules: list[Mapping[str, Any]]) -> tuple[Settings, float | None]:
        merged = {**self.settings, "silent_after": self.silent_after}
        for rule in rules:
            merged.update(rule)
        silence = merged.pop("silent_after")
        return Settings.of(merged), None if silence is None else seconds("silent_after", silence)


def read_config(path: Path) -> dict[str, Any]:
    """Keywords for `Config` from a TOML file, where detector settings stand at the top level."""
    try:
        document = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise UsageError(f"can't read {path}: {error.strerror}") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise UsageError(f"{path} is not valid TOML: {error}") from None
    settings = {key: document.pop(key) for key in options_of(Settings) if key in document}
    known = [key for key in options_of(Settings) | options_of(Config) if key != "settings"]
    for key in document:
        if key not in known:
            close = difflib.get_close_matches(key, known, 1)
            hint = f"did you mean {close[0]!r}?" if close else f"use {', '.join(known)}"
            raise UsageError(f"{path}: {key!r} is not a key; {hint}")
    try:
        return checked(Config, document, "key") | {"settings": settings}
    except UsageError as error:
        raise UsageError(f"{path}: {error}") from None


def matches(stream: str, pattern: str) -> bool:
    # Names often hold units in brackets, so only * and ? are special.
    return fnmatchcase(stream, pattern.replace("[", "[[]"))
