"""What a service is told to do, from flags, a TOML file or Python."""

import difflib
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from streamcp.errors import UsageError
from streamcp.settings import Settings, seconds

DEFAULT_SOURCE = "zmq+pull://127.0.0.1:5555"
DEFAULT_PUBLISH = "tcp://127.0.0.1:5556"
DEFAULT_HTTP = "127.0.0.1:8750"

_SETTINGS = tuple(setting.name for setting in fields(Settings))
_LISTS = ("sources", "sinks", "include", "exclude")
_TEXTS = ("publish", "history", "http", "state", "token", "name", "curve_key", "curve_allow")
_COUNTS = ("max_streams", "keep_changes", "workers")


@dataclass(frozen=True)
class Config:
    """The service's options, which `docs/service.md` explains under the same names.

    Attributes:
        settings: Detector settings for every stream.
        streams: Settings, and `silent_after`, by name pattern. Later patterns win.
    """

    sources: Sequence[str] = field(default=(DEFAULT_SOURCE,), repr=False)
    sinks: Sequence[str] = field(default=(), repr=False)
    publish: str = DEFAULT_PUBLISH
    history: str | None = None
    http: str | None = DEFAULT_HTTP
    state: Path | str | None = None
    token: str | None = field(default=None, repr=False)
    curve_key: str | None = None
    curve_allow: str | None = None
    insecure: bool = False
    name: str | None = None
    include: Sequence[str] = ()
    exclude: Sequence[str] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)
    streams: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    silent_after: str | float | None = None
    forget_after: str | float = "90d"
    max_streams: int = 20_000
    keep_changes: int = 1_000_000
    workers: int | None = None

    def __post_init__(self) -> None:
        if not self.sources:
            raise UsageError("sources must name at least one source")
        for name in _COUNTS:
            count = getattr(self, name)
            if count is not None and (type(count) is not int or count < 1):
                raise UsageError(f"{name} must be a whole number of at least 1, not {count!r}")
        seconds("forget_after", self.forget_after)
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
    known = [*_SETTINGS, *(option.name for option in fields(Config) if option.name != "settings")]
    for key, value in document.items():
        if key not in known:
            close = difflib.get_close_matches(key, known, 1)
            hint = f"did you mean {close[0]!r}?" if close else f"use {', '.join(known)}"
            raise UsageError(f"{path}: {key!r} is not a key; {hint}")
        if wanted := _wanted_instead(key, value):
            raise UsageError(f"{path}: {key} must be {wanted}")
    settings = {key: document.pop(key) for key in _SETTINGS if key in document}
    return {**document, "settings": settings}


def _wanted_instead(key: str, value: Any) -> str | None:
    if key in _LISTS and (type(value) is not list or any(type(v) is not str for v in value)):
        return 'a list of strings, such as ["a", "b"]'
    if key in _TEXTS and type(value) is not str:
        return "a string"
    if key == "insecure" and type(value) is not bool:
        return "true or false"
    if key == "streams" and (
        type(value) is not dict or any(type(rule) is not dict for rule in value.values())
    ):
        return 'tables named by pattern, such as [streams."pump/*"]'
    return None


def matches(stream: str, pattern: str) -> bool:
    # Names often hold units in brackets, so only * and ? are special.
    return fnmatchcase(stream, pattern.replace("[", "[[]"))
