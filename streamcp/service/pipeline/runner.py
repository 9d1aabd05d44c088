"""The service's main loop: messages in, detectors on every core, batches out to the writer."""

import math
import time
from collections.abc import Iterable
from contextlib import closing

from streamcp.block import Block
from streamcp.errors import InputError
from streamcp.formats.payloads.naming import check_name
from streamcp.service.config import Config, matches
from streamcp.service.incidents.groups import Groups
from streamcp.service.log import log
from streamcp.service.pipeline.activity import Activity
from streamcp.service.pipeline.checkpoints import GroupKey, Key, Schedule
from streamcp.service.pipeline.intake import BATCH_BYTES, Delivery, Intake, Origin
from streamcp.service.pipeline.recovery import recover, recover_backlog
from streamcp.service.pipeline.router import Router
from streamcp.service.pipeline.silence import ROUND_SECONDS, SilenceMonitor
from streamcp.service.pipeline.watched import Outcome, WatchedStream
from streamcp.service.pipeline.workers import Workers
from streamcp.service.pipeline.writer import Writer
from streamcp.service.storage import journal
from streamcp.service.storage.batch import Batch
from streamcp.service.storage.store import Store
from streamcp.settings import Settings, seconds

# The scan statistic is recorded for the first streams, and finely while they are few.
_TRACED_STREAMS, _WATCHED_STREAMS = 200, 16
# Larger batches are cheaper, so under load they grow until one takes this long.
_BATCH_SECONDS, _LEAST_BATCH = 0.3, 2**18
# What a batch hasn't done by then goes into the backlog, which gets a turn in every batch.
_LONGEST_SECONDS, _TURN_SECONDS = 0.5, 0.1
_PARTING_SECONDS = 10.0
_MAX_UNSELECTED = 100_000
_SAVES_AT_ONCE = 200

_Done = list[tuple[WatchedStream, Outcome]]


class Runner:
    """Making one recovers the detectors from the store.

    Attributes:
        samples: How many it has taken in since it started, whatever then became of them.
        longest_batch: The most seconds that it has gone without looking at the intake.
    """

    def __init__(
        self, config: Config, store: Store, origins: list[Origin], intake: Intake, writer: Writer
    ) -> None:
        self._config, self._intake, self._writer = config, intake, writer
        self._origins, self._losses = origins, store.losses
        self._durable = store.folder is not None
        self.schedule = Schedule()
        self.groups = Groups(config, store)
        self.streams = recover(store, config, self.schedule, self.groups)
        self.backlog = recover_backlog(store, self.streams)
        for stream in list(self.streams.values())[:_TRACED_STREAMS]:
            stream.start_tracing(watched=len(self.streams) <= _WATCHED_STREAMS)
        self.samples, self.longest_batch = 0, 0.0
        self._router = Router(self.streams, self._admit, config.excludes)
        self._silence = SilenceMonitor(origins, seconds("forget_after", config.forget_after))
        self._workers = Workers(config.workers)
        self._unselected: set[str] = set()
        self._admitted: list[WatchedStream] = []
        self._settings: dict[tuple[object, ...], tuple[Settings, float | None]] = {}
        self._limit: float = _LEAST_BATCH

    def run(self) -> None:
        """Work until the intake is closed and empty, and then save every stream."""
        with closing(self._workers):
            while not self._intake.closed or self._intake.size:
                self._take_batch()
            # What is left of the backlog can wait for the next run, if there is a folder for it.
            give_up_at = time.monotonic() + (_PARTING_SECONDS if self._durable else math.inf)
            while self.backlog and time.monotonic() < give_up_at:
                self._step([])
            self.groups.finish(for_good=not self._durable)
            self._step([])
        if self.backlog:
            log.info("%s stored sample(s) wait for the next start", f"{self.backlog.samples:,}")
        unsaved = self.schedule.unsaved()
        for at in range(0, len(unsaved), _SAVES_AT_ONCE):
            self._writer.put(self._save(Batch(), unsaved[at : at + _SAVES_AT_ONCE]))
        self._writer.put(Batch(obsolete=self.schedule.prune(self.schedule.size)))

    def _take_batch(self) -> None:
        pressing, behind = self.schedule.is_pressing(len(self.streams)), self.backlog.size
        wait = 0 if behind else 0.01 if pressing else ROUND_SECONDS
        held_back = self.backlog.is_full and not self._intake.closed
        deliveries = [] if held_back else self._intake.take(wait, self._limit)
        began, full = time.monotonic(), sum(d.size for d in deliveries) >= self._limit
        self._step(deliveries)
        took = time.monotonic() - began
        self.longest_batch = max(self.longest_batch, took)
        if full or held_back or took > _BATCH_SECONDS:
            # Under load, a stream that seems quiet may only be waiting its turn.
            self._silence.busy_seconds += took
        if full:
            growth = _BATCH_SECONDS / max(took, _BATCH_SECONDS / 2)
            self._limit *= 0.5 if self.backlog.size > behind else growth
            self._limit = min(max(self._limit, _LEAST_BATCH), BATCH_BYTES)

    def _step(self, deliveries: list[Delivery]) -> None:
        batch, samples = Batch(), 0
        jobs: list[tuple[WatchedStream, list[Block]]] = []
        for pile in self._router.sort(deliveries):
            if blocks := pile.blocks():
                samples += sum(len(block.values) for block in blocks)
                self._silence.hear(pile.stream, pile.origin, blocks[0])
                if pile.stream.name in self.backlog:
                    self.backlog.add(blocks)
                else:
                    jobs.append((pile.stream, blocks))
        outcomes = self._workers.process(jobs, time.monotonic() + _LONGEST_SECONDS)
        done = [(stream, outcome) for (stream, _), outcome in zip(jobs, outcomes, strict=True)]
        done += self.backlog.work(self.streams, _TURN_SECONDS)
        for outcome in outcomes:
            self.backlog.add(outcome.left)
        self.samples += samples
        if rounds := self._silence.is_due():
            done += self._do_rounds(batch)
            done = [pair for pair in done if pair[0].name in self.streams]
        for stream, outcome in done:
            batch.events += outcome.events
            for refusal in outcome.refusals:
                self._router.reject(self._origin_of(stream), stream.name, refusal)
        self._tell_groups(done, patiently=not rounds)
        self.groups.book.hand_over(batch)
        batch.parcels = self.backlog.take_changes(durable=self._durable)
        if self._durable:
            self._journal(batch, done)
        self._admitted.clear()
        self.groups.end_batch()
        for delivery in deliveries:
            if delivery.position is not None:
                batch.positions[delivery.origin.owner] = delivery.position
            if delivery.acknowledge:
                batch.acknowledgements.append(delivery.acknowledge)
        batch.rejects, batch.notices = self._router.take_rejects(), self._silence.take_notices()
        if batch.needs_storing or batch.acknowledgements:
            self._writer.put(batch)

    def _tell_groups(self, done: _Done, *, patiently: bool) -> None:
        """In the order in which the journal will: blocks, and then notes."""
        for stream, outcome in done:
            if outcome.accepted:
                self.groups.add(stream, outcome.accepted)
        for stream, outcome in done:
            if outcome.events:
                self.groups.hear(stream, outcome.events)
        self.groups.advance(self._silence.busy_seconds, self.backlog, patiently=patiently)

    def _origin_of(self, stream: WatchedStream) -> Origin:
        named = (origin for origin in self._origins if origin.link.name == stream.activity.source)
        return next(named, self._origins[0])

    def _do_rounds(self, batch: Batch) -> _Done:
        ticks, batch.forgotten = self._silence.do_rounds(self.streams, self.backlog)
        for name in batch.forgotten:
            del self.streams[name]
            self.schedule.saved(name)
        self.groups.forget(batch.forgotten)
        for log_book in (self._router.throttle, self._silence.throttle, self._losses):
            log_book.sum_up(time.monotonic())
        return [(stream := self.streams[tick.stream], stream.process([tick])) for tick in ticks]

    def _journal(self, batch: Batch, done: _Done) -> None:
        schedule, groups = self.schedule, self.groups
        batch.checkpoints = [s.checkpoint(schedule.latest, fresh=True) for s in self._admitted]
        # A new group is saved empty, and gets this batch from the journal.
        batch.groups = {name: (schedule.latest, state) for name, state in groups.born.items()}
        steps = [step for _, outcome in done for step in outcome.accepted]
        batch.entries = list(journal.entries([*steps, *groups.notes], schedule.latest + 1))
        touched = [GroupKey(name) for name in groups.touched]
        for entry in batch.entries:
            schedule.journalled(entry.number, entry.size, [*entry.streams, *touched])
            touched = []
        size = sum(entry.size for entry in batch.entries)
        urgent: list[Key] = [stream.name for stream, _ in done if stream.wants_saving]
        urgent += map(GroupKey, groups.unsaved)
        self._save(batch, dict.fromkeys(urgent + schedule.due(len(self.streams), size)))
        batch.obsolete = schedule.prune(size)

    def _save(self, batch: Batch, keys: Iterable[Key]) -> Batch:
        latest = self.schedule.latest
        for key in keys:
            self.schedule.saved(key)
            if isinstance(key, GroupKey):
                group = self.groups.by_name.get(key.name)
                batch.groups[key.name] = (latest, group.to_bytes()) if group else None
            else:
                batch.checkpoints.append(self.streams[key].checkpoint(latest))
        return batch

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
        rules = self._config.group_of(name), *(matches(name, p) for p in self._config.streams)
        if rules not in self._settings:
            self._settings[rules] = self._config.for_stream(name)
        settings, silent_after = self._settings[rules]
        stream = WatchedStream(name, settings, Activity(), silent_after, self._losses)
        if len(self.streams) < _TRACED_STREAMS:
            stream.start_tracing(watched=len(self.streams) < _WATCHED_STREAMS)
        if len(self.streams) == _WATCHED_STREAMS:
            for other in self.streams.values():
                other.start_tracing(watched=False)
        self.streams[name] = stream
        self._admitted.append(stream)
        return stream
