"""One HTML file that shows every stream and explains every change, and opens offline."""

import math
from collections.abc import Sequence
from html import escape
from os import PathLike
from pathlib import Path
from string import Template
from typing import Any

import numpy as np
import orjson

from streamcp import __version__
from streamcp.block import Floats
from streamcp.views.assets import STATIC, shared_files
from streamcp.views.envelope import Envelope
from streamcp.views.notebook import changes_table
from streamcp.views.sketch import Sketch
from streamcp.views.timeline import Timeline

# Shared between the streams, so that a wide file's report stays light too.
_BUCKETS, _LEAST_BUCKETS = 400_000, 64
_CLOSE_UPS = 400


def write_report(
    path: str | PathLike[str],
    sketches: Sequence[Sketch],
    title: str = "",
    notes: Sequence[str] = (),
) -> None:
    """Write the report. `notes` are sentences about the whole run, shown at its head."""
    changed = sum(bool(sketch.changes) for sketch in sketches)
    buckets = max(_LEAST_BUCKETS, _BUCKETS // max(1, len(sketches)))
    streams = [_stream(sketch, buckets, _CLOSE_UPS // max(1, changed)) for sketch in sketches]
    data = {"title": _text(title), "notes": [*map(_text, notes)], "streams": streams}
    files = [*shared_files(), STATIC / "report.css", STATIC / "report.js"]
    page = Template((STATIC / "report.html").read_text("utf-8")).substitute(
        title=escape(title or "Changes"),
        version=__version__,
        styles=_inlined("style", [file for file in files if file.suffix == ".css"]),
        scripts=_inlined("script", [file for file in files if file.suffix == ".js"]),
        # With no "<" in it, no name can close the script element that holds it.
        data=orjson.dumps(data, option=orjson.OPT_SERIALIZE_NUMPY).decode().replace("<", r"\u003c"),
        tables="".join(
            f"<h2>{escape(sketch.name)}</h2>{changes_table(sketch.changes)}" for sketch in sketches
        ),
    )
    Path(path).write_text(page, "utf-8", errors="replace")


def _stream(sketch: Sketch, buckets: int, close_ups: int) -> dict[str, Any]:
    timeline = Timeline(sketch)
    outline = sketch.outline.within(buckets)
    changes = []
    for number, change in enumerate(sketch.changes):
        record = {**change.to_dict(), "mark": timeline.mark(change)}
        record.pop("stream", None)
        close_up = sketch.close_ups.get(change.index)
        if close_up and close_up.width < outline.width and number < close_ups:
            record["line"] = _line(close_up, timeline)
        changes.append(record)
    return {
        "name": _text(sketch.name),
        "source": _text(sketch.source or ""),
        "notes": [*map(_text, sketch.notes)],
        "samples": sketch.samples,
        "missing": sketch.missing,
        "rate": timeline.rate,
        "unit": timeline.unit,
        "held": sketch.held,
        "span": timeline.at([0, max(0, sketch.samples - 1)]),
        "line": _line(outline, timeline),
        "changes": changes,
    }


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
