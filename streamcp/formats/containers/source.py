"""A file's or a pipe's bytes, in chunks, with gzip undone."""

import os
import select
import signal
import stat
import sys
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from io import BufferedReader, FileIO
from itertools import chain
from tempfile import TemporaryFile
from typing import IO, Any

from streamcp.errors import InputError
from streamcp.formats.table import Table

CHUNK = 4 << 20
_GATHER_SECONDS = 0.05


def peek(chunks: Iterator[bytes], enough: Callable[[bytes], Any]) -> tuple[bytes, Iterator[bytes]]:
    """The start of the content, and chunks that begin with it. A pipe's first may be very short."""
    head = b""
    for chunk in chunks:
        if enough(head := head + chunk):
            break
    return head, chain([head], chunks)


class Source(ExitStack):
    """An open file, or standard input for "-".

    Attributes:
        size: In bytes, or None for a pipe.
        progress: The share read so far, or None for a pipe.
    """

    def __init__(self, path: str, table: Table) -> None:
        super().__init__()
        try:
            # Unbuffered, so that a read returns what a pipe has without waiting for more.
            self._file = self.enter_context(
                FileIO(os.dup(sys.stdin.fileno()) if path == "-" else path)
            )
        except OSError as error:
            raise InputError(f"it can't be opened: {error.strerror or error}") from None
        status = os.fstat(self._file.fileno())
        self.size = status.st_size if stat.S_ISREG(status.st_mode) else None
        self.progress = None if self.size is None else 0.0
        if self.size is None and os.name == "posix":
            # Polars has waits resume after Ctrl-C, which would never get through on a quiet pipe.
            signal.siginterrupt(signal.SIGINT, True)
        head, self.chunks = peek(self._read(), lambda head: len(head) >= 4)
        self._packed = head.startswith(b"\x1f\x8b")
        if self._packed:
            table.facts["compression"] = "gzip"
            self.chunks = _gunzip(self.chunks, table)

    def seekable(self) -> IO[bytes]:
        """The whole content as a file, for formats that can't be read from front to back."""
        if self.size is None or self._packed:
            file: IO[bytes] = self.enter_context(TemporaryFile())  # noqa: SIM115
            file.writelines(self.chunks)
        else:
            file = self.enter_context(BufferedReader(self._file))
        file.seek(0)
        return file

    def _read(self) -> Iterator[bytes]:
        done = 0
        while chunk := self._gather() if self.size is None else self._file.read(CHUNK):
            done += len(chunk)
            if self.size:
                self.progress = min(done / self.size, 1.0)
            yield chunk

    def _gather(self) -> bytes:
        """Wait for a pipe, then take what follows within a moment: large chunks are cheaper."""
        parts = [self._file.read(1 << 16)]
        size, deadline = len(parts[0]), time.monotonic() + _GATHER_SECONDS
        while parts[-1] and size < CHUNK and os.name == "posix":
            left = deadline - time.monotonic()
            if left <= 0 or not select.select([self._file], [], [], left)[0]:
                break
            parts.append(self._file.read(1 << 16))
            size += len(parts[-1])
        return b"".join(parts)


def _gunzip(chunks: Iterator[bytes], table: Table) -> Iterator[bytes]:
    inflater = zlib.decompressobj(wbits=31)
    try:
        for packed in chunks:
            while packed := packed.lstrip(b"\0") if inflater.eof else packed:
                if inflater.eof:  # Loggers append members.
                    inflater = zlib.decompressobj(wbits=31)
                if chunk := inflater.decompress(packed, CHUNK):
                    yield chunk
                packed = inflater.unused_data if inflater.eof else inflater.unconsumed_tail
        if rest := inflater.flush():
            yield rest
    except zlib.error as error:
        raise InputError(f"its gzip data is damaged ({error})") from None
    if not inflater.eof:
        table.say("The gzip data is cut short; what it holds was read.")
