"""The service's main loop: messages in, detectors on every core, batches out to the writer."""

import math
import queue
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import closing
from functools import partial
from itertools import groupby

from streamcp.block import Block
from streamcp.service.config import Config
from streamcp.service.log import log
from streamcp.service.pipeline import learning
from streamcp.service.pipeline.admission import Admission
from streamcp.service.pipeline.checkpoints import Schedule
from streamcp.service.pipeline.incidents.groups import Groups
from streamcp.service.pipeline.incidents.outages import DOWN_SECONDS, Outages
from streamcp.service.pipeline.intake import BATCH_BYTES, Delivery, Intake, Origin
from streamcp.service.pipeline.keeping import Keeper
from streamcp.service.pipeline.past.recording import Recording
from streamcp.service.pipeline.recovery import recover, recover_backlog
from streamcp.service.pipeline.router import Router
from streamcp.service.pipeline.silence import ROUND_SECONDS, SilenceMonitor
from streamcp.service.pipeline.watched import Done, WatchedStream
from streamcp.service.pipeline.workers import Workers
from streamcp.service.storage.batch import Batch
from streamcp.service.storage.store import Store
from streamcp.settings import seconds

# Larger batches are cheaper, so under load they grow until one takes this long.
_BATCH_SECONDS, _LEAST_BATCH = 0.3, 2**18
# What a batch hasn't done by then goes into the backlog, which gets a turn in every batch.
_LONGEST_SECONDS, _TURN_SECONDS = 0.5, 0.1
_PARTING_SECONDS = 10.0


class Runner:
    """Making one recovers the detectors and groups from the store.

    Args:
        put: Takes each batch, to be stored.
        listening: Without it all is history: no stream is silent, and nothing found is told.

    Attributes:
        samples: How many it has taken in since it started, whatever then became of them.
        longest_batch: The most seconds that it has gone without looking at the intake.
    """

    def __init__(
        self,
        config: Config,
        store: Store,
        origins: list[Origin],
        intake: Intake,
        put: Callable[[Batch], None],
        *,
        listening: bool = True,
    ) -> None:
        self._intake, self._put, self._listening = intake, put, listening
        self._origins, self._losses = origins, store.losses
        self._durable = store.folder is not None
        self.schedule, self.recording = Schedule(), Recording(store)
        self.groups = Groups(config, store, telling=listening)
        self.streams = recover(store, config, self.schedule, self.groups, self.recording)
        self.backlog = recover_backlog(store, self.streams)
        self.samples, self.longest_batch = 0, 0.0
        self._admission = Admission(config, self.streams, store.losses)
        self._keeper = Keeper(self.schedule, self.streams, self.groups, self.recording)
        self._router = Router(self.streams, self._admission.admit, config.excludes)
        self._silence = SilenceMonitor(origins, seconds("forget_after", config.forget_after))
        down_after = min(float(config.silent_after or math.inf), DOWN_SECONDS)
        self._outages = Outages(self.groups, origins, down_after) if listening else None
        self._workers = Workers(config.workers)
        self._to_settle: queue.SimpleQueue[tuple[str, int, Future[bool]]] = queue.SimpleQueue()
        self._limit: float = _LEAST_BATCH

    def run(self) -> None:
        """Work until the intake is closed and empty, and then save everything."""
        with closing(self._workers):
            while not self._intake.closed or self._intake.size:
                self._take_batch()
            # What is left of the backlog can wait for the next run, if there is a folder for it.
            can_wait = self._durable and self._listening
            give_up_at = time.monotonic() + (_PARTING_SECONDS if can_wait else math.inf)
            while self.backlog and time.monotonic() < give_up_at:
                self.step([])
            self.groups.finish(for_good=not can_wait)
            self.step([])
        if self.backlog:
            log.info("%s stored sample(s) wait for the next start", f"{self.backlog.samples:,}")
        for batch in self._keeper.last_batches():
            self._put(batch)

    def settle(self, group: str, number: int) -> Future[bool]:
        """From any thread, take an incident as normal. Gives whether it was open, once stored."""
        answer: Future[bool] = Future()
        self._to_settle.put((group, number, answer))
        return answer

    def _take_batch(self) -> None:
        pressing, behind = self.schedule.is_pressing(len(self.streams)), self.backlog.size
        wait = 0 if behind else 0.01 if pressing else ROUND_SECONDS
        held_back = self.backlog.is_full and not self._intake.closed
        deliveries = [] if held_back else self._intake.take(wait, self._limit)
        began, full = time.monotonic(), sum(d.size for d in deliveries) >= self._limit
        for alike in [list(run) for _, run in groupby(deliveries, lambda d: d.history)] or [[]]:
            self.step(alike)
        took = time.monotonic() - began
        self.longest_batch = max(self.longest_batch, took)
        if full or held_back or took > _BATCH_SECONDS:
            # Under load, a stream that seems quiet may only be waiting its turn.
            self._silence.busy_seconds += took
        if full:
            growth = _BATCH_SECONDS / max(took, _BATCH_SECONDS / 2)
            self._limit *= 0.5 if self.backlog.size > behind else growth
            self._limit = min(max(self._limit, _LEAST_BATCH), BATCH_BYTES)

    def step(self, deliveries: list[Delivery]) -> None:
        """Make one batch of deliveries that are all live, or all history."""
        batch = Batch()
        self._silence.wake()
        done = self._detect(deliveries, batch)
        if rounds := self._listening and self._silence.is_due():
            done = [p for p in done + self._do_rounds(batch) if p[0].name in self.streams]
        batch.parcels = self.backlog.take_changes(durable=self._durable)
        with self.recording.lock:
            self._follow(done, batch, patiently=not rounds)
            if self._durable:
                self._keeper.journal(batch, done, self._admission.admitted)
            batch.deposits = self.recording.take_deposits()
        self._admission.admitted.clear()
        self.groups.end_batch()
        for delivery in deliveries:
            if delivery.position is not None:
                batch.positions[delivery.origin.owner] = delivery.position
            if delivery.acknowledge:
                batch.acknowledgements.append(delivery.acknowledge)
        batch.rejects, batch.notices = self._router.take_rejects(), self._silence.take_notices()
        if batch.needs_storing or batch.acknowledgements:
            self._put(batch)

    def _detect(self, deliveries: list[Delivery], batch: Batch) -> Done:
        jobs: list[tuple[WatchedStream, list[Block]]] = []
        samples = 0
        for pile in self._router.sort(deliveries):
            stream, blocks = pile.stream, pile.blocks()
            samples += sum(len(block.values) for block in blocks)
            if deliveries[0].history:
                blocks = learning.learn(stream, blocks, batch)
            elif blocks:
                self._silence.hear(stream, pile.origin, blocks)
                blocks = learning.carry_on(stream, blocks)
            if stream.name in self.backlog:
                self.backlog.add(blocks)
            elif blocks:
                jobs.append((stream, blocks))
        for stream in self._router.take_superseded():
            stream.activity.awaited = False
        outcomes = self._workers.process(jobs, time.monotonic() + _LONGEST_SECONDS)
        done = [(stream, outcome) for (stream, _), outcome in zip(jobs, outcomes, strict=True)]
        done += self.backlog.work(self.streams, _TURN_SECONDS)
        for outcome in outcomes:
            self.backlog.add(outcome.left)
        self.samples += samples
        return done

    def _follow(self, done: Done, batch: Batch, *, patiently: bool) -> None:
        """Pass on what the detectors took and found. As in the journal, all samples go first."""
        for stream, outcome in done:
            if outcome.accepted:
                self.groups.add(stream, outcome.accepted)
                self.recording.add(stream.name, outcome.accepted)
            for refusal in outcome.refusals:
                self._router.reject(self._origin_of(stream), stream.name, refusal)
        for stream, outcome in done:
            for event, since in stream.with_ages(outcome.events) if outcome.events else ():
                self.groups.hear(event, since)
                if self._listening and not learning.is_history(event.detected_time, stream.learned):
                    batch.events.append(event)
                    self.recording.keep_change(event, since)
        self.groups.advance(self._silence.busy_seconds, self.backlog, patiently=patiently)
        while not self._to_settle.empty():
            group, number, answer = self._to_settle.get()
            was_open = self.groups.settle(group, number)
            batch.acknowledgements.append(partial(answer.set_result, was_open))
        self.groups.book.hand_over(batch)
        for record in batch.incidents:
            self.recording.keep_incident(record)

    def _origin_of(self, stream: WatchedStream) -> Origin:
        named = (origin for origin in self._origins if origin.link.name == stream.activity.source)
        return next(named, self._origins[0])

    def _do_rounds(self, batch: Batch) -> Done:
        ticks, batch.forgotten, overdue = self._silence.do_rounds(self.streams, self.backlog)
        for name in batch.forgotten:
            del self.streams[name]
            self.schedule.saved(name)
            with self.recording.lock:
                self.recording.forget(name)
        self.groups.forget(batch.forgotten)
        if self._outages and not self._intake.closed:
            self._outages.review(self.streams, overdue)
        for log_book in (self._router.throttle, self._silence.throttle, self._losses):
            log_book.sum_up(time.monotonic())
        return [(stream := self.streams[tick.stream], stream.process([tick])) for tick in ticks]
