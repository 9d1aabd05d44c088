"""Standard input, a message a line."""

import os
import select

from streamcp.formats.payloads.message import Message
from streamcp.service.sources.base import Ended, Source
from streamcp.service.sources.lines import READ_CHUNK, LineSplitter

_STDIN = 0


class StandardInput(Source):
    forgets = True

    def check(self) -> None:
        self._lines = LineSplitter("")
        self._ended = False

    def open(self) -> None:
        """It is open already."""

    def read(self, timeout: float) -> list[Message]:
        if self._ended:
            raise Ended
        # Windows can't wait on a pipe, so there a read blocks.
        if os.name != "nt" and not select.select([_STDIN], [], [], timeout)[0]:
            return []
        chunk = os.read(_STDIN, READ_CHUNK)
        self._ended = not chunk
        return self._lines.split(chunk) if chunk else self._lines.finish()

    def close(self) -> None:
        """It belongs to the process."""
