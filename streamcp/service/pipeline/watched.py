"""One named stream in the service: its detector, and what the service knows beside it."""

import json
import math
import threading
import time
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from streamcp.block import Block
from streamcp.change import Event
from streamcp.detector import Detector
from streamcp.errors import InputError, UsageError
from streamcp.sender_count import Dropped
from streamcp.service.log import explain
from streamcp.service.losses import Kind, Losses
from streamcp.service.pipeline.activity import Activity
from streamcp.service.pipeline.clocks import on_other_clock, with_dates
from streamcp.service.pipeline.holding import holds
from streamcp.service.pipeline.pieces import joined, take_piece
from streamcp.service.storage.batch import Checkpoint
from streamcp.service.storage.journal import Step, Tick
from streamcp.settings import Settings
from streamcp.status import Status

_TRACE_POINTS = 600
_TRACE_WATCHED, _TRACE_UNWATCHED = 0.1, 3.0
_ASK_STATE_EVERY = 8  # samples
# After this much work a stream is saved, because a restart would do the work again.
_UNSAVED_SECONDS = 5.0
# In the order of `Detector.dropped`.
_DROPS: tuple[tuple[Kind, str], ...] = (
    ("late", "came late, with a time before the last one's, and were dropped"),
    ("repeated", "came again, by their first_index, and were dropped"),
    ("skipped", "never came, by the sender's first_index"),
)


@dataclass(slots=True)
class Outcome:
    """What came of some steps.

    Attributes:
        accepted: The steps to journal.
        refusals: Why each of the others wasn't accepted.
        left: The steps for which there was no time.
    """

    accepted: list[Step] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    refusals: list[str] = field(default_factory=list)
    left: list[Step] = field(default_factory=list)


Done = list[tuple["WatchedStream", Outcome]]


class WatchedStream:
    """Only the runner changes a stream. Others hold `lock` while they look at its detector.

    Whatever its detector raises stays here, and is noted in `losses`.

    Attributes:
        silent_after: Seconds, if that is fixed and not learnt.
        ticked: The clock of its last tick.
        busy_mark: The silence monitor's `busy_seconds` when it was last heard, and
            `valued_mark` when it last gave a usable value.
        learned: The nanosecond at which its history ends, if it was given any.
        routed: Whether a message has come for it in this run.
        trace: Recent values of the scan statistic by index, if anyone is likely to look.
    """

    def __init__(
        self,
        name: str,
        detector: Detector | Settings,
        activity: Activity,
        silent_after: float | None = None,
        losses: Losses | None = None,
    ) -> None:
        self.name, self.activity = name, activity
        self._detector = detector if isinstance(detector, Detector) else None
        self.settings = detector.settings if isinstance(detector, Detector) else detector
        self.silent_after, self.losses = silent_after, losses or Losses()
        self.lock = threading.Lock()
        self.ticked, self.routed = 0, False
        self.busy_mark = self.valued_mark = 0.0
        self.learned: int | None = None
        self._holds: bool | None = None
        self.trace: deque[tuple[int, float]] | None = None
        self._looked_at, self._look_every = 0.0, _TRACE_UNWATCHED
        self._state: str = self._detector.state if self._detector else "warming up"
        self._dropped = self._detector.dropped if self._detector else Dropped(0, 0, 0)
        self._unasked, self._calm = 0, False
        self._unsaved_seconds = 0.0

    @property
    def is_new(self) -> bool:
        return self._detector is None

    @property
    def detector(self) -> Detector:
        """Made when it is first wanted, because one message may bring thousands of streams."""
        self._detector = self._detector or self._fresh()
        return self._detector

    @property
    def state(self) -> str:
        """Brought up to date by whoever asks, unless the detector is at work."""
        if self.activity.silent:
            return "silent"
        if self._unasked >= _ASK_STATE_EVERY and self.lock.acquire(blocking=False):
            try:
                self._ask_state()
            finally:
                self.lock.release()
        return self._state

    @property
    def wants_saving(self) -> bool:
        """Whether the journal would take long to bring it back, or could not."""
        return self._unsaved_seconds > _UNSAVED_SECONDS

    def save_soon(self) -> None:
        """For what the journal would not bring back."""
        self._unsaved_seconds = math.inf

    @property
    def holds(self) -> bool:
        """Whether its present silence means that its value holds."""
        if self._holds is None:
            with self.lock:
                self._ask_state()
                self._holds = holds(self.detector, self.activity.value)
        return self._holds

    def status(self) -> Status:
        """Call it with the lock held."""
        try:
            status = self.detector.status
        except Exception as error:
            reason = f"its status could not be read: {error!r}"
            self.losses.note("failed", self.name, reason)
            return replace(self._fresh().status, notes=(f"The detector runs, but {reason}.",))
        self._note_drops()
        return status

    def with_ages(self, events: list[Event]) -> list[tuple[Event, int | None]]:
        """Each with the samples taken since it was confirmed, unless the indices count slots."""
        if self.settings.every:
            return [(event, None) for event in events]
        with self.lock:
            latest = self.detector.samples - 1
        return [(event, max(latest - event.detected_index, 0)) for event in events]

    def start_tracing(self, *, watched: bool) -> deque[tuple[int, float]]:
        """A point costs as much as thousands of samples, so take few until someone looks."""
        self._look_every = _TRACE_WATCHED if watched else _TRACE_UNWATCHED
        if self.trace is None:
            self.trace = deque(maxlen=_TRACE_POINTS)
        return self.trace

    def process(self, steps: Iterable[Step], deadline: float = math.inf) -> Outcome:
        """Take the steps a piece at a time, until the monotonic clock passes the deadline."""
        outcome, waiting = Outcome(), deque(steps)
        with self.lock:
            began = now = time.monotonic()
            while waiting and now < deadline:
                self._try(take_piece(waiting, self.settings.every, calm=self._calm), outcome)
                now = time.monotonic()
            self._unsaved_seconds += now - began
            # Asking makes the detector process single samples that it would rather gather.
            due = self._unasked >= _ASK_STATE_EVERY
            if outcome.events or (due and now - self._looked_at > self._look_every):
                self._look()
        outcome.left += waiting
        return outcome

    def _try(self, run: list[Any], outcome: Outcome) -> None:
        try:
            outcome.events += self._take(joined(run) if len(run) > 1 else run[0])
            # The parts, because each may hold one time where the whole holds one a sample.
            outcome.accepted += run
            return
        except (InputError, UsageError) as error:
            reason = explain(error)
        except Exception as error:
            reason = self._start_afresh(error)
        outcome.refusals.append(reason)
        count = sum(len(step.values) for step in run if isinstance(step, Block))
        self.losses.note("rejected", self.name, f"{count:,} sample(s) rejected: {reason}", count)

    def _take(self, step: Step) -> list[Event]:
        if isinstance(step, Tick):
            self._unasked += _ASK_STATE_EVERY
            changes = self.detector.advance(np.datetime64(step.clock, "ns"))
        else:
            try:
                changes = self.detector.update_block(step)
            except InputError:
                changes = self.detector.update_block(on_other_clock(step))
            late = self._dropped.late
            self._note_drops()
            self._note_untimed(step)
            self.activity.processed(step, late=self._dropped.late > late)
            self._unasked, self._holds = self._unasked + len(step.values), None
        events = [Event.of(self.name, with_dates(change)) for change in changes]
        self._calm = not events
        for event in events:
            event.to_json()  # If this fails in the store, it fails for every stream.
        return events

    def _note_untimed(self, block: Block) -> None:
        if (
            self.settings.every
            and block.times is not None
            and (lost := np.isnan(block.times).sum())
        ):
            reason = f"{lost:,} sample(s) rejected: the setting `every` needs a time with each"
            self.losses.note("rejected", self.name, reason, int(lost))

    def _note_drops(self) -> None:
        before, self._dropped = self._dropped, self.detector.dropped
        if before != self._dropped:
            for (kind, fate), old, new in zip(_DROPS, before, self._dropped, strict=True):
                if new > old:
                    self.losses.note(kind, self.name, f"{new - old:,} sample(s) {fate}", new - old)

    def _ask_state(self) -> None:
        try:
            self._state, self._unasked = self.detector.state, 0
        except Exception as error:
            self._start_afresh(error)

    def _look(self) -> None:
        self._ask_state()
        self._looked_at = time.monotonic()
        if self.trace is not None:
            status = self.status()
            self.trace.append((status.samples - 1, status.scan))

    def _fresh(self) -> Detector:
        return Detector(**self.settings.to_dict())

    def _start_afresh(self, error: Exception) -> str:
        """A detector that stopped halfway can't be trusted, and might fail for ever."""
        reason = f"the detector failed: {error!r}"
        self.losses.note("failed", self.name, f"{reason}; it warms up again from index 0")
        self._detector = self._fresh()
        self._state, self._dropped = self.detector.state, self.detector.dropped
        self._unasked, self._unsaved_seconds = 0, math.inf
        if self.trace:
            self.trace.clear()
        return reason

    def checkpoint(self, batch: int, *, fresh: bool = False) -> Checkpoint:
        """Its state after the journal's entry `batch`. A fresh detector is just its settings."""
        saved = None
        if not fresh:
            with self.lock:
                try:
                    saved = self.detector.to_bytes()
                except Exception as error:
                    self._start_afresh(error)
                self._note_drops()
                self._unsaved_seconds = 0.0
        settings = json.dumps(self.settings.to_dict())
        return Checkpoint(self.name, batch, settings, self.activity.to_json(), saved)
