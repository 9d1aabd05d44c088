"""A message before and after it is read, and the limits on it."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from streamcp.block import Floats, Times
from streamcp.errors import InputError
from streamcp.formats.vocabulary.times import Moment as Moment

MAX_MESSAGE_BYTES = 8 * 2**20
MAX_DEPTH = 32
MAX_FIELDS = 10_000
MAX_RECORDS = 100_000
MAX_NAME_LENGTH = 512

# None is a field that holds no number this time: a missing sample, if the field ever held one.
Fields = dict[str, float | Floats | None]


@dataclass(slots=True)
class Message:
    """What a source received.

    Attributes:
        topic: The topic, subject, routing key or first frame. It may be empty.
        payload: The bytes as they were sent.
        arrival: Nanoseconds since 1970, by the broker's clock where it keeps the time.
        key: Kafka's message key.
        header: For binary samples, their `dtype` and any of `stream`, `time`, `rate` and
            `first_index`.
        columns: The names of a CSV line's cells.
        fault: Why the source already knows that the message can't be used.
        senders: The `Senders` that hold what its source remembers of earlier messages.
        flaw: Why the first part of it that was passed over couldn't be used.
    """

    topic: str
    payload: bytes
    arrival: int
    key: str = ""
    header: Mapping[str, Any] | None = None
    columns: tuple[str, ...] | None = None
    fault: str | None = None
    senders: Any = None
    flaw: InputError | None = None


@dataclass(slots=True)
class Record:
    """What one sender measured at one time, or from one time on.

    Attributes:
        fields: One sample or an array of them, by field. A lone value's field is "".
        time: That of the first sample, or one for each.
        stream: The name that the payload gives itself.
        key: What tells this sender from others on the same topic.
        labels: Whatever else the payload says, for name templates.
    """

    fields: Fields
    time: Moment | Times | None = None
    stream: str = ""
    key: str = ""
    labels: Mapping[str, Any] | None = None
    rate: float | None = None
    first_index: int | None = None


def read_each(
    parts: Iterable[Any], read: Callable[[Any, Message], list[Record]], message: Message
) -> list[Record]:
    """One bad line, object or point costs only itself."""
    records: list[Record] = []
    for part in parts:
        try:
            records += read(part, message)
        except InputError as error:
            message.flaw = message.flaw or error
        if len(records) > MAX_RECORDS:
            check_records(len(records))
    return records


def check_fields(count: int) -> None:
    if count > MAX_FIELDS:
        raise InputError(f"the message has more than {MAX_FIELDS:,} fields")


def check_records(count: int) -> None:
    if count > MAX_RECORDS:
        raise InputError(f"the message has more than {MAX_RECORDS:,} lines or objects")


def check_length(name: str) -> str:
    """Check a name, or a part that many names will share, before anything is built from it."""
    if len(name) > MAX_NAME_LENGTH:
        raise InputError(f"the stream's name is longer than {MAX_NAME_LENGTH} characters")
    return name
