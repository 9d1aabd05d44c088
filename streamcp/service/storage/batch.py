"""What goes to the store in one transaction."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from streamcp.change import Event
from streamcp.incident import IncidentEvent
from streamcp.service.storage.archive import Deposit
from streamcp.service.storage.journal import Entry

# Before a stream's name, the owner of the position at which its history ends.
HISTORY_OF = "history of "


class Checkpoint(NamedTuple):
    """A stream as it was after the journal's entry `batch`. A new one has no detector yet."""

    name: str
    batch: int
    settings: str
    activity: str
    detector: bytes | None


class Reject(NamedTuple):
    time: int
    source: str
    topic: str
    reason: str
    payload: bytes


@dataclass(slots=True)
class Batch:
    """Samples, the events that they caused and the sources' positions after them.

    They are stored together or not at all, so after a crash no event is missing or repeated.

    Attributes:
        entries: What is added to the journal.
        parcels: What is written to the backlog by number, or with None deleted from it.
        groups: By name, the journal's entry after which it was saved and its state, or None to
            remove it.
        pages: By group, the book's page as JSON.
        obsolete: The last journal entry that the checkpoints have made needless.
        forgotten: Streams to remove.
        notices: Streams that fell silent or came back, to publish after the events.
        acknowledgements: To call once the batch is on disk.
    """

    entries: list[Entry] = field(default_factory=list)
    parcels: dict[int, Entry | None] = field(default_factory=dict)
    events: list[Event] = field(default_factory=list)
    incidents: list[IncidentEvent] = field(default_factory=list)
    groups: dict[str, tuple[int, bytes] | None] = field(default_factory=dict)
    pages: dict[str, str] = field(default_factory=dict)
    deposits: list[Deposit] = field(default_factory=list)
    positions: dict[str, Any] = field(default_factory=dict)
    checkpoints: list[Checkpoint] = field(default_factory=list)
    obsolete: int = 0
    forgotten: list[str] = field(default_factory=list)
    rejects: list[Reject] = field(default_factory=list)
    notices: list[dict[str, Any]] = field(default_factory=list)
    acknowledgements: list[Callable[[], None]] = field(default_factory=list)

    @property
    def needs_storing(self) -> bool:
        parts = (self.entries, self.events, self.positions, self.checkpoints, self.obsolete)
        told = (self.incidents, self.groups, self.pages, self.notices, self.deposits)
        return any((*parts, *told, self.parcels, self.forgotten, self.rejects))
