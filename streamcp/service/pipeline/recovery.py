"""Bring the detectors back to where the last run left them."""

import json
import re
from collections import defaultdict

from streamcp import __version__
from streamcp.detector import Detector
from streamcp.errors import InputError
from streamcp.service.config import Config
from streamcp.service.log import log
from streamcp.service.pipeline.activity import Activity
from streamcp.service.pipeline.checkpoints import Schedule
from streamcp.service.pipeline.watched import WatchedStream
from streamcp.service.storage import journal
from streamcp.service.storage.batch import Batch, Checkpoint
from streamcp.service.storage.store import Store

_REPLAY_BYTES = 16 * 2**20


def recover(store: Store, config: Config, schedule: Schedule) -> dict[str, WatchedStream]:
    """Load each stream's checkpoint, give it the journal since then, and apply the config."""
    streams: dict[str, WatchedStream] = {}
    saved_at: dict[str, int] = {}
    damaged = []
    for checkpoint in store.checkpoints():
        name = checkpoint.name
        saved_at[name] = checkpoint.batch
        schedule.latest = max(schedule.latest, checkpoint.batch)
        try:
            detector = _load(checkpoint)
        except InputError as error:
            if _release(store.written_by) > _release(__version__):
                raise InputError(
                    f"{store.folder} was last used by streamcp {store.written_by}, and this is "
                    f"{__version__}: {error}"
                ) from None
            detector = _load(checkpoint._replace(detector=None))
            damaged.append(name)
        streams[name] = WatchedStream(name, detector, Activity.from_json(checkpoint.activity))
    _warn(damaged, "their saved state is damaged")
    _replay(store, streams, saved_at, schedule)
    _reconfigure(store, config, streams, schedule)
    store.sign()
    return streams


def _load(checkpoint: Checkpoint) -> Detector:
    if checkpoint.detector is None:
        return Detector(**json.loads(checkpoint.settings))
    return Detector.from_bytes(checkpoint.detector)


def _replay(
    store: Store, streams: dict[str, WatchedStream], saved_at: dict[str, int], schedule: Schedule
) -> None:
    """The events that come out are dropped: they were stored with the entries that caused them."""
    waiting: defaultdict[str, list[journal.Step]] = defaultdict(list)
    size = 0

    def process() -> None:
        for name, steps in waiting.items():
            streams[name].process(steps)
        waiting.clear()

    for number, entry in store.journal():
        try:
            steps = [s for s in journal.decode(entry) if saved_at.get(s.stream, number) < number]
        except (ValueError, TypeError) as error:
            raise InputError(f"the journal in {store.folder} is damaged: {error}") from None
        for step in steps:
            waiting[step.stream].append(step)
        schedule.journalled(number, len(entry), [step.stream for step in steps])
        if (size := size + len(entry)) > _REPLAY_BYTES:
            process()
            size = 0
    process()


def _reconfigure(
    store: Store, config: Config, streams: dict[str, WatchedStream], schedule: Schedule
) -> None:
    batch, changed = Batch(), []
    for name, stream in list(streams.items()):
        settings, stream.silent_after = config.for_stream(name)
        if not config.selects(name):
            # Its state stays on disk, in case it is selected again.
            if schedule.holds(name):
                store.commit([Batch(checkpoints=[stream.checkpoint(schedule.latest)])])
            del streams[name]
        elif settings != stream.detector.settings:
            detector = Detector(**settings.to_dict())
            streams[name] = WatchedStream(name, detector, stream.activity, stream.silent_after)
            batch.checkpoints.append(streams[name].checkpoint(schedule.latest, fresh=True))
            changed.append(name)
        else:
            continue
        schedule.saved(name)
    if changed:
        store.commit([batch])
    _warn(changed, "their settings changed")


def _warn(names: list[str], why: str) -> None:
    if names:
        some = ", ".join(map(repr, names[:3])) + (", ..." if len(names) > 3 else "")
        log.warning("%d stream(s) warm up again from index 0, as %s: %s", len(names), why, some)


def _release(version: str) -> list[int]:
    return [int(part) for part in re.findall(r"[0-9]+", version)[:3]]
