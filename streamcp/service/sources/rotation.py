"""Finding a log file again after it was renamed or copied, and the files that came after it."""

import hashlib
import math
import os
import re
from pathlib import Path
from typing import BinaryIO

_SAMPLE_BYTES = 512
_PACKED = (".gz", ".bz2", ".xz", ".zst", ".zip", ".lz4")


def fingerprint(file: BinaryIO, offset: int) -> str:
    """A digest of a file's start and of what comes just before `offset`."""
    size = min(offset, _SAMPLE_BYTES)
    digest = hashlib.blake2b(digest_size=8)
    for at in (0, offset - size):
        file.seek(at)
        digest.update(file.read(size))
    return digest.hexdigest()


def find_again(path: Path, inode: int, offset: int, digest: str) -> Path | None:
    """The file that has what was read: the same one under any name, or else a copy."""
    files = [(file, status) for file, status in _beside(path) if status.st_size >= offset]
    same = [file for file, status in files if status.st_ino == inode]
    copies = [file for file, _ in files if offset and file.name.startswith(path.stem)]
    for file in [*same, *sorted(copies, key=lambda file: file == path)]:
        try:
            with file.open("rb") as opened:
                if fingerprint(opened, offset) == digest:
                    return file
        except OSError:
            continue
    return None


def successor(path: Path, finished: os.stat_result) -> Path:
    """The file that took over from a rotated one: a later rotation, or else `path` itself."""
    files = _beside(path)
    old = next((file for file, status in files if os.path.samestat(status, finished)), None)
    if old is None or old == path:
        return path
    # Only names of the same shape count: log.1 follows log.2, but log-b is another file.
    numbers = re.split("([0-9]+)", old.name.removeprefix(path.stem))
    shape = re.escape(path.stem) + "".join(
        re.escape(part) if at % 2 == 0 else "[0-9]{1,3}" if len(part) < 4 else "[0-9]" * len(part)
        for at, part in enumerate(numbers)
    )
    later = [
        (_age(file, status), file)
        for file, status in files
        if file != path and re.fullmatch(shape, file.name)
    ]
    return min((pair for pair in later if pair[0] > _age(old, finished)), default=(0, path))[1]


def packed_between(path: Path, finished: os.stat_result, following: Path) -> list[Path]:
    """The rotations after a finished file that were compressed before they could be read."""
    rotation = re.compile(rf"{re.escape(path.stem)}({re.escape(path.suffix)})?[._-][0-9]")
    until = math.inf if following == path else following.stat().st_mtime_ns
    packed = sorted(
        (status.st_mtime_ns, file)
        for file, status in _beside(path)
        if file.suffix in _PACKED and rotation.match(file.name)
    )
    written = finished.st_mtime_ns
    later = [file for time, file in packed if written < time < until]
    # If the finished file was compressed too, its copy has its time or is the first one after it.
    has_copy = any(time in (written, written - written % 10**9) for time, _ in packed)
    return later if finished.st_nlink or has_copy else later[1:]


def _age(file: Path, status: os.stat_result) -> tuple[int, int, str]:
    """Oldest first. Times can tie, and then log.2 is older than log.1."""
    number = file.suffix[1:]
    return (
        status.st_mtime_ns,
        -int(number) if number.isdecimal() and len(number) < 4 else 0,
        file.name,
    )


def _beside(path: Path) -> list[tuple[Path, os.stat_result]]:
    found = []
    for file in path.parent.iterdir():
        try:
            if file.is_file():
                found.append((file, file.stat()))
        except OSError:
            continue  # It was rotated away as we looked.
    return found
