"""Replay recordings as groups of sensors, and tell each fault as one incident."""

import argparse
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from streamcp.change import Event
from streamcp.cli.recordings import (
    Job,
    Step,
    add_recording_arguments,
    analyse_files,
    closing_notes,
)
from streamcp.cli.setting_flags import given_settings
from streamcp.cli.threads import Ahead, Steps
from streamcp.incident import IncidentEvent
from streamcp.output.incidents import IncidentPrinter

if TYPE_CHECKING:
    from streamcp.block import Block
    from streamcp.views.sketch import Sketch


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording_arguments(parser)
    parser.add_argument(
        "--settle-after",
        metavar="N",
        help="take a new state as normal after this many rows, or a duration such as 2h "
        "(default: an hour, but from 1,000 to 100,000 rows)",
    )


def run(args: argparse.Namespace) -> int:
    from streamcp.group import Group

    settings = given_settings(args) | {"settle_after": args.settle_after}
    Group((), **settings)
    printer = IncidentPrinter(args.format, zone=args.time_zone)
    return analyse_files(args, partial(_replay, settings), printer)


def _replay(settings: dict[str, Any], job: Job) -> Steps[Step]:
    from streamcp.offline.replay import Replay

    replay = Replay(job.recording, settings, job.prefix)
    sketches: dict[str, Sketch] = {}
    streams: set[str] = set()
    latest: dict[tuple[str, int], IncidentEvent] = {}

    told: list[IncidentEvent] = []
    job.records = told

    def step(blocks: "list[Block]", events: list[IncidentEvent]) -> Step:
        latest.update({(event.group, event.number): event for event in events})
        if job.sketches is not None:
            told.extend(_draw(job, sketches, blocks, events))
        return Step(events, streams=list(replay.groups), progress=job.recording.progress)

    with closing(Ahead(job.recording.batches(), lead=1)) as batches:
        for blocks in batches:
            streams.update(block.stream for block in blocks)
            yield step(blocks, replay.feed(blocks))
    yield step([], replay.flush())

    statuses = {name: group.status for name, group in replay.groups.items()}
    for status in statuses.values():
        for name in status.streams.keys() & sketches.keys():
            sketches[name].tested = status.streams[name].state != "too short"
    notes = [
        f"Incident {incident.number} of {name} is still open at the end."
        for name, status in statuses.items()
        for incident in status.open
    ]
    if any(
        status.state == "warming up" and len(status.streams) > 1 for status in statuses.values()
    ):
        notes.append("Too short for the streams to be judged together, which takes 200 rows.")
    budget = min(status.false_alarm_every for status in statuses.values())
    notes.append(f"Budget: one false incident a group in {budget:,} rows; see --false-alarm-every.")
    counts = {"rows": sum(status.rows for status in statuses.values()), "late": replay.late}
    yield Step(notes=notes + closing_notes(job, len(latest), len(streams), counts, "incident"))


def _draw(
    job: Job, sketches: "dict[str, Sketch]", blocks: "list[Block]", records: list[IncidentEvent]
) -> list[IncidentEvent]:
    """Add to the pictures, and give the records as the pictures name them.

    The records go first, so that their close-ups get these samples.
    """
    for block in blocks:
        name = job.prefix + block.stream
        if block.stream not in sketches and (sketch := job.sketch(name)):
            sketch.own_rows = not job.recording.stream_columns
            sketches[block.stream] = sketch
    told = []
    for record in records:
        for name in record.streams:
            sketch = sketches[name]
            own = {c for c in record.changes if isinstance(c, Event) and c.stream == name}
            sketch.add(changes=own - {*sketch.changes})
            sketch.changes.sort(key=lambda change: change.index)
            sketch.look_at(record.index, (record.index, record.index), record.detected_index)
        # Pictures name a stream as the other commands do, with its file if there are several.
        names = tuple(sketches[name].name for name in record.streams)
        told.append(replace(record, streams=names))
    for block in blocks:
        sketches[block.stream].add(block)
    return told
