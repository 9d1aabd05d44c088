"""Whether something that the service depends on works, and when to try it again."""

import math
import random
import time

from streamcp.service.log import explain, log

_FIRST_WAIT, _LONGEST_WAIT = 0.1, 10.0
_REMIND_EVERY = 60.0


class Link:
    """A source, a sink or the disk. Logs when it fails and when it recovers."""

    def __init__(self, name: str, *, up: bool) -> None:
        self.name = name
        self.error: str | None = None if up else "not connected yet"
        self.up_since = time.monotonic()
        self._wait = _FIRST_WAIT
        self._logged_at = -math.inf
        self._logged_down = False

    @property
    def up(self) -> bool:
        return self.error is None

    def worked(self) -> None:
        if not self.up:
            self.error, self.up_since = None, time.monotonic()
            if self._logged_down:
                log.info("%s works again", self.name)
            self._logged_down = False

    def failed(self, error: BaseException) -> float:
        """Note a failure, and give the seconds to wait before the next try."""
        now = time.monotonic()
        # A link that fails again as soon as it connects keeps backing off.
        if self.up and now - self.up_since > _LONGEST_WAIT:
            self._wait, self._logged_at = _FIRST_WAIT, -math.inf
        self.error = explain(error)
        if now - self._logged_at > _REMIND_EVERY:
            self._logged_at, self._logged_down = now, True
            log.warning("%s: %s (trying again)", self.name, self.error)
        wait, self._wait = self._wait, min(2 * self._wait, _LONGEST_WAIT)
        return wait * random.uniform(0.5, 1)
