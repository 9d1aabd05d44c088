"""A serial port, a message a line."""

import time
from pathlib import PurePath
from typing import Any

import serial

from streamcp.errors import UsageError
from streamcp.formats.payloads.message import Message
from streamcp.service.sources.base import Source
from streamcp.service.sources.lines import READ_CHUNK, LineSplitter

_FRAMES = [f"{bits}{parity}{stop}" for bits in "87" for parity in "NEO" for stop in "12"]


class SerialSource(Source):
    options = ("baud", "frame")
    forgets = True
    _port: Any = None

    def check(self) -> None:
        baud = self.address.options.get("baud", "9600")
        if not self.address.path or not baud.isdecimal() or not int(baud):
            raise UsageError(f"{self.address} must be like serial:///dev/ttyUSB0?baud=9600")
        bits, parity, stop = tuple(self.address.choice("frame", _FRAMES) or "8N1")
        self._settings = int(baud), int(bits), parity, int(stop)

    def open(self) -> None:
        self._port = serial.Serial(self.address.path, *self._settings, timeout=0.1, exclusive=True)
        # The position is the header, which a device prints only when it starts.
        columns = tuple(self.position) if self.position else None
        self._lines = LineSplitter(PurePath(self.address.path).name, columns)
        # A device that is already talking is probably in mid-line: "21.5" would read as "5".
        time.sleep(max(0.02, 40 / self._settings[0]))
        if self._port.in_waiting:
            self._lines.skip_line()

    def read(self, timeout: float) -> list[Message]:
        chunk = self._port.read(1)
        chunk += self._port.read(min(self._port.in_waiting, READ_CHUNK))
        messages = self._lines.split(chunk)
        if self._lines.started:
            self.position = list(self._lines.columns or ())
        return messages

    def close(self) -> None:
        if self._port is not None:
            self._port.close()
