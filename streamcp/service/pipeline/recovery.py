"""Bring the detectors back to where the last run left them. Damage costs only what it hit."""

import math
import re
import time
from collections import defaultdict

from streamcp import __version__
from streamcp.detector import Detector
from streamcp.errors import InputError
from streamcp.service.config import Config
from streamcp.service.log import log
from streamcp.service.losses import Losses
from streamcp.service.pipeline.activity import Activity
from streamcp.service.pipeline.backlog import Backlog
from streamcp.service.pipeline.checkpoints import GroupKey, Schedule
from streamcp.service.pipeline.incidents.groups import Groups
from streamcp.service.pipeline.past.recording import Recording
from streamcp.service.pipeline.upgrading import load, still_serves
from streamcp.service.pipeline.watched import WatchedStream
from streamcp.service.storage import journal
from streamcp.service.storage.batch import HISTORY_OF, Batch, Checkpoint
from streamcp.service.storage.store import Store

_REPLAY_BYTES = 16 * 2**20
Streams = dict[str, WatchedStream]


def recover(
    store: Store, config: Config, schedule: Schedule, groups: Groups, recording: Recording
) -> Streams:
    """Load each stream's checkpoint, give it the journal since then, and apply the config."""
    streams: Streams = {}
    saved_at: dict[str, int] = {}
    damaged = []
    schedule.latest = max(groups.saved_at.values(), default=0)
    # What the journal's samples lost was told when they first came.
    replayed = Losses(quiet=True)
    for checkpoint in store.checkpoints():
        name = checkpoint.name
        saved_at[name] = checkpoint.batch
        schedule.latest = max(schedule.latest, checkpoint.batch)
        try:
            detector = load(checkpoint, config.for_stream(name)[0])
        except Exception as error:  # Damage can show as any error at all.
            if _release(store.written_by) > _release(__version__):
                raise InputError(
                    f"{store.folder} was last used by streamcp {store.written_by}, and this is "
                    f"{__version__}: {error}"
                ) from None
            detector = Detector(**config.for_stream(name)[0].to_dict())
            store.losses.note("damaged", name, "its saved detector is damaged")
            damaged.append(name)
        activity = _activity(checkpoint, store.losses)
        streams[name] = WatchedStream(name, detector, activity, losses=replayed)
        learned = store.position(HISTORY_OF + name)
        streams[name].learned = learned if type(learned) is int else None
        recording.restore(name)
    _warn(damaged, "their saved state is damaged")
    _replay(store, streams, saved_at, schedule, groups, recording)
    for stream in streams.values():
        stream.losses, activity = store.losses, stream.activity
        if activity.seen is None and (activity.clock or 0) > (stream.learned or math.inf):
            activity.seen = activity.valued = time.time()  # It went live after its last save.
    for loss in replayed.latest():
        if loss.kind == "failed":
            store.losses.note(loss.kind, loss.name, loss.reason)
    _reconfigure(store, config, streams, schedule)
    groups.reconfigure(streams)
    store.sign()
    return streams


def recover_backlog(store: Store, streams: Streams) -> Backlog:
    backlog = Backlog()
    for number, entry in list(store.backlog()):
        if not (steps := _steps(store, entry, "backlog")):
            store.commit([Batch(parcels={number: None})])
        backlog.restore(number, [step for step in _of_streams(steps) if step.stream in streams])
    return backlog


def _activity(checkpoint: Checkpoint, losses: Losses) -> Activity:
    try:
        return Activity.from_json(checkpoint.activity)
    except (ValueError, TypeError):
        reason = "the record of when it last spoke is damaged, and is learnt again"
        losses.note("damaged", checkpoint.name, reason)
        return Activity()


def _steps(store: Store, entry: bytes, table: str) -> list[journal.Step | journal.Note]:
    try:
        return journal.decode(entry)
    except (ValueError, TypeError) as error:
        reason = f"an entry is damaged, and its streams go on without its samples ({error})"
        store.losses.note("damaged", f"the {table}", reason)
        return []


def _of_streams(steps: list[journal.Step | journal.Note]) -> list[journal.Step]:
    return [step for step in steps if not isinstance(step, journal.Note)]


def _replay(
    store: Store,
    streams: Streams,
    saved_at: dict[str, int],
    schedule: Schedule,
    groups: Groups,
    recording: Recording,
) -> None:
    """The events that come out are dropped: they were stored with the entries that caused them."""
    waiting: defaultdict[str, list[journal.Step]] = defaultdict(list)
    size = 0

    def process() -> None:
        for name, steps in waiting.items():
            streams[name].process(steps)
        waiting.clear()

    for number, entry in store.journal():
        written = _steps(store, entry, "journal")
        recording.replay(number, written)
        needing = map(GroupKey, groups.replay(number, written))
        steps = [s for s in _of_streams(written) if saved_at.get(s.stream, number) < number]
        for step in steps:
            waiting[step.stream].append(step)
        schedule.journalled(number, len(entry), [*(step.stream for step in steps), *needing])
        if (size := size + len(entry)) > _REPLAY_BYTES:
            process()
            size = 0
    process()


def _reconfigure(store: Store, config: Config, streams: Streams, schedule: Schedule) -> None:
    batch, changed = Batch(), []
    for name, stream in list(streams.items()):
        settings, stream.silent_after = config.for_stream(name)
        if not config.selects(name):
            # Its state stays on disk, in case it is selected again.
            if schedule.holds(name):
                store.commit([Batch(checkpoints=[stream.checkpoint(schedule.latest)])])
            del streams[name]
        elif not still_serves(stream.detector.settings, settings):
            detector = Detector(**settings.to_dict())
            streams[name] = WatchedStream(
                name, detector, stream.activity, stream.silent_after, store.losses
            )
            streams[name].learned = stream.learned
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
