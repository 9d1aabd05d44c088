"""A change, an incident's record or a status notice, as a sink gets it."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal, Self, get_args

import orjson

Kind = Literal["changes", "incidents", "status"]
KINDS: tuple[Kind, ...] = get_args(Kind)
SEVERITIES = ("info", "warning", "critical")
NOUNS = {"changes": "change", "incidents": "incident record", "status": "notice"}
_ENDS = ("recovered", "settled", "live")


@dataclass(frozen=True, slots=True)
class Record:
    """Its `json` is as it was stored, and `fields` is the same, read.

    Attributes:
        stream: The stream's name, or an incident's group.
    """

    kind: Kind
    seq: int
    stream: str
    json: str
    fields: dict[str, Any]

    @classmethod
    def read(cls, kind: Kind, seq: int, json: str) -> Self:
        """Raises `ValueError` if it is damaged."""
        fields = orjson.loads(json)
        name = isinstance(fields, dict) and fields.get("group" if kind == "incidents" else "stream")
        if not isinstance(name, str):
            raise ValueError("it has no name")
        return cls(kind, seq, name, json, fields)

    @property
    def id(self) -> str:
        return str(self.fields.get("id") or f"{self.fields.get('store_id')}-{self.kind}-{self.seq}")

    @property
    def key(self) -> str:
        """What all the records of one incident, or of one stream's silence, have in common."""
        return f"{self.kind} {self.fields.get('number', 0)} {self.stream}"

    @property
    def state(self) -> str:
        return str(self.fields.get("state", "changed"))

    @property
    def ends(self) -> bool:
        return self.state in _ENDS

    @property
    def is_test(self) -> bool:
        return "test" in self.fields

    @property
    def lasts(self) -> bool:
        """Whether it is of something that begins and ends."""
        return self.kind != "changes" and not self.is_test

    @property
    def streams(self) -> list[str]:
        return list(self.fields.get("streams", [self.stream]))

    @property
    def group(self) -> str:
        return self.stream if self.kind == "incidents" else ""

    @property
    def severity(self) -> str:
        given = self.fields.get("severity")
        return given if given in SEVERITIES else "warning"

    def date(self, field: str = "time") -> datetime | None:
        """None for a stream whose times are its own seconds."""
        with suppress(TypeError, ValueError):
            return datetime.fromisoformat(self.fields.get(field, ""))
        return None
