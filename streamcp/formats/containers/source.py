"""A file's or a pipe's bytes, in chunks, with gzip undone."""

import os
import select
import signal
import stat
import sys
import time
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, Self

from streamcp.errors import InputError
from streamcp.formats.table import Findings

CHUNK = 4 << 20
_GATHER_SECONDS = 0.05


class Source:
    """An open file, or standard input for "-".

    Attributes:
        size: In bytes, or None for a pipe.
        progress: The share read so far, or None for a pipe.
    """

    def __init__(self, path: str, findings: Findings) -> None:
        self._findings = findings
        self._open = ExitStack()
        try:
            # Unbuffered, so that a read returns what a pipe has without waiting for more.
            raw = (
                open(sys.stdin.fileno(), "rb", buffering=0, closefd=False)  # noqa: SIM115
                if path == "-"
                else Path(path).open("rb", buffering=0)  # noqa: SIM115
            )
        except OSError as error:
            raise InputError(f"it can't be opened: {error.strerror or error}") from None
        self._file = self._open.enter_context(raw)
        status = os.fstat(raw.fileno())
        self.size = status.st_size if stat.S_ISREG(status.st_mode) else None
        self.progress = None if self.size is None else 0.0
        if self.size is None and os.name == "posix":
            # Polars has waits resume after Ctrl-C, which would never get through on a quiet pipe.
            signal.siginterrupt(signal.SIGINT, True)
        self.chunks = self._read()
        self._packed = self.peek().startswith(b"\x1f\x8b")
        if self._packed:
            findings.facts["compression"] = "gzip"
            self.chunks = self._gunzip(self.chunks)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._open.close()

    def peek(self) -> bytes:
        """The first few bytes, which `chunks` will still give."""
        head = next(self.chunks, b"")
        while len(head) < 4 and (more := next(self.chunks, b"")):
            head += more
        self.chunks = chain([head], self.chunks)
        return head[:4096]

    def seekable(self) -> IO[bytes]:
        """The whole content as a file, for formats that can't be read from front to back."""
        if self.size is not None and not self._packed:
            self._file.seek(0)
            return self._open.enter_context(open(self._file.fileno(), "rb", closefd=False))
        copy = self._open.enter_context(TemporaryFile())  # noqa: SIM115
        for chunk in self.chunks:
            copy.write(chunk)
        copy.seek(0)
        return copy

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

    def _gunzip(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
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
            self._findings.say("The gzip data is cut short; what it holds was read.")
