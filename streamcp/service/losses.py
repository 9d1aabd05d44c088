"""One account of all that was dropped or lost, for the log, the API and the metrics."""

import threading
import time
from collections import Counter, OrderedDict
from dataclasses import dataclass, replace
from typing import Literal, get_args

from streamcp.service.log import Throttle

# The first four count a stream's samples, and "unread" a source's messages.
Kind = Literal["late", "repeated", "skipped", "rejected", "unread", "damaged", "failed"]
KINDS: tuple[Kind, ...] = get_args(Kind)
_KEPT = 1000
_REMIND_EVERY = 60 * 10**9


@dataclass(slots=True)
class Loss:
    """What one stream or source has lost in one way.

    Attributes:
        count: Samples or messages, as far as their number is known.
        first: The nanosecond of the first occasion, as `last` is of the latest.
        reason: What happened on the latest.
    """

    kind: Kind
    name: str
    count: int
    occasions: int
    first: int
    last: int
    reason: str


class Losses:
    """Any thread may use it.

    Attributes:
        counts: Samples or messages since the start, by kind.
        occasions: How often, which tells of a loss whose size nobody knows.
    """

    def __init__(self, *, quiet: bool = False) -> None:
        self.counts, self.occasions = Counter[Kind](), Counter[Kind]()
        self._latest: OrderedDict[tuple[Kind, str], Loss] = OrderedDict()
        lines = 0 if quiet else 5
        self._throttles = {
            kind: Throttle(f"losses of the kind {kind!r}; /api/losses has the latest", lines=lines)
            for kind in KINDS
        }
        self._lock = threading.Lock()

    def note(self, kind: Kind, name: str, reason: str, count: int = 0) -> None:
        now = time.time_ns()
        with self._lock:
            self.counts[kind] += count
            self.occasions[kind] += 1
            loss = self._latest.pop((kind, name), None) or Loss(kind, name, 0, 0, now, 0, "")
            # A stream that loses a little all the time gets a line a minute.
            if kind == "unread" or now // _REMIND_EVERY != loss.last // _REMIND_EVERY:
                self._throttles[kind].say(f"{name if name.isprintable() else repr(name)}: {reason}")
            loss.count, loss.occasions = loss.count + count, loss.occasions + 1
            loss.last, loss.reason = now, reason
            self._latest[kind, name] = loss
            if len(self._latest) > _KEPT:
                self._latest.popitem(last=False)

    def latest(self) -> list[Loss]:
        with self._lock:
            return [replace(loss) for loss in self._latest.values()]

    def sum_up(self, now: float) -> None:
        with self._lock:
            for throttle in self._throttles.values():
                throttle.sum_up(now)
