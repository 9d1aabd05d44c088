"""A source whose messages are kept for the service, though not for ever."""

from streamcp.service.losses import Losses
from streamcp.service.sources.base import Source


class KeepingSource(Source):
    """Says when messages went before it could read them.

    Attributes:
        heard_before: The state folder holds streams that came from it.
    """

    losses = Losses()
    heard_before = False

    def lost(self, reason: str, count: int = 0) -> None:
        """`count` is 0 where the number of messages can't be known."""
        self.losses.note("unread", self.name, reason, count)
