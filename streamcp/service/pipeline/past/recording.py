"""Keeps every stream's past as its samples go by."""

import threading
from collections import deque
from collections.abc import Iterable

from streamcp.block import Block
from streamcp.change import Event, Time
from streamcp.incident import IncidentEvent
from streamcp.samples import as_time
from streamcp.service.pipeline.past.recorder import Recorder
from streamcp.service.storage.archive import Buckets, Clip, Deposit
from streamcp.service.storage.journal import Note, Step
from streamcp.service.storage.store import Store

# The length of all tapes together. Each is cut back when it is half as long again as its share.
_ALL_TAPES, _SHORTEST_TAPE, _LONGEST_TAPE = 1_500_000, 128, 4096
_MOST_STREAMS = 20  # of an incident
_MOST_UNSTORED = 256  # minutes, where no checkpoint will store them


class Recording:
    """A recorder is saved with its stream's detector, so the journal restores both exactly.

    The runner holds `lock` while it uses it.
    """

    def __init__(self, store: Store) -> None:
        self._store, self.lock = store, threading.Lock()
        self._recorders: dict[str, Recorder] = {}
        self._due: dict[str, Recorder] = {}
        self._deposits: list[Deposit] = []
        self._on_their_way: deque[Deposit] = deque()
        self._length = _LONGEST_TAPE

    def restore(self, stream: str) -> None:
        recorder = self._new(stream, Recorder(*self._store.archive.tape(stream)))
        start, until = self._store.archive.unfinished(stream)
        recorder.wanted += [(start, until)] * (until > start)

    def replay(self, number: int, steps: Iterable[Step | Note]) -> None:
        for step in steps:
            recorder = isinstance(step, Block) and self._recorders.get(step.stream)
            if isinstance(step, Block) and recorder and recorder.saved_at < number:
                self.add(step.stream, [step])
        self._tend()

    def add(self, stream: str, steps: list[Step]) -> None:
        recorder = self._recorders.get(stream) or self._new(stream, Recorder())
        for step in steps:
            if isinstance(step, Block):
                recorder.tape.add(step)
        finished = recorder.wanted and recorder.tape.stop >= recorder.wanted[-1][1]
        if finished or len(recorder.tape) > 1.5 * self._length:
            self._due[stream] = recorder

    def keep_change(self, change: Event, since: int | None) -> None:
        """`since` is how many samples ago it was confirmed, if they can be counted."""
        if since is None:
            return self._keep(change.stream, change.time, change.detected_time)
        recorder = self._due[change.stream] = self._recorders[change.stream]
        confirmed = recorder.tape.stop - 1 - since
        recorder.keep_around(confirmed - (change.detected_index - change.index))
        return recorder.keep_around(confirmed)

    def keep_incident(self, record: IncidentEvent) -> None:
        began = [record.time] * (record.state in ("opened", "updated"))
        for stream in record.streams[:_MOST_STREAMS]:
            self._keep(stream, *began, record.detected_time)

    def _keep(self, stream: str, *moments: Time) -> None:
        if recorder := self._recorders.get(stream):
            self._due[stream] = recorder
            for moment in moments:
                recorder.keep_around(recorder.sample_at(as_time(moment)[0]))

    def save(self, stream: str, number: int) -> None:
        if recorder := self._recorders.get(stream):
            deposit = self._deposit(stream, recorder)
            recorder.trim(self._length)
            deposit.minutes, deposit.saved = recorder.take_minutes(), (number, recorder.whole())
            self._deposits.append(deposit)

    def forget(self, stream: str) -> None:
        self._recorders.pop(stream, None)
        self._due.pop(stream, None)

    def take_deposits(self) -> list[Deposit]:
        self._tend()
        taken, self._deposits = self._deposits, []
        while self._on_their_way and self._on_their_way[0].stored:
            self._on_their_way.popleft()
        self._on_their_way += taken
        return taken

    def unstored(self, stream: str) -> tuple[list[Clip], list[Buckets]]:
        """What the archive lacks of a stream. Any thread may ask, while it holds the store."""
        with self.lock:
            waiting = [*self._on_their_way, *self._deposits]
            deposits = [d for d in waiting if d.stream == stream and not d.stored]
            clips = [clip for deposit in deposits for clip in deposit.clips]
            minutes = [deposit.minutes for deposit in deposits if deposit.minutes is not None]
            if recorder := self._recorders.get(stream):
                return [*clips, recorder.whole()], [*minutes, recorder.minutes()]
        return clips, minutes

    def _tend(self) -> None:
        due, self._due = self._due, {}
        for stream, recorder in due.items():
            deposit = self._deposit(stream, recorder)
            if len(recorder.tape) > 1.5 * self._length:
                recorder.trim(self._length)
            if not self._store.folder and recorder.unstored > _MOST_UNSTORED:
                deposit.minutes = recorder.take_minutes()
            if deposit.clips or deposit.minutes is not None:
                self._deposits.append(deposit)

    def _deposit(self, stream: str, recorder: Recorder) -> Deposit:
        clips = recorder.take_clips() if recorder.wanted else []
        return Deposit(stream, clips, recorder.wanted[-1][1] if recorder.wanted else 0)

    def _new(self, stream: str, recorder: Recorder) -> Recorder:
        self._recorders[stream] = recorder
        self._length = min(max(_ALL_TAPES // len(self._recorders), _SHORTEST_TAPE), _LONGEST_TAPE)
        return recorder
