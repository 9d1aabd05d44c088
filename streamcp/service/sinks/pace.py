"""How often a person may be sent a message."""

import time
from collections import deque

_WINDOW_SECONDS, _AT_ONCE = 900.0, 5
_FIRST_PAUSE, _LONGEST_PAUSE = 5.0, 120.0


class Pace:
    """A few messages go at once. After those in a quarter of an hour, each waits twice as long."""

    def __init__(self) -> None:
        self._sent: deque[float] = deque()

    def allowance(self) -> int:
        """How many may go now."""
        now = time.monotonic()
        while self._sent and now - self._sent[0] > _WINDOW_SECONDS:
            self._sent.popleft()
        if (over := len(self._sent) - _AT_ONCE) < 0:
            return -over
        return int(now - self._sent[-1] >= min(_FIRST_PAUSE * 2 ** min(over, 16), _LONGEST_PAUSE))

    def spend(self) -> None:
        self._sent.append(time.monotonic())
