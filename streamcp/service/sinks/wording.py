"""What people read of a record."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, tzinfo
from urllib.parse import quote

from streamcp.output.terminal import printable
from streamcp.service.sinks.record import SEVERITIES, Record

_LISTED, _LONGEST = 10, 600
# What chats take for a mention, a tag, a link or code, even in a message that is said to be text.
_MARKUP = re.compile(r"@|<(?=\S)|\](?=[(\[])|:(?=//)|`")
_HEADINGS = {"recovered": "Recovered", "settled": "Settled", "live": "Back", "silent": "Silent"}


def plain(text: str, longest: int = _LONGEST) -> str:
    r"""One line in which nothing acts. A space without width breaks up what would.

    >>> plain("@here\n<b>")
    '@\u200bhere\\n<\u200bb>'
    """
    text = printable(text)
    text = text if len(text) <= longest else f"{text[: longest - 1]}…"
    return _MARKUP.sub(lambda found: "'" if found[0] == "`" else f"{found[0]}\u200b", text)


@dataclass(frozen=True)
class Wording:
    """Made for one service.

    Attributes:
        url: The dashboard's address, if it has one.
        zone: A stream's time zone, or None for the machine's.
    """

    url: str | None = None
    zone: Callable[[str], tzinfo | None] = lambda _: None

    def title(self, record: Record) -> str:
        # Services put a title into their own markup without escaping it.
        name = re.sub(r"[<>&*~|`\[\]\\]", " ", printable(record.stream))
        return f"{self._heading(record)}: {plain(' '.join(name.split()), 100)}"

    def sentence(self, record: Record) -> str:
        if record.kind == "status":
            news = "is back after a silence since" if record.ends else "has been silent since"
            since = self._local(record, record.date("last_seen")) or "the start"
            return f"{plain(record.stream)} {news} {since}."
        summary = str(record.fields.get("summary", ""))
        if record.kind != "incidents":
            return f"{plain(record.stream)}: {plain(summary)}"
        named = summary.startswith(tuple(name + end for name in record.streams for end in " :"))
        return plain(summary if named else summary[:1].upper() + summary[1:])

    def began(self, record: Record) -> str | None:
        return self._local(record, record.date())

    def link(self, record: Record) -> str | None:
        if self.url is None:
            return None
        if record.kind == "incidents" and not record.is_test:
            return f"{self.url}/#/incident/{quote(record.id, safe='')}"
        return f"{self.url}/"

    def body(self, record: Record) -> str:
        began = self.began(record)
        ended = record.ends and self._local(record, record.date("end_time"))
        lines = [self.sentence(record), f"Severity: {record.severity}"]
        if began:
            lines.append(f"{'Began' if record.kind == 'incidents' else 'Time'}: {began}")
        else:
            lines.append(f"Sent: {self._local(record, datetime.now().astimezone())}")
        lines += [f"Ended: {ended}"] if ended else []
        return "\n".join(filter(None, [*lines, self.link(record)]))

    def digest(self, records: Sequence[Record]) -> tuple[str, str]:
        """A title and a body for many records, of which the worst are told."""
        latest = {record.key if record.lasts else record.id: record for record in records}
        ranked = sorted(latest.values(), key=urgency, reverse=True)
        counts = Counter(self._heading(record).lower() for record in ranked)
        lines = [f"{self._heading(one)}: {self.sentence(one)}" for one in ranked[:_LISTED]]
        lines += [f"And {len(ranked) - _LISTED:,} more."] * (len(ranked) > _LISTED)
        lines += [f"Sent: {self._local(records[0], datetime.now().astimezone())}"]
        lines += [f"{self.url}/"] if self.url else []
        tally = ", ".join(f"{count:,} {heading}" for heading, count in counts.items())
        return f"Digest: {tally}", "\n".join(lines)

    def _heading(self, record: Record) -> str:
        if record.is_test:
            return "Test"
        return _HEADINGS.get(record.state, record.severity.capitalize())

    def _local(self, record: Record, date: datetime | None) -> str | None:
        zone = self.zone(next(iter(record.streams), record.stream))
        return f"{date.astimezone(zone):%Y-%m-%d %H:%M:%S %Z}" if date else None


def urgency(record: Record) -> int:
    return -1 if record.ends else SEVERITIES.index(record.severity)
