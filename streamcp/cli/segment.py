"""Find the changes in finished recordings, with hindsight."""

import argparse
from collections import defaultdict
from functools import partial
from typing import TYPE_CHECKING, Any

from streamcp.change import Event
from streamcp.cli.recordings import (
    Job,
    Step,
    add_recording_arguments,
    analyse_files,
    closing_notes,
    shared_notes,
)
from streamcp.cli.setting_flags import given_settings
from streamcp.cli.threads import Steps
from streamcp.offline.methods import METHODS, OPTIONS

if TYPE_CHECKING:
    from streamcp.block import Block
    from streamcp.offline.result import Segmentation

_READING = 0.3  # Its share of the progress bar.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flag = parser.add_argument_group("methods").add_argument
    flag("--method", choices=METHODS, default="auto", help="(default: auto)")
    for option in OPTIONS:
        takes: dict[str, Any] = (
            {"action": "store_true"} if option.type is bool else {"type": option.type}
        )
        text = f"{option.help} [{', '.join(option.methods)}]".replace("%", "%%")
        flag(f"--{option.name.replace('_', '-')}", default=None, help=text, **takes)
    add_recording_arguments(parser)


def run(args: argparse.Namespace) -> int:
    options = {option.name: getattr(args, option.name) for option in OPTIONS}
    return analyse_files(args, partial(_segment, args.method, options | given_settings(args)))


def _segment(method: str, options: dict[str, Any], job: Job) -> Steps[Step]:
    from streamcp.offline.segment import segment

    segment([], method, **options)  # A wrong option is refused before a long read.
    streams: defaultdict[str, list[Block]] = defaultdict(list)
    for blocks in job.recording.batches():
        for block in blocks:
            streams[block.stream].append(block)
        share = job.recording.progress
        yield Step(progress=share and share * _READING)
    names = list(streams)
    sketches = {name: job.sketch(job.prefix + name) for name in names}

    def solve(name: str) -> "Segmentation":
        block = _whole(streams.pop(name))
        given: dict[str, Any] = {"rate": block.rate, **options}
        result = segment(block.values, method, times=block.times, **given)
        if sketch := sketches[name]:
            sketch.add(block, result.changes)
            sketch.notes += result.notes
            sketch.rate, sketch.tested = result.rate, result.state != "too short"
            sketch.segments = [(each.start, each.stop, each.model) for each in result.segments]
        return result

    yield Step(streams=[job.prefix + name for name in names])
    notes, changes, tested, counts = {}, 0, False, {"samples": 0, "missing": 0}
    for name, result in zip(names, job.pool.map(solve, names), strict=True):
        notes[name] = [*result.notes]
        changes += len(result.changes)
        counts = {what: count + getattr(result, what) for what, count in counts.items()}
        tested |= result.state != "too short"
        events = [Event.of(job.prefix + name, change) for change in result.changes]
        yield Step(events, progress=_READING + (1 - _READING) * len(notes) / len(names))
    used = ", ".join(
        f"{name} {value:{'g' * isinstance(value, float)}}"
        for name, value in result.options.items()
        if value is not None
    )
    totals = closing_notes(job, changes, len(names), counts, tested=tested)
    yield Step(
        notes=[f"Method: {method}" + f" ({used})" * bool(used) + ".", *shared_notes(notes), *totals]
    )


def _whole(blocks: list["Block"]) -> "Block":
    import numpy as np

    from streamcp.block import Block

    times: list[Any] = [block.times for block in blocks if block.times is not None]
    values = np.concatenate([block.values for block in blocks])
    return Block(blocks[0].stream, values, np.concatenate(times) if times else None, blocks[0].rate)
