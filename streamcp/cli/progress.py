"""A progress bar that keeps out of the way of results and notes."""

import shutil
import sys
import time
from typing import Self

from streamcp.output.terminal import note, printable

_PATIENCE, _REFRESH = 1.0, 0.1
_BAR = 24


class Progress:
    """One line on standard error, if that is a terminal and the work has taken a second."""

    def __init__(self) -> None:
        self._began = time.monotonic()
        self._due = self._began + _PATIENCE if sys.stderr.isatty() else float("inf")
        self._shown = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.clear()

    def show(self, name: str, share: float | None) -> None:
        if share is None or (now := time.monotonic()) < self._due:
            return
        self._due = now + _REFRESH
        bar = ("#" * round(share * _BAR)).ljust(_BAR, "-")
        line = f"[{bar}] {share:4.0%}  {printable(name)}"[: shutil.get_terminal_size().columns - 1]
        print("\r" + line.ljust(self._shown), end="", file=sys.stderr, flush=True)
        self._shown = len(line)

    def clear(self) -> None:
        """Make way for other output. The next `show` draws the bar again."""
        if self._shown:
            print("\r" + " " * self._shown + "\r", end="", file=sys.stderr, flush=True)
            self._shown = 0

    def note(self, text: str) -> None:
        self.clear()
        note(text)
