"""Records that are numbered without gaps: changes, incidents and notices."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from streamcp.service.storage.history import DEFAULT_LIMIT, Gone, Stored
from streamcp.service.storage.schema import TIME

# A damaged record must not fail the query.
_STREAMS = "json_each(CASE WHEN json_valid(r.json) THEN r.json ELSE '{}' END, '$.streams')"


@dataclass(frozen=True)
class Wanted:
    """Which records are asked for.

    Attributes:
        name: A change's stream, or an incident's group, exactly.
        patterns: Of which that name must match one.
        members: Patterns of which one of an incident's streams must match one.
        start: The earliest `time`, in seconds, as `stop` is the latest.
        number: An incident's.
    """

    name: str | None = None
    patterns: Sequence[str] = ()
    members: Sequence[str] = ()
    start: float | None = None
    stop: float | None = None
    number: int | None = None

    def condition(self) -> tuple[str, list[Any]]:
        """SQL for a table that is called `r`, and its values."""
        # SQLite keeps dates to the millisecond, in days.
        start = None if self.start is None else self.start - 0.001
        stop = None if self.stop is None else self.stop + 0.001
        tests = {
            "stream = ?": self.name,
            f"{TIME} >= ?": start,
            f"{TIME} <= ?": stop,
            "number = ?": self.number,
        }
        given = {test: [value] for test, value in tests.items() if value is not None}
        for patterns, opening, column in (
            (self.patterns, "(", "stream"),
            (self.members, f"EXISTS (SELECT 1 FROM {_STREAMS} WHERE ", "value"),
        ):
            if patterns:
                tests_of_each = " OR ".join([f"{column} GLOB ?"] * len(patterns))
                given[f"{opening}{tests_of_each})"] = [p.replace("[", "[[]") for p in patterns]
        return " AND ".join(given) or "1", [v for values in given.values() for v in values]


class Ledger:
    """Reads one table of the store. Any thread may use it.

    Attributes:
        seq: The latest record's number.
        oldest_seq: The lowest number that hasn't been pruned.
    """

    def __init__(self, table: str, store_id: str, read: Callable[..., list[Any]], keep: int):
        self.table, self.keep, self._store_id, self._read = table, keep, store_id, read
        self.seq: int = read(f"SELECT max(seq) FROM {table}")[0][0] or 0
        self.oldest_seq = self._oldest()

    def after(
        self,
        since: int,
        limit: int = DEFAULT_LIMIT,
        wanted: Wanted | None = None,
        store_id: str | None = None,
    ) -> list[Stored]:
        """The records after `since`, oldest first. Raises `Gone` rather than pass over any."""
        if since > (seq := self.seq) or store_id not in (None, self._store_id):
            raise Gone.other_store(since, self._store_id, self.oldest_seq, seq)
        found = self._select(since, seq, wanted, "ASC", limit)
        # Asked second, so that pruning between the two questions can't go unnoticed.
        if since < (oldest := self._oldest()) - 1:
            raise Gone.pruned(since, self._store_id, oldest, self.seq, self.table)
        return found

    def latest(self, count: int, wanted: Wanted | None = None) -> list[Stored]:
        return self._select(0, self.seq, wanted, "DESC", count)[::-1]

    def _select(
        self, since: int, until: int, wanted: Wanted | None, order: str, limit: int
    ) -> list[Stored]:
        wanted = wanted or Wanted()
        condition, values = wanted.condition()
        # The plus leaves the choice of index to the times.
        seq = "seq" if wanted.start is None and wanted.stop is None else "+seq"
        chosen = (
            f"SELECT seq FROM {self.table} r WHERE {seq} > ? AND {seq} <= ? AND {condition} "
            f"ORDER BY {seq} {order} LIMIT ?"
        )
        query = f"SELECT seq, stream, json FROM {self.table} WHERE seq IN ({chosen})"
        rows = self._read(f"{query} ORDER BY seq {order}", since, until, *values, limit)
        return [Stored(*row) for row in rows]

    def _oldest(self) -> int:
        return int(self._read(f"SELECT min(seq) FROM {self.table}")[0][0] or 1)
