"""The options that every sink has, which say what it gets."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from streamcp.errors import UsageError
from streamcp.service.config import matches
from streamcp.service.sinks.record import KINDS, SEVERITIES, Kind, Record

OPTIONS = ("id", "send", "min_severity", "streams", "muted")


@dataclass(frozen=True)
class Wishes:
    """What a sink gets.

    Attributes:
        mutable: The kinds that a mute holds back. A program that counts on every change gets
            them all, with their marks.
    """

    send: tuple[Kind, ...] = ("changes",)
    min_severity: str = SEVERITIES[0]
    streams: tuple[str, ...] = ("*",)
    mutable: tuple[Kind, ...] = ("incidents", "status")

    @classmethod
    def of(cls, name: str, options: Mapping[str, str], *, pages: bool) -> Self:
        """`pages` says that the sink is for people, not for programs."""

        def checked(option: str, value: str, allowed: tuple[str, ...]) -> str:
            if value not in allowed:
                choices = ", ".join(allowed)
                raise UsageError(f"{name}: {option} takes {choices}, not {value!r}")
            return value

        asked = options.get("send", "incidents" if pages else "changes").split(",")
        asked = [checked("send", kind.strip(), KINDS) for kind in asked]
        least = checked("min_severity", options.get("min_severity", "info"), SEVERITIES)
        patterns = tuple(options.get("streams", "*").split(","))
        if not all(patterns):
            raise UsageError(f"{name}: streams takes patterns, such as pump/*,fan/*")
        mutable = KINDS if pages else cls.mutable
        if "muted" in options:
            mutable = KINDS * (checked("muted", options["muted"], ("hold", "send")) == "hold")
        return cls(tuple(kind for kind in KINDS if kind in asked), least, patterns, mutable)

    def wants(self, record: Record) -> bool:
        if SEVERITIES.index(record.severity) < SEVERITIES.index(self.min_severity):
            return False
        names = [record.stream, *record.streams]
        return any(matches(name, pattern) for pattern in self.streams for name in names)
