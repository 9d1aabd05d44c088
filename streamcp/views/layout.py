"""Which streams of a picture share a horizontal axis, and where each has no samples."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streamcp.block import Floats
from streamcp.views.sketch import Sketch
from streamcp.views.timeline import Timeline, Unit

_SILENT_STEPS = 20  # of a stream's own, after which its silence is no delay


@dataclass(eq=False, slots=True)
class Axis:
    unit: Unit
    start: float
    end: float


@dataclass(frozen=True, eq=False, slots=True)
class Lane:
    """A stream in its place in the picture."""

    sketch: Sketch
    timeline: Timeline
    axis: Axis

    @property
    def silent_from(self) -> float | None:
        """The position of the last sample, if the recording goes on well past it."""
        last, count = self.sketch.gaps.last, self.sketch.samples - self.sketch.missing
        if last is None or self.sketch.held or count < 2:
            return None
        first, at = self.timeline.at([0, last[0]]).tolist()
        # Without times, a shorter stream is not an earlier one.
        end = self.axis.end if self.timeline.timed else self.timeline.span[1]
        pauses = np.diff(self.timeline.gaps())[:, 0]
        patience: float = _SILENT_STEPS * (at - first) / count
        if len(pauses) > 2:  # It has come back from such silences before.
            patience = max(patience, 2 * float(np.median(pauses)))
        return float(at) if end - at > patience else None

    def gaps(self) -> Floats:
        """The start and end of each stretch without samples, the final silence among them."""
        silent = [] if self.silent_from is None else [[self.silent_from, self.axis.end]]
        return np.array([*self.timeline.gaps(), *silent]).reshape(-1, 2)


def lay_out(sketches: Sequence[Sketch]) -> list[Lane]:
    """A file's streams share an axis, and so do files that cover much the same dates."""
    timelines = [Timeline(sketch) for sketch in sketches]
    axes: dict[tuple[str | None, Unit], Axis] = {}
    for sketch, timeline in zip(sketches, timelines, strict=True):
        axis = axes.setdefault((sketch.source, timeline.unit), Axis(timeline.unit, *timeline.span))
        _widen(axis, *timeline.span)
    dated: list[Axis] = []
    for key, axis in axes.items():
        if axis.unit != "date":
            continue
        if shared := next((other for other in dated if _overlap(axis, other)), None):
            _widen(shared, axis.start, axis.end)
            axes[key] = shared
        else:
            dated.append(axis)
    return [
        Lane(sketch, timeline, axes[sketch.source, timeline.unit])
        for sketch, timeline in zip(sketches, timelines, strict=True)
    ]


def _widen(axis: Axis, start: float, end: float) -> None:
    axis.start, axis.end = min(axis.start, start), max(axis.end, end)


def _overlap(one: Axis, other: Axis) -> bool:
    together = max(one.end, other.end) - min(one.start, other.start)
    return min(one.end, other.end) - max(one.start, other.start) > together / 2
