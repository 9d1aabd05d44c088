"""The service's main loop: messages in, detectors on every core, batches out to the writer."""

import time
from contextlib import closing

from streamcp.block import Block
from streamcp.detector import Detector
from streamcp.errors import InputError
from streamcp.formats.payloads.naming import check_name
from streamcp.service.config import Config
from streamcp.service.pipeline.activity import Activity
from streamcp.service.pipeline.checkpoints import Schedule
from streamcp.service.pipeline.intake import BATCH_BYTES, Delivery, Intake, Origin
from streamcp.service.pipeline.recovery import recover
from streamcp.service.pipeline.router import Router
from streamcp.service.pipeline.silence import ROUND_SECONDS, SilenceMonitor
from streamcp.service.pipeline.watched import WatchedStream
from streamcp.service.pipeline.workers import Workers
from streamcp.service.pipeline.writer import Writer
from streamcp.service.storage import journal
from streamcp.service.storage.batch import Batch, Checkpoint
from streamcp.service.storage.store import Store
from streamcp.settings import seconds

# The scan statistic is recorded for the first streams, and finely while they are few.
_TRACED_STREAMS, _WATCHED_STREAMS = 200, 16
# Larger batches are cheaper, so under load they grow until one takes this long.
_BATCH_SECONDS, _LEAST_BATCH = 0.3, 2**18
_MAX_UNSELECTED = 100_000
_SAVES_AT_ONCE = 200


class Runner:
    """Making one recovers the detectors from the store.

    Attributes:
        samples: How many it has processed since it started.
        longest_batch: The most seconds that it has gone without looking at the intake.
    """

    def __init__(
        self, config: Config, store: Store, origins: list[Origin], intake: Intake, writer: Writer
    ) -> None:
        self._config, self._intake, self._writer = config, intake, writer
        self._durable = store.folder is not None
        self.schedule = Schedule()
        self.streams = recover(store, config, self.schedule)
        for stream in list(self.streams.values())[:_TRACED_STREAMS]:
            stream.start_tracing(watched=len(self.streams) <= _WATCHED_STREAMS)
        self.samples, self.longest_batch = 0, 0.0
        self._router = Router(self.streams, self._admit, config.excludes)
        self._silence = SilenceMonitor(origins, seconds("forget_after", config.forget_after))
        self._workers = Workers(config.workers)
        self._unselected: set[str] = set()
        self._admitted: list[WatchedStream] = []
        self._batch = Batch()

    def run(self) -> None:
        """Work until the intake is closed and empty, and then save every stream."""
        limit: float = _LEAST_BATCH
        with closing(self._workers):
            while not self._intake.closed or self._intake.size:
                pressing = self.schedule.is_pressing(len(self.streams))
                deliveries = self._intake.take(0.01 if pressing else ROUND_SECONDS, limit)
                began, full = time.monotonic(), sum(d.size for d in deliveries) >= limit
                self._step(deliveries)
                took = time.monotonic() - began
                self.longest_batch = max(self.longest_batch, took)
                if full or took > _BATCH_SECONDS:
                    # With a backlog, a stream that seems quiet may only be waiting its turn.
                    self._silence.busy_seconds += took
                if full:
                    limit *= _BATCH_SECONDS / max(took, _BATCH_SECONDS / 2)
                    limit = min(max(limit, _LEAST_BATCH), BATCH_BYTES)
        unsaved = self.schedule.unsaved()
        for at in range(0, len(unsaved), _SAVES_AT_ONCE):
            saves = [self._save(name) for name in unsaved[at : at + _SAVES_AT_ONCE]]
            self._writer.put(Batch(checkpoints=saves))
        self._writer.put(Batch(obsolete=self.schedule.prune(self.schedule.size)))

    def _step(self, deliveries: list[Delivery]) -> None:
        batch = self._batch = Batch()
        steps: list[journal.Step] = []
        crashed: list[str] = []
        piles = self._router.sort(deliveries)
        jobs = [(pile.stream, pile.blocks()) for pile in piles]
        for pile, (stream, blocks) in zip(piles, jobs, strict=True):
            if blocks:
                self._silence.hear(stream, pile.origin, blocks[0])
        for pile, outcome in zip(piles, self._workers.process(jobs), strict=True):
            steps += outcome.accepted
            batch.events += outcome.events
            for refusal in outcome.refusals:
                self._router.reject(pile.origin, pile.stream.name, refusal)
            if outcome.crashed:
                crashed.append(pile.stream.name)
        self.samples += sum(len(step.values) for step in steps if isinstance(step, Block))
        if self._silence.is_due():
            steps += self._do_rounds()
        if self._durable:
            self._journal(steps, crashed)
        self._admitted.clear()
        for delivery in deliveries:
            if delivery.position is not None:
                batch.positions[delivery.origin.owner] = delivery.position
            if delivery.acknowledge:
                batch.acknowledgements.append(delivery.acknowledge)
        batch.rejects, batch.notices = self._router.take_rejects(), self._silence.take_notices()
        if batch.needs_storing or batch.notices or batch.acknowledgements:
            self._writer.put(batch)

    def _do_rounds(self) -> list[journal.Step]:
        ticks, self._batch.forgotten = self._silence.do_rounds(self.streams)
        for name in self._batch.forgotten:
            del self.streams[name]
            self.schedule.saved(name)
        steps: list[journal.Step] = []
        for tick in ticks:
            outcome = self.streams[tick.stream].process([tick])
            steps += outcome.accepted
            self._batch.events += outcome.events
        for throttle in (self._router.throttle, self._silence.throttle):
            throttle.sum_up(time.monotonic())
        return steps

    def _journal(self, steps: list[journal.Step], crashed: list[str]) -> None:
        batch, schedule = self._batch, self.schedule
        batch.checkpoints = [s.checkpoint(schedule.latest, fresh=True) for s in self._admitted]
        batch.entries = list(journal.entries(steps, schedule.latest + 1))
        for entry in batch.entries:
            schedule.journalled(entry.number, entry.size, entry.streams)
        size = sum(entry.size for entry in batch.entries)
        batch.checkpoints += map(self._save, crashed + schedule.due(len(self.streams), size))
        batch.obsolete = schedule.prune(size)

    def _save(self, name: str) -> Checkpoint:
        self.schedule.saved(name)
        return self.streams[name].checkpoint(self.schedule.latest)

    def _admit(self, name: str) -> WatchedStream | None:
        if name in self._unselected:
            return None
        check_name(name)
        if not self._config.selects(name):
            if len(self._unselected) >= _MAX_UNSELECTED:
                self._unselected.clear()
            self._unselected.add(name)
            return None
        if len(self.streams) >= self._config.max_streams:
            raise InputError(
                f"no room for the stream {name!r}: max_streams is {self._config.max_streams:,}"
            )
        settings, silent_after = self._config.for_stream(name)
        stream = WatchedStream(name, Detector(**settings.to_dict()), Activity(), silent_after)
        if len(self.streams) < _TRACED_STREAMS:
            stream.start_tracing(watched=len(self.streams) < _WATCHED_STREAMS)
        if len(self.streams) == _WATCHED_STREAMS:
            for other in self.streams.values():
                other.start_tracing(watched=False)
        self.streams[name] = stream
        self._admitted.append(stream)
        return stream
