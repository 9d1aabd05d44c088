"""Replay recordings as groups of sensors, and tell each fault as one incident."""

import argparse
from contextlib import closing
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
    return analyse_files(args, partial(_replay, settings), IncidentPrinter(args.format))


def _replay(settings: dict[str, Any], job: Job) -> Steps[Step]:
    from streamcp.offline.replay import Replay

    replay = Replay(job.recording, settings, job.prefix)
    sketches: dict[str, Sketch | None] = {}
    latest: dict[tuple[str, int], IncidentEvent] = {}

    def step(events: list[IncidentEvent]) -> Step:
        latest.update({(event.group, event.number): event for event in events})
        return Step(events, streams=list(replay.groups), progress=job.recording.progress)

    with closing(Ahead(job.recording.batches(), lead=1)) as batches:
        for blocks in batches:
            for block in blocks:
                if block.stream not in sketches:
                    sketches[block.stream] = job.sketch(job.prefix + block.stream)
                if sketch := sketches[block.stream]:
                    sketch.add(block, [])
            yield step(replay.feed(blocks))
    yield step(replay.flush())

    for incident in latest.values():
        _mark(sketches, incident, by_row=not job.recording.stream_columns)
    statuses = {name: group.status for name, group in replay.groups.items()}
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
    yield Step(notes=notes + closing_notes(job, len(latest), len(sketches), counts, "incident"))


def _mark(sketches: "dict[str, Sketch | None]", incident: IncidentEvent, by_row: bool) -> None:
    """Put an incident in its streams' pictures; its changes too, if rows are their samples."""
    for name in incident.streams:
        if sketch := sketches[name]:
            sketch.notes.append(
                f"Incident {incident.number}, row {incident.index:,}: {incident.summary}"
            )
            own = [c for c in incident.changes if isinstance(c, Event) and c.stream == name]
            sketch.changes = sorted({*sketch.changes, *own * by_row}, key=lambda c: c.index)
