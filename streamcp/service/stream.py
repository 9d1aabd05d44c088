"""One named stream in the service: its detector, and what the service knows beside it."""

import json
import threading
import time
from collections import deque
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from streamcp.change import Event
from streamcp.detector import Detector
from streamcp.errors import InputError, UsageError
from streamcp.service.activity import Activity
from streamcp.service.batch import Checkpoint
from streamcp.service.journal import Step, Tick, joined
from streamcp.service.log import explain

_TRACE_POINTS = 600
_TRACE_WATCHED, _TRACE_UNWATCHED = 0.1, 3.0
_ASK_STATE_EVERY = 8  # samples


class Outcome(NamedTuple):
    """What came of some steps.

    Attributes:
        accepted: The steps to journal.
        refusal: Why the others weren't accepted.
        crashed: The detector raised something unforeseen, so the journal may not reproduce it.
    """

    accepted: list[Step]
    events: list[Event]
    refusal: str | None = None
    crashed: bool = False


class Stream:
    """Only the runner changes a stream. Others hold `lock` while they look at its detector.

    Attributes:
        silent_after: Seconds, if that is fixed and not learnt.
        ticked: The clock of its last tick.
        busy_mark: The watchman's `busy_seconds` when it was last heard.
        trace: Recent values of the scan statistic by index, if anyone is likely to look.
    """

    def __init__(
        self,
        name: str,
        detector: Detector,
        activity: Activity,
        silent_after: float | None = None,
    ) -> None:
        self.name, self.detector, self.activity = name, detector, activity
        self.silent_after = silent_after
        self.lock = threading.Lock()
        self.ticked = 0
        self.busy_mark = 0.0
        self.trace: deque[tuple[int, float]] | None = None
        self._looked_at, self._look_every = 0.0, _TRACE_UNWATCHED
        self._state: str = detector.state
        self._unasked = 0

    @property
    def state(self) -> str:
        """Brought up to date by whoever asks, unless the detector is at work."""
        if self.activity.silent:
            return "silent"
        if self._unasked >= _ASK_STATE_EVERY and self.lock.acquire(blocking=False):
            try:
                self._state, self._unasked = self.detector.state, 0
            finally:
                self.lock.release()
        return self._state

    def start_tracing(self, *, watched: bool) -> deque[tuple[int, float]]:
        """A point costs as much as thousands of samples, so take few until someone looks."""
        self._look_every = _TRACE_WATCHED if watched else _TRACE_UNWATCHED
        if self.trace is None:
            self.trace = deque(maxlen=_TRACE_POINTS)
        return self.trace

    def process(self, steps: Sequence[Step]) -> Outcome:
        accepted: list[Step] = []
        events: list[Event] = []
        refusal, crashed = None, False
        with self.lock:
            for step in joined(steps) if len(steps) > 1 else steps:
                try:
                    events += self._take(step)
                    accepted.append(step)
                except (InputError, UsageError) as error:
                    refusal = explain(error)
                except Exception as error:  # One stream's trouble must not stop the others.
                    refusal, crashed = f"the detector failed: {error!r}", True
            # Asking makes the detector process single samples that it would rather gather.
            due = self._unasked >= _ASK_STATE_EVERY
            if events or (due and time.monotonic() - self._looked_at > self._look_every):
                self._look()
        return Outcome(accepted, events, refusal, crashed)

    def _look(self) -> None:
        self._state, self._unasked = self.detector.state, 0
        self._looked_at = time.monotonic()
        if self.trace is not None:
            status = self.detector.status
            self.trace.append((status.samples - 1, status.scan))

    def _take(self, step: Step) -> Iterable[Event]:
        if isinstance(step, Tick):
            changes = self.detector.advance(np.datetime64(step.clock, "ns"))
            self._unasked += _ASK_STATE_EVERY
        else:
            changes = self.detector.update_block(step)
            self.activity.processed(step)
            self._unasked += len(step.values)
        return [Event.of(self.name, change) for change in changes] if changes else ()

    def checkpoint(self, batch: int, *, fresh: bool = False) -> Checkpoint:
        """Its state after the journal's entry `batch`. A fresh detector is just its settings."""
        with self.lock:
            saved = None if fresh else self.detector.to_bytes()
        settings = json.dumps(self.detector.settings.to_dict())
        return Checkpoint(self.name, batch, settings, self.activity.to_json(), saved)
