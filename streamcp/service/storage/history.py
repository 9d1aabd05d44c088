"""What both kinds of catch-up have in common."""

from collections.abc import Iterable
from typing import Any, NamedTuple, Self

from streamcp.errors import InputError

DEFAULT_LIMIT, MAX_LIMIT = 1000, 10_000


class Stored(NamedTuple):
    """A record as it was stored, and is sent ever after. An incident's `stream` is its group."""

    seq: int
    stream: str
    json: str


class Gone(InputError):
    """A position that was pruned, or that belongs to another store.

    Attributes:
        code: "pruned" or "other_store".
        store_id: The store that the service has now.
        oldest_seq: The first change that it still holds.
        seq: Its latest change.
    """

    def __init__(self, text: str, code: str, store_id: str, oldest_seq: int, seq: int) -> None:
        super().__init__(text)
        self.code, self.store_id, self.oldest_seq, self.seq = code, store_id, oldest_seq, seq

    @classmethod
    def pruned(
        cls, since: int, store_id: str, oldest_seq: int, seq: int, what: str = "changes"
    ) -> Self:
        text = f"{what} {since + 1} to {oldest_seq - 1} were pruned; the oldest is {oldest_seq}"
        return cls(text, "pruned", store_id, oldest_seq, seq)

    @classmethod
    def other_store(cls, since: int, store_id: str, oldest_seq: int, seq: int) -> Self:
        text = f"seq {since} belongs to another store; this one, {store_id}, is at seq {seq}"
        return cls(text, "other_store", store_id, oldest_seq, seq)

    def to_dict(self) -> dict[str, Any]:
        return {"error": str(self), **vars(self)}


def json_array(changes: Iterable[Stored]) -> str:
    return f"[{','.join(change.json for change in changes)}]"
