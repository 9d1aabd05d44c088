"""What a service is told to do, from flags, a TOML file or Python."""

import difflib
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from typing import Any

from streamcp.declaring import checked, option, options_of
from streamcp.errors import UsageError
from streamcp.settings import Settings, seconds

DEFAULT_SOURCE = "zmq+pull://127.0.0.1:5555"
DEFAULT_PUBLISH = "tcp://127.0.0.1:5556"
DEFAULT_HTTP = "127.0.0.1:8750"

_output, _streams, _security = (
    partial(option, group=group) for group in ("output", "streams", "security")
)


@dataclass(frozen=True)
class Config:
    """The service's options, which `docs/service.md` explains under the same names.

    Attributes:
        settings: Detector settings for every stream.
        streams: Settings, and `silent_after`, by name pattern. Later patterns win.
    """

    sources: Sequence[str] = option((DEFAULT_SOURCE,), secret=True)
    sinks: Sequence[str] = _output(
        (),
        "URL",
        "also send changes to an mqtt:// topic, an http(s):// webhook, or - for standard output",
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
    curve_key: str | None = _security(None, "FILE", "the service's secret CURVE key")
    curve_allow: str | None = _security(None, "DIR", "the public keys that may connect")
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

    def selects(self, stream: str) -> bool:
        included = not self.include or any(matches(stream, p) for p in self.include)
        return included and not self.excludes(stream)

    def excludes(self, name: str) -> bool:
        return any(matches(name, pattern) for pattern in self.exclude)

    def for_stream(self, stream: str) -> tuple[Settings, float | None]:
        """A stream's settings, and the seconds after which it is silent if that is fixed."""
        return self._resolve([rule for p, rule in self.streams.items() if matches(stream, p)])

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
