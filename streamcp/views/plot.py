"""Still pictures, drawn with matplotlib."""

import textwrap
import warnings
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from streamcp.block import Block, Floats, Times
from streamcp.change import Change, Regime
from streamcp.errors import UsageError
from streamcp.incident import Incident
from streamcp.views import panels
from streamcp.views.layout import Lane, lay_out
from streamcp.views.run import Run
from streamcp.views.sketch import Sketch, Stretch
from streamcp.views.stories import Story, by_urgency, shading, tell
from streamcp.views.timeline import Timeline

MOST_STREAMS = 12
_MOST_STACKED = 30
_SUFFIXES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
_MOST_SENTENCES = 11
_FEW_SAMPLES = 20  # too few for a spectrum, as in change.js
_WIDTH, _TALL, _LOW = 12, 1.6, 0.8  # inches


class _Row(NamedTuple):
    label: str
    lane: Lane
    stretches: Sequence[Stretch]


def check_plot_path(path: str | PathLike[str]) -> None:
    """Refuse a kind of picture that can't be drawn, before any time is spent on the data."""
    if Path(path).suffix.lower() not in _SUFFIXES:
        raise UsageError(f"a plot's name must end in one of {', '.join(_SUFFIXES)}, not {path}")


def write_plot(path: str | PathLike[str], run: Run) -> list[str]:
    """Draw each stream with its changes, their sentences and the spectra between them.

    Returns notes for the user on what was left out.
    """
    check_plot_path(path)
    lanes = lay_out(run.sketches)
    stories = tell(lanes, run.records)
    # A column that is empty throughout is a dead sensor too.
    empty_first = sorted(lanes, key=lambda lane: lane.sketch.missing < lane.sketch.samples)
    urgent = by_urgency(empty_first, stories)
    dead = [lane for lane in urgent if lane.silent_from is not None][: MOST_STREAMS // 2]
    chosen = [*dict.fromkeys([*dead, *urgent])][:MOST_STREAMS]
    notes = []
    if len(chosen) < len(lanes):
        notes.append(
            f"The plot shows the {len(chosen)} streams that most need attention, of "
            f"{len(lanes):,}. Choose others with --column, or see all with --report."
        )
    several_files = len({sketch.source for sketch in run.sketches}) > 1
    rows = [
        _Row(_label(lane.sketch, several_files), lane, _stretches(lane.sketch))
        for lane in lanes
        if lane in chosen
    ]
    failed = [f"Could not read {_short(failure)}" for failure in run.failures[:3]]
    title = "\n".join([" ".join([_short(run.title), *notes]), *failed])
    with mpl.rc_context(panels.STYLE):
        figure = Figure()
        calm = "No changes." if run.records is None else "In no incident."
        _draw(figure, rows, title, stories, run.zone or "UTC", calm)
        _save(figure, path)
    return notes


def plot_segments(
    values: Floats,
    changes: Sequence[Change],
    segments: Sequence[tuple[int, int, Regime | None]],
    times: Times | None = None,
    rate: float | None = None,
    title: str | None = None,
    path: str | PathLike[str] | None = None,
    axes: Axes | None = None,
) -> Figure:
    """Draw a series, its changes with their intervals, and each segment's spectrum."""
    from matplotlib import pyplot

    if path is not None:
        check_plot_path(path)
    sketch = Sketch(title or "")
    sketch.add(Block(sketch.name, values, times, rate), changes)
    [lane] = lay_out([sketch])
    if axes is not None:
        panels.draw_series(axes, lane, segments)
        if title:
            axes.set_title(_short(title), pad=14, parse_math=False)
        theirs = axes.figure.figure
        if path is not None:
            _save(theirs, path)
        return theirs
    with mpl.rc_context(panels.STYLE):
        figure = pyplot.figure()
        _draw(figure, [_Row(_short(sketch.name), lane, segments)])
        if path is not None:
            _save(figure, path)
    if path is not None or "inline" in mpl.get_backend():
        # A notebook shows both the returned figure and every open one, and a loop that saves
        # pictures shouldn't pile figures up.
        pyplot.close(figure)
    return figure


def plot_streams(
    streams: Sequence[Block],
    changes: Sequence[Change],
    incidents: Sequence[Incident],
    axes: Axes | None = None,
) -> Axes:
    """Draw streams one above another with their changes, and a band for each incident."""
    involved = {name for record in incidents for name in record.streams}
    shown = sorted(streams, key=lambda block: block.stream not in involved)[:_MOST_STACKED]
    sketches = []
    for block in streams:
        if any(block is other for other in shown):
            sketches.append(Sketch(block.stream))
            own = [c for c in changes if getattr(c, "stream", block.stream) == block.stream]
            sketches[-1].add(block, sorted(own, key=lambda change: change.index))
    if axes is None:
        from matplotlib import pyplot

        with mpl.rc_context(panels.STYLE):
            size = (_WIDTH, max(3, 1 + 0.4 * len(sketches)))
            axes = pyplot.subplots(figsize=size, layout="constrained")[1]
    timeline = Timeline(sketches[0])
    if len(streams) == 1:
        panels.draw_series(axes, lay_out(sketches)[0], _stretches(sketches[0]))
    else:
        panels.draw_stack(axes, sketches, [_short(sketch.name) for sketch in sketches])
    if len(shown) < len(streams):
        axes.set_ylabel(f"{len(shown)} of {len(streams):,} streams")
    panels.draw_incidents(axes, incidents, timeline)
    return axes


def _draw(
    figure: Figure,
    rows: Sequence[_Row],
    title: str = "",
    stories: Sequence[Story] = (),
    zone: str = "UTC",
    calm: str = "No changes.",
) -> None:
    figure.set_layout_engine("constrained", h_pad=0.09, w_pad=0.1)
    if title:
        figure.suptitle(title, x=0.01, ha="left", fontsize=11, color=panels.MUTED)
    if not rows:
        figure.set_size_inches(_WIDTH, 1)
        figure.text(0.5, 0.4, "No streams.", ha="center")
        return
    captions = [_caption(row.lane, stories, calm) for row in rows]
    shaded = shading(stories)
    spectra = [any(regime and regime.std for _, _, regime in row.stretches) for row in rows]
    heights = [_TALL if wanted else _LOW for wanted in spectra]
    figure.set_size_inches(_WIDTH, sum(heights) + sum(map(_text_height, captions)) + 0.3)
    grid = figure.add_gridspec(len(rows), 2, width_ratios=[3, 1], height_ratios=heights)
    for row, (label, lane, stretches) in enumerate(rows):
        axes = figure.add_subplot(grid[row, 0] if any(spectra) else grid[row, :])
        axes.set_title(label, loc="left", fontweight="bold", pad=14)
        panels.draw_series(axes, lane, stretches, zone)
        panels.draw_bands(axes, [band for band, _ in shaded.get(lane, ())])
        caption, under_axis = "\n".join(captions[row]), ("axes fraction", axes.xaxis.label)
        axes.annotate(caption, (0, 0), (0, -3), under_axis, "offset points", va="top")
        if spectra[row]:
            panels.draw_spectra(figure.add_subplot(grid[row, 1]), stretches, lane.timeline.rate)


def _text_height(caption: Sequence[str]) -> float:
    """The inches that a row's title, axis and caption take."""
    return 1 + 0.16 * len(caption)


def _save(figure: Figure, path: str | PathLike[str]) -> None:
    with warnings.catch_warnings():
        # A name in a script that the font lacks is drawn as boxes, which says as much.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(path, dpi=130)


def _stretches(sketch: Sketch) -> list[Stretch]:
    """The stretches between changes. The next change has seen more of each than the last had."""
    if sketch.segments:
        return sketch.segments
    changes = [change for change in sketch.changes if "spike" not in change.kinds]
    seen = changes[-1].detected_index + 1 - changes[-1].index if changes else 0
    last = changes[-1].after if seen >= _FEW_SAMPLES and _has_spectra(changes[-1]) else None
    regimes = [*(change.before if _has_spectra(change) else None for change in changes), last]
    edges = np.array([0, *(change.index for change in changes), sketch.samples]).tolist()
    return list(zip(edges, edges[1:], regimes, strict=False))


def _has_spectra(change: Change) -> bool:
    """What is usual at a time of day has none, and a flat one would say that it is white noise."""
    return "rhythm" not in change.kinds or bool(len(change.before.ar))


def _caption(lane: Lane, stories: Sequence[Story], calm: str) -> list[str]:
    sketch = lane.sketch
    sentences = [f"{n}. {change.summary}" for n, change in enumerate(sketch.changes, 1)]
    sentences += [
        f"{story.title[:1].upper()}{story.title[1:]}. {story.summary}"
        for story in stories
        if story.title and lane in story.lanes
    ]
    if len(sentences) > _MOST_SENTENCES + 1:
        sentences[_MOST_SENTENCES:] = [f"... and {len(sentences) - _MOST_SENTENCES:,} more."]
    if lane.silent_from is not None:
        sentences.append("It fell silent, and sent no more samples.")
    sentences = [*(sentences or [calm if sketch.tested else "Too short to test."]), *sketch.notes]
    return [line for text in sentences for line in textwrap.wrap(text, 125, max_lines=2)]


def _label(sketch: Sketch, with_source: bool) -> str:
    repeats = not sketch.source or sketch.source in sketch.name
    return _short(
        f"{sketch.name} ({sketch.source})" if with_source and not repeats else sketch.name
    )


def _short(text: str) -> str:
    line = "".join(letter if letter.isprintable() else " " for letter in text)
    return line if len(line) <= 80 else f"{line[:38]} ... {line[-38:]}"
