"""Records as JSON Lines on standard output."""

import os
import sys

from streamcp.service.address import Address
from streamcp.service.sinks.base import Sink
from streamcp.service.sinks.record import Record


class StandardOutput(Sink):
    def __init__(self, address: Address) -> None:
        self.read_options(address, [], "standard output")

    def send(self, record: Record) -> None:
        # Unbuffered, so that a reader that has stopped reading can't hold up the exit.
        line = f"{record.json}\n".encode()
        while line:
            line = line[os.write(sys.stdout.fileno(), line) :]
