"""Adds to each batch what a restart needs: the journal's entries, and the saves that are due."""

from collections.abc import Iterable, Iterator

from streamcp.service.pipeline.checkpoints import GroupKey, Key, Schedule
from streamcp.service.pipeline.incidents.groups import Groups
from streamcp.service.pipeline.past.recording import Recording
from streamcp.service.pipeline.watched import Done, WatchedStream
from streamcp.service.storage import journal
from streamcp.service.storage.batch import Batch

_SAVES_AT_ONCE = 200


class Keeper:
    def __init__(
        self,
        schedule: Schedule,
        streams: dict[str, WatchedStream],
        groups: Groups,
        recording: Recording,
    ) -> None:
        self._schedule, self._streams = schedule, streams
        self._groups, self._recording = groups, recording

    def journal(self, batch: Batch, done: Done, admitted: list[WatchedStream]) -> None:
        schedule, groups = self._schedule, self._groups
        # What is new is saved empty, and gets this batch from the journal.
        batch.checkpoints = [stream.checkpoint(schedule.latest, fresh=True) for stream in admitted]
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
        self._save(batch, dict.fromkeys(urgent + schedule.due(len(self._streams), size)))
        batch.obsolete = schedule.prune(size)

    def last_batches(self) -> Iterator[Batch]:
        """Save everything, and empty the journal."""
        unsaved = self._schedule.unsaved()
        for at in range(0, len(unsaved), _SAVES_AT_ONCE):
            batch = Batch()
            with self._recording.lock:
                self._save(batch, unsaved[at : at + _SAVES_AT_ONCE])
                batch.deposits = self._recording.take_deposits()
            yield batch
        yield Batch(obsolete=self._schedule.prune(self._schedule.size))

    def _save(self, batch: Batch, keys: Iterable[Key]) -> None:
        latest = self._schedule.latest
        for key in keys:
            self._schedule.saved(key)
            if isinstance(key, GroupKey):
                group = self._groups.by_name.get(key.name)
                batch.groups[key.name] = (latest, group.to_bytes()) if group else None
            else:
                batch.checkpoints.append(self._streams[key].checkpoint(latest))
                self._recording.save(key, latest)
