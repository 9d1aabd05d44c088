"""What a sink has to do."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

from streamcp.service.address import Address
from streamcp.service.http_client import HttpError
from streamcp.service.sinks.record import Record
from streamcp.service.sinks.wishes import OPTIONS, Wishes
from streamcp.service.sinks.wording import Wording

# These blame the body. Any other failure, such as a wrong token, can be put right meanwhile.
_REFUSALS = (400, 409, 413, 422)


class Refused(Exception):
    """The receiver works, but won't have this one record."""


class Doubted(Exception):
    """The receiver was reached, and won't have this stream's records, or perhaps any."""


def refusal_or_failure(error: HttpError, refusal: type[Exception] = Refused) -> Exception:
    return refusal(error) if error.status in _REFUSALS else error


class Sink(ABC):
    """Making one checks its URL and connects to nothing.

    Attributes:
        name: What logs call it. It holds no secret.
        pages: It is for people, so by default it gets incidents, and mutes hold back everything.
        gathers: How many waiting records `offer` would like to see at once.
    """

    name: str
    pages: ClassVar[bool] = False
    gathers: ClassVar[int] = 100
    wishes, wording = Wishes(), Wording()

    def read_options(self, address: Address, own: Collection[str], name: str | None = None) -> None:
        address.allow([*OPTIONS, *own])
        self.name = f"{name or address} {address.options.get('id', '')}".strip()
        self.wishes = Wishes.of(self.name, address.options, pages=self.pages)

    @property
    def owner(self) -> str:
        """The name under which its position is stored."""
        return f"sink {self.name}"

    @cached_property
    def memory(self) -> dict[str, Any]:
        """JSON that it needs to end an alert, by `Record.key`. It is stored with the position."""
        return {}

    def keep_in(self, folder: Path) -> None:  # noqa: B027
        """Learn of the state folder, before anything is sent."""

    @abstractmethod
    def send(self, record: Record) -> None:
        """Return once the receiver has the record, connecting first if need be, or raise."""

    def offer(self, waiting: Sequence[Record], *, hurry: bool) -> int:
        """Send the first of these, and say how many. None may be sent unless there is `hurry`."""
        self.send(waiting[0])
        return 1

    def tend(self) -> None:  # noqa: B027
        """Keep an idle connection, or open alerts, alive. Called about once a second."""

    def close(self) -> None:  # noqa: B027
        """Drop any connection. `send` may be called again."""
