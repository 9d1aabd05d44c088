"""Cuts a flow of bytes into one message a line, remembering a CSV header."""

import re
import time

from streamcp.formats import influx
from streamcp.formats.payloads import lines
from streamcp.formats.payloads.message import MAX_MESSAGE_BYTES, Message

READ_CHUNK = 2**16
_MAX_HEADER_BYTES = 2**18
# Line protocol that ends inside a quoted field. Past these limits, the quote was a stray one.
_TEXT = rb'"(?:[^\\"]++|\\.)*+'
_IN_QUOTES = re.compile(
    rb'[^ {[#"](?:[^\\ ]++|\\.)*+ (?:[^="]++=(?:%b"|[^", ]++),)*+[^="]++=%b' % (_TEXT, _TEXT),
    re.DOTALL,
)
_QUOTED_LINES, _QUOTED_BYTES = 40, 2**16


class LineSplitter:
    """Takes bytes as they come. Either of CR and LF ends a line, outside a quoted Influx field.

    Attributes:
        columns: The header's names. It is the last line of only names before the first data.
        started: Data has been seen, so a later line of text is no header.
        held: How many bytes of an unfinished line it has been given.
    """

    def __init__(
        self, topic: str, columns: tuple[str, ...] | None = None, *, started: bool = False
    ) -> None:
        self._topic, self.columns, self.started = topic, columns, started
        self.held = 0
        self._parts: list[bytes] = []
        self._skipping = False

    def skip_line(self) -> None:
        """The next bytes are the end of a line whose start was missed."""
        self._skipping = True

    def split(self, chunk: bytes, *, last: bool = False) -> list[Message]:
        ended, end, rest = chunk.replace(b"\r", b"\n").rpartition(b"\n")
        whole: list[bytes] = []
        if end:
            text = ended.partition(end)[2] if self._skipping else b"".join([*self._parts, ended])
            whole = text.split(end)
            if b'="' in text:
                whole, waiting = _join_quoted(whole, last)
                rest = end.join([*waiting, rest])
            self._parts, self.held, self._skipping = [], 0, False
        # Enough of an endless line is kept for it to be rejected as too long.
        if self.held <= MAX_MESSAGE_BYTES:
            self._parts.append(rest)
        self.held += len(rest)
        now = time.time_ns()
        return [
            Message(self._topic, line, now, columns=self.columns)
            for line in whole
            if self._is_data(line.removeprefix(b"\xef\xbb\xbf"))
        ]

    def finish(self) -> list[Message]:
        """The last line, which may have no end."""
        return self.split(b"\n", last=True)

    def _is_data(self, line: bytes) -> bool:
        if not line.strip() or line[:1] == b"#":
            return False
        if self.started:
            # A device that restarts prints its header again.
            again = self.columns and line.lstrip(b'"')[:1].isalpha()
            return not (again and _header(line) == self.columns)
        names = _header(line)
        self.columns, self.started = names or self._fitting(line), names is None
        return self.started

    def _fitting(self, line: bytes) -> tuple[str, ...] | None:
        """The header, unless the first data shows that it was only a greeting."""
        if self.columns and lines.fits(line.decode(errors="replace"), self.columns):
            return self.columns
        return None


def _join_quoted(pieces: list[bytes], last: bool) -> tuple[list[bytes], list[bytes]]:
    """The whole lines, and the pieces of one that still waits for its closing quote."""
    whole, at = list[bytes](), 0
    while at < len(pieces):
        line, count = pieces[at], 1
        while count < _QUOTED_LINES and len(line) < _QUOTED_BYTES and _IN_QUOTES.fullmatch(line):
            if at + count == len(pieces) and not last:
                return whole, pieces[at:]
            count += 1
            line = b"\n".join(pieces[at : at + count])
        if count > 1 and not influx.is_line_protocol(line.decode(errors="replace")):
            line, count = pieces[at], 1
        whole.append(line)
        at += count
    return whole, []


def _header(line: bytes) -> tuple[str, ...] | None:
    if len(line) > _MAX_HEADER_BYTES:
        return None
    try:
        text = line.decode()
    except UnicodeDecodeError:
        text = line.decode("cp1252", errors="replace")  # As in a logger's "°C".
    return lines.header(text.strip(" "))
