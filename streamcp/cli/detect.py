"""Replay recordings through the streaming detector, at full speed."""

import argparse
from collections.abc import Iterable
from contextlib import closing
from functools import partial
from typing import TYPE_CHECKING, Any

from streamcp.change import Change, Event
from streamcp.cli.recordings import (
    Job,
    Step,
    add_recording_arguments,
    analyse_files,
    closing_notes,
    shared_notes,
)
from streamcp.cli.setting_flags import given_settings
from streamcp.cli.threads import Ahead, Steps

if TYPE_CHECKING:
    from streamcp.block import Block
    from streamcp.status import Status

_RATE_KNOWN = 200  # By this many samples, and so is the budget.
_TOO_SHORT = "Too short for anything to be tested."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording_arguments(parser)


def run(args: argparse.Namespace) -> int:
    return analyse_files(args, partial(_detect, given_settings(args)))


class _Stream:
    def __init__(self, name: str, settings: dict[str, Any], job: Job) -> None:
        from streamcp.detector import Detector

        self.name = job.prefix + name
        self.detector = Detector(**settings)
        self.sketch = job.sketch(self.name)

    def feed(self, block: "Block") -> list[Event]:
        return self._found(block, self.detector.update_block(block))

    def flush(self) -> list[Event]:
        return self._found(None, self.detector.flush())

    def _found(self, block: "Block | None", changes: list[Change]) -> list[Event]:
        if self.sketch:
            self.sketch.add(block, changes)
        return [Event.of(self.name, change) for change in changes]


def _detect(settings: dict[str, Any], job: Job) -> Steps[Step]:
    streams: dict[str, _Stream] = {}
    budget = None
    # The next batch is parsed while the detectors work on this one.
    with closing(Ahead(job.recording.batches(), lead=1)) as batches:
        for blocks in batches:
            new = [block.stream for block in blocks if block.stream not in streams]
            streams |= {name: _Stream(name, settings, job) for name in new}
            fed = [streams[block.stream] for block in blocks]
            events = _in_order(job, job.pool.map(_Stream.feed, fed, blocks))
            names = [streams[name].name for name in new]
            step = Step(events, streams=names, progress=job.recording.progress)
            if budget is None and (status := fed[0].detector.status).samples >= _RATE_KNOWN:
                budget = _budget([status])
                yield Step(notes=[budget])
            yield step
    yield Step(_in_order(job, job.pool.map(_Stream.flush, streams.values())))

    statuses = {name: stream.detector.status for name, stream in streams.items()}
    notes = {name: _notes(status) for name, status in statuses.items()}
    for name, stream in streams.items():
        if stream.sketch:
            stream.sketch.notes += notes[name]
            stream.sketch.rate = statuses[name].rate
            stream.sketch.tested = statuses[name].state != "too short"
    final = _budget(list(statuses.values()))
    counts = {
        what: sum(getattr(status, what) for status in statuses.values())
        for what in ("changes", "samples", "missing", "late", "outliers")
    }
    tested = any(status.state != "too short" for status in statuses.values())
    totals = closing_notes(job, counts.pop("changes"), len(streams), counts, tested=tested)
    yield Step(notes=[*([final] if final != budget else []), *shared_notes(notes), *totals])


def _in_order(job: Job, found: Iterable[list[Event]]) -> list[Event]:
    """As they were confirmed: by row, or by time where each sensor has rows of its own."""
    events = [event for each in found for event in each]
    if job.recording.stream_columns and all(event.detected_time is not None for event in events):
        return sorted(events, key=lambda event: event.detected_time or 0)
    return sorted(events, key=lambda event: event.detected_index)


def _notes(status: "Status") -> list[str]:
    return list(status.notes) or [_TOO_SHORT] * (status.state == "too short")


def _budget(statuses: list["Status"]) -> str:
    """The loosest budget of these streams, in a sentence."""
    status = min(statuses, key=lambda status: status.false_alarm_every)
    span = f"{status.false_alarm_every:,} samples"
    if status.rate:
        seconds = status.false_alarm_every / status.rate
        units = (("years", 365 * 86_400), ("days", 86_400), ("hours", 3600), ("minutes", 60))
        unit, size = next((unit for unit in units if seconds >= 2 * unit[1]), ("seconds", 1))
        span += f" ({seconds / size:,.3g} {unit})"
    return f"Budget: at most one false alarm a stream in {span}; see --false-alarm-every."
