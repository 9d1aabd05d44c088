"""A file that grows, a message a line, followed through rotation and truncation."""

import os
import time
from pathlib import Path
from typing import BinaryIO

from streamcp.errors import UsageError
from streamcp.formats.payloads.message import Message
from streamcp.service.sources.keeping import KeepingSource
from streamcp.service.sources.lines import READ_CHUNK, LineSplitter
from streamcp.service.sources.rotation import find_again, fingerprint, packed_between, successor

_POLL_SECONDS = 0.02


class FileSource(KeepingSource):
    """The position is the end of the last whole line, with the means to know the file again."""

    options = ("from",)
    _file: BinaryIO | None = None

    def check(self) -> None:
        self._path = Path(self.address.path).absolute()
        if self._path.exists() and not self._path.is_file():
            raise UsageError(f"{self._path} is not a regular file; a pipe can be standard input")
        if not self._path.parent.is_dir():
            raise UsageError(
                f"there is no folder {self._path.parent}; is a source's scheme missing?"
            )
        if "*" in self._path.name and not self._path.exists():
            raise UsageError(f"{self._path}: a source is one file, so name each of them")
        self._from_end = self.start == "end" and self._path.exists()

    @property
    def owner(self) -> str:
        return f"source {self.address.options.get('id') or self._path}"

    def open(self) -> None:
        stored = self.position
        if stored is None:
            self._begin(self._path)
            if self._from_end:
                self._skip_to_end()
        elif found := find_again(self._path, stored["inode"], stored["offset"], stored["digest"]):
            self._begin(found)
            self._offset, self._lines.started = stored["offset"], stored["started"]
            self._lines.columns = tuple(stored["columns"]) or None
        else:
            self._begin(self._path)
            self.lost(
                "the file that was being read is gone or compressed, with any lines added to it "
                "since; reading the new one from its start"
            )
        self._mark()

    def _begin(self, path: Path) -> None:
        file = path.open("rb", buffering=0)
        self.close()
        self._file, self._offset = file, 0
        # A file that was rotated by size goes on under the last one's header.
        columns = tuple(self.position["columns"]) if self.position else None
        self._lines = LineSplitter(self._path.stem, columns or None)

    def _skip_to_end(self) -> None:
        assert self._file
        self._lines.split(self._file.read(READ_CHUNK))
        self._lines = LineSplitter(
            self._path.stem, self._lines.columns, started=self._lines.started
        )
        start = self._file.seek(max(0, self._file.seek(0, os.SEEK_END) - READ_CHUNK))
        self._offset = start + self._file.read(READ_CHUNK).rfind(b"\n") + 1

    def read(self, timeout: float) -> list[Message]:
        assert self._file
        self._file.seek(self._offset)
        chunk = self._file.read(READ_CHUNK)
        # Checked after reading, so that a file written anew can't be read from its middle.
        if fingerprint(self._file, self.position["offset"]) != self.position["digest"]:
            self.open()
            return []
        if not chunk:
            return self._at_end(timeout)
        self._offset += len(chunk)
        messages = self._lines.split(chunk)
        self._mark()
        return messages

    def _at_end(self, timeout: float) -> list[Message]:
        assert self._file
        try:
            current = self._path.stat()
        except FileNotFoundError:
            current = None
        held = os.fstat(self._file.fileno())
        # A writer may add to the old file until it has begun the new one.
        if current and not os.path.samestat(current, held) and held.st_size <= self._offset:
            following = successor(self._path, held)
            if following != self._path or current.st_size:
                for file in packed_between(self._path, held, following):
                    self.lost(f"{file.name} was compressed before it could be read")
                messages = self._lines.finish()
                self._begin(following)
                self._mark()
                return messages
        time.sleep(min(timeout, _POLL_SECONDS))
        return []

    def _mark(self) -> None:
        assert self._file
        offset = self._offset - self._lines.held
        self.position = {
            "inode": os.fstat(self._file.fileno()).st_ino,
            "offset": offset,
            "digest": fingerprint(self._file, offset),
            "columns": list(self._lines.columns or ()),
            "started": self._lines.started,
        }

    def close(self) -> None:
        if self._file:
            self._file.close()
        self._file = None
