"""Changes as JSON Lines on standard output."""

import os
import sys

from streamcp.service.sinks.base import Sink
from streamcp.service.storage.history import Stored


class StandardOutput(Sink):
    name = "standard output"

    def send(self, change: Stored) -> None:
        # Unbuffered, so that a reader that has stopped reading can't hold up the exit.
        line = f"{change.json}\n".encode()
        while line:
            line = line[os.write(sys.stdout.fileno(), line) :]
