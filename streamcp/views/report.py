"""One HTML file that ranks the incidents, shows every stream and explains every change, offline."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import fields
from html import escape
from os import PathLike
from pathlib import Path
from string import Template
from typing import Any

import numpy as np
import orjson

from streamcp import __version__
from streamcp.block import Floats
from streamcp.change import Change
from streamcp.views.assets import STATIC, shared_files
from streamcp.views.envelope import Envelope
from streamcp.views.layout import Lane, lay_out
from streamcp.views.notebook import changes_table
from streamcp.views.run import Run
from streamcp.views.sketch import radius
from streamcp.views.stories import Band, Story, by_urgency, shading, tell
from streamcp.views.timeline import Timeline

# Shared between the streams, so that a wide file's report stays light too.
_BUCKETS, _LEAST_BUCKETS = 400_000, 64
_CLOSE_UPS = 400
_IN_FULL = 12  # The streams of the worst incidents, which keep all their buckets and close-ups.


def write_report(path: str | PathLike[str], run: Run) -> None:
    lanes = lay_out(run.sketches)
    stories = tell(lanes, run.records)
    data = _data(run, by_urgency(lanes, stories), stories)
    files = [*shared_files(), STATIC / "report.css", STATIC / "report.js"]
    page = Template((STATIC / "report.html").read_text("utf-8")).substitute(
        title=escape(run.title or "Changes"),
        verdict=escape(_verdict(run, stories)),
        version=__version__,
        styles=_inlined("style", [file for file in files if file.suffix == ".css"]),
        scripts=_inlined("script", [file for file in files if file.suffix == ".js"]),
        # With no "<" in it, no name can close the script element that holds it.
        data=orjson.dumps(data, option=orjson.OPT_SERIALIZE_NUMPY).decode().replace("<", r"\u003c"),
        tables="".join(
            f"<h2>{escape(sketch.name)}</h2>{changes_table(sketch.changes)}"
            for sketch in run.sketches
            if sketch.changes
        ),
    )
    Path(path).write_text(page, "utf-8", errors="replace")


def _verdict(run: Run, stories: Sequence[Story]) -> str:
    tested = [sketch for sketch in run.sketches if sketch.tested]
    silent = sum(len(story.lanes) for story in stories if story.state == "silent")
    told = [story for story in stories if story.state != "silent"]
    involved = len({lane for story in told for lane in story.lanes})
    of_streams = f"{involved:,} of " * (0 < involved < len(tested)) + _count(len(tested), "stream")
    if run.records is not None:
        found = f"{_count(len(told), 'incident')} in {of_streams}."
    else:
        changes = sum(len(sketch.changes) for sketch in tested)
        found = f"{_count(changes, 'change')} in {of_streams}"
        found += f", in {_count(len(told), 'incident')}." if told else "."
    untested = len(run.sketches) - len(tested)
    sentences = [
        found if tested else "Nothing could be tested.",
        silent and f"{_count(silent, 'stream')} fell silent.",
        untested and f"{_count(untested, 'stream')} had too few samples to test.",
        run.failures and f"{_count(len(run.failures), 'file')} could not be read.",
    ]
    return " ".join(map(str, filter(None, sentences)))


def _count(count: int, noun: str) -> str:
    return f"{f'{count:,}' if count else 'No'} {noun}{'s' * (count != 1)}"


def _data(run: Run, lanes: Sequence[Lane], stories: Sequence[Story]) -> dict[str, Any]:
    """What the page draws. Streams, axes and incidents name each other by their places in it."""
    places = {lane: place for place, lane in enumerate(lanes)}
    axes = {axis: place for place, axis in enumerate(dict.fromkeys(lane.axis for lane in lanes))}
    involved = defaultdict(list)
    for place, story in enumerate(stories):
        for lane in story.lanes:
            involved[lane].append(place)
    share = max(_LEAST_BUCKETS, _BUCKETS // max(1, len(lanes)))
    close_ups = _CLOSE_UPS // max(1, len(involved))
    shaded, grouped = shading(stories), run.records is not None
    streams = []
    for lane, place in places.items():
        first = place < _IN_FULL and lane in involved
        drawn = _stream(lane, _BUCKETS if first else share, max(close_ups, 20 * first))
        drawn["shades"] = [_shade(*each, grouped) for each in shaded.get(lane, ())]
        streams.append(drawn | {"axis": axes[lane.axis], "incidents": involved.get(lane, [])})
    return {
        "notes": [*map(_text, run.notes)],
        "failures": [*map(_text, run.failures)],
        "zone": run.zone,
        "grouped": grouped,
        "axes": [{"unit": axis.unit, "span": [axis.start, axis.end]} for axis in axes],
        "incidents": [
            _incident(story, places) | {"axis": axes[story.lanes[0].axis]} for story in stories
        ],
        "streams": streams,
    }


def _shade(band: Band, severity: str, grouped: bool) -> dict[str, Any]:
    """A group's incident with no end is open. Any other may be only a new normal, so it is pale."""
    pale = band.lasting and not grouped
    return {"range": [band.start, band.end], "tone": severity + " lasting" * pale}


def _incident(story: Story, places: Mapping[Lane, int]) -> dict[str, Any]:
    told = {field.name: getattr(story, field.name) for field in fields(story)}
    del told["lanes"], told["evidence"], told["bands"]
    return told | {
        "streams": [places[lane] for lane in story.lanes],
        "summary": _text(story.summary),
        "title": _text(story.title),
        "life": [each._asdict() | {"summary": _text(each.summary)} for each in story.life],
    }


def _stream(lane: Lane, buckets: int, close_ups: int) -> dict[str, Any]:
    sketch, timeline = lane.sketch, lane.timeline
    outline = sketch.outline.within(buckets)
    finer = [each for each in sketch.close_ups.values() if each.width < outline.width][:close_ups]
    finer = sorted((each for each in finer if np.isfinite(each.low).any()), key=lambda e: e.start)
    return {
        "name": _text(sketch.name),
        "source": _text(sketch.source or ""),
        "notes": [*map(_text, sketch.notes)],
        "samples": sketch.samples,
        "missing": sketch.missing,
        "tested": sketch.tested,
        "rate": timeline.rate,
        "held": sketch.held,
        "line": _line(outline, timeline),
        "close_ups": [_line(each, timeline) for each in finer],
        "gaps": lane.gaps(),
        "segments": [
            {
                "start": start,
                "stop": stop,
                "range": timeline.at([start, stop - 1]),
                "model": model and model.to_dict(),
            }
            for start, stop, model in sketch.segments
        ],
        "changes": [_change(change, lane, finer, outline.width) for change in sketch.changes],
    }


def _change(change: Change, lane: Lane, finer: Sequence[Envelope], width: int) -> dict[str, Any]:
    """Its JSON, its mark, and the range that shows it in as much detail as there is."""
    reach = radius(change.interval, change.detected_index - change.index)
    if not any(each.start <= change.index < each.stop for each in finer):
        reach = max(reach, 20 * width)
    mark = lane.timeline.mark(change)
    around = np.clip(
        mark[1] + np.array([-reach, reach - 1]) * lane.timeline.step, *lane.timeline.span
    )
    record = {**change.to_dict(), "mark": mark, "around": around}
    record.pop("stream", None)
    return record


def _line(envelope: Envelope, timeline: Timeline) -> dict[str, Any]:
    x, low, high = timeline.line(envelope)
    line = {"width": envelope.width, "x": _rounded(x), "low": _rounded(low)}
    return line | {"high": _rounded(high)} if envelope.width > 1 else line


def _rounded(values: Floats) -> Floats:
    """Drop the digits that no zoom would show, which are most of the file's weight."""
    with np.errstate(over="ignore", invalid="ignore"):
        steps = np.abs(np.diff(values))
        steps = steps[np.isfinite(steps) & (steps > 0)]
        if not len(steps):
            return np.ascontiguousarray(values)
        rounded = np.round(values, 3 - math.floor(math.log10(np.quantile(steps, 0.1))))
    return np.where(np.isfinite(rounded), rounded, values)


def _text(text: str) -> str:
    """A file's name may hold bytes that aren't Unicode, which JSON refuses."""
    return text.encode(errors="replace").decode()


def _inlined(tag: str, files: Sequence[Path]) -> str:
    return "\n".join(f"<{tag}>\n{file.read_text('utf-8')}</{tag}>" for file in files)
