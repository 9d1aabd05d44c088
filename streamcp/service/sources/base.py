"""What a source and a sender have to do."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

from streamcp.declaring import zone
from streamcp.errors import UsageError
from streamcp.formats.payloads.decode import DTYPES
from streamcp.formats.payloads.message import Message
from streamcp.formats.payloads.senders import Senders
from streamcp.service.address import Address
from streamcp.service.zeromq.sockets import Sockets

# About the most that one read should return.
READ_MESSAGES, READ_BYTES = 1000, 2**20

_COMMON_OPTIONS = ("id", "name", "columns", "dtype", "time_zone", "date_order")
_STARTS = {"start": "start", "earliest": "start", "end": "end", "latest": "end"}
_HEADER_NAMES = ("dtype", "stream", "time", "rate", "first_index")


class Ended(Exception):
    """The source will never have more."""


class Connection(ABC):
    """Making one checks its URL and connects to nothing. Only one thread uses it."""

    options: ClassVar[tuple[str, ...]] = ()

    def __init__(self, address: Address, sockets: Sockets) -> None:
        address.allow([*_COMMON_OPTIONS, *self.options])
        self.address, self.sockets = address, sockets
        self.name = f"{address} {address.options.get('id', '')}".strip()
        self.check()

    def check(self) -> None:  # noqa: B027
        """Read the URL, raising `UsageError` if it is wrong."""

    def required_topic(self, what: str) -> str:
        if not self.address.topic:
            raise UsageError(f"{self.address} needs {what} after the host, as in .../sensors")
        return self.address.topic

    @abstractmethod
    def open(self) -> None:
        """Connect. After any error, `close` and `open` are called again."""

    @abstractmethod
    def close(self) -> None: ...


class Source(Connection):
    """Gives messages, and takes word of which are stored.

    Attributes:
        position: Where to go on from after the messages read so far, as JSON, if the source has
            positions. It is stored with them. Replace it; never alter it in place.
        receipt: What `acknowledge` needs for the messages last read.
        store_id: The store's, if it is on disk.
        senders: What its messages have shown of those who send them.
        listens: It is opened at the start, where an error is fatal.
        endpoint: The ZeroMQ endpoint on which it listens.
        forgets: Nothing keeps its messages while it is closed.
        learning: What the last `read` gave is history, of which nobody is notified. A read never
            mixes history with live samples.
        interval: The seconds between a stream's messages, if the source sets them. History comes
            much faster, so silence can't be judged by its pauses.
    """

    position: Any = None
    receipt: Any = None
    store_id: str | None = None
    listens = False
    endpoint: str | None = None
    forgets = False
    learning = False
    interval: float | None = None

    def __init__(self, address: Address, sockets: Sockets) -> None:
        self.start = _STARTS.get(address.choice("from", _STARTS) or "")
        dtype = address.choice("dtype", [*DTYPES, *(dtype[1:] for dtype in DTYPES)])
        self.dtype = dtype and f"<{dtype[-2:]}"
        columns = address.options.get("columns")
        self.columns = tuple(columns.split(",")) if columns else None
        time_zone = address.options.get("time_zone")
        order = address.choice("date_order", ("dmy", "mdy", "ymd"))
        self.senders = Senders(time_zone and zone("time_zone", time_zone), order)
        super().__init__(address, sockets)

    @property
    def owner(self) -> str:
        """The name under which its position is stored."""
        return f"source {self.address.options.get('id') or self.address}"

    def resume(self, position: Any, store_id: str | None) -> None:
        self.position, self.store_id = position, store_id

    @abstractmethod
    def read(self, timeout: float) -> list[Message]:
        """Wait about this long for a message, and give all that are there already."""

    def is_counter(self, stream: str) -> bool:
        """Whether a stream is declared a running total. It is asked once the stream was read."""
        return False

    def take_receipt(self) -> Any:
        receipt, self.receipt = self.receipt, None
        return receipt

    def acknowledge(self, receipt: Any) -> None:
        """Tell the broker that these messages are on disk."""


class Sender(Connection):
    """The other end of a source, for `replay`."""

    @abstractmethod
    def send(self, stream: str, payload: bytes) -> None: ...

    @abstractmethod
    def settle(self) -> None:
        """Return once the broker has everything. Also called now and then while idle."""

    def finish(self) -> None:
        """Everything has been sent and settled."""


def binary_header(headers: Mapping[str, Any] | None) -> dict[str, Any] | None:
    """A broker's message headers, if they say that the payload is binary samples."""
    if not headers or "dtype" not in headers:
        return None
    given = {name: headers[name] for name in _HEADER_NAMES if name in headers}
    return {name: text(value) if type(value) is bytes else value for name, value in given.items()}


def text(name: bytes) -> str:
    """A topic or a key. Different bytes stay different, even if they aren't UTF-8."""
    return name.decode(errors="backslashreplace")
