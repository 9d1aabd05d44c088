"""What a sink has to do."""

from abc import ABC, abstractmethod

from streamcp.service.storage.history import Stored


class Refused(Exception):
    """The receiver works, but won't have this one change."""


class Doubted(Exception):
    """The receiver was reached, and won't have this stream's changes, or perhaps any."""


class Sink(ABC):
    """Making one checks its URL and connects to nothing.

    Attributes:
        name: What logs call it. It holds no secret.
    """

    name: str

    @property
    def owner(self) -> str:
        """The name under which its position is stored."""
        return f"sink {self.name}"

    @abstractmethod
    def send(self, change: Stored) -> None:
        """Return once the receiver has the change, connecting first if need be, or raise."""

    def tend(self) -> None:  # noqa: B027
        """Keep an idle connection alive."""

    def close(self) -> None:  # noqa: B027
        """Drop any connection. `send` may be called again."""
