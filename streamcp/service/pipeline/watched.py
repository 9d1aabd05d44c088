"""One named stream in the service: its detector, and what the service knows beside it."""

import json
import threading
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from streamcp.change import Change, Event
from streamcp.detector import Detector
from streamcp.errors import InputError, UsageError
from streamcp.service.log import explain
from streamcp.service.pipeline.activity import Activity
from streamcp.service.pipeline.clocks import on_other_clock, with_dates
from streamcp.service.pipeline.joining import joined, runs
from streamcp.service.storage.batch import Checkpoint
from streamcp.service.storage.journal import Step, Tick

_TRACE_POINTS = 600
_TRACE_WATCHED, _TRACE_UNWATCHED = 0.1, 3.0
_ASK_STATE_EVERY = 8  # samples


@dataclass(slots=True)
class Outcome:
    """What came of some steps.

    Attributes:
        accepted: The steps to journal.
        refusals: Why each of the others wasn't accepted.
        crashed: The detector raised something unforeseen, so the journal may not reproduce it.
    """

    accepted: list[Step] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    refusals: list[str] = field(default_factory=list)
    crashed: bool = False


class WatchedStream:
    """Only the runner changes a stream. Others hold `lock` while they look at its detector.

    Attributes:
        silent_after: Seconds, if that is fixed and not learnt.
        ticked: The clock of its last tick.
        busy_mark: The silence monitor's `busy_seconds` when it was last heard.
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
        outcome = Outcome()
        with self.lock:
            for run in runs(steps):
                self._try(run, outcome)
            # Asking makes the detector process single samples that it would rather gather.
            due = self._unasked >= _ASK_STATE_EVERY
            if outcome.events or (due and time.monotonic() - self._looked_at > self._look_every):
                self._look()
        return outcome

    def _try(self, run: list[Any], outcome: Outcome) -> None:
        try:
            changes = self._take(joined(run) if len(run) > 1 else run[0])
            outcome.events += [Event.of(self.name, with_dates(change)) for change in changes]
            # The parts, because each may hold one time where the whole holds one a sample.
            outcome.accepted += run
        except (InputError, UsageError) as error:
            if len(run) == 1:
                outcome.refusals.append(explain(error))
            else:  # A bad message must not take its neighbours with it.
                for step in run:
                    self._try([step], outcome)
        except Exception as error:  # One stream's trouble must not stop the others.
            outcome.refusals.append(f"the detector failed: {error!r}")
            outcome.crashed = True

    def _look(self) -> None:
        self._state, self._unasked = self.detector.state, 0
        self._looked_at = time.monotonic()
        if self.trace is not None:
            status = self.detector.status
            self.trace.append((status.samples - 1, status.scan))

    def _take(self, step: Step) -> list[Change]:
        if isinstance(step, Tick):
            self._unasked += _ASK_STATE_EVERY
            return self.detector.advance(np.datetime64(step.clock, "ns"))
        try:
            changes = self.detector.update_block(step)
        except InputError:
            changes = self.detector.update_block(on_other_clock(step))
        self.activity.processed(step)
        self._unasked += len(step.values)
        return changes

    def checkpoint(self, batch: int, *, fresh: bool = False) -> Checkpoint:
        """Its state after the journal's entry `batch`. A fresh detector is just its settings."""
        with self.lock:
            saved = None if fresh else self.detector.to_bytes()
        settings = json.dumps(self.detector.settings.to_dict())
        return Checkpoint(self.name, batch, settings, self.activity.to_json(), saved)
