"""Where a stream's samples and changes fall along a chart's horizontal axis."""

from datetime import UTC, datetime
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamcp.block import Floats
from streamcp.change import Change, Time
from streamcp.views.envelope import Envelope
from streamcp.views.gaps import Gaps, are_gaps
from streamcp.views.sketch import Sketch

Unit = Literal["date", "seconds", "sample"]


class Timeline:
    """Dates or seconds where the stream has them in order, and otherwise sample numbers.

    Attributes:
        unit: What a position counts. A date is seconds since 1970.
        rate: Samples a second, as stated or else from the times.
        timed: Positions are the samples' own times.
        span: The positions of the first and the last sample.
        step: The usual distance from one sample to the next.
    """

    def __init__(self, sketch: Sketch) -> None:
        self._sketch = sketch
        self._indices, self._times = _known_times(sketch)
        self.timed = _makes_an_axis(self._indices, self._times, sketch.held)
        self.rate = sketch.rate or _usual_rate(sketch.outline)
        self.unit: Unit = "sample"
        if self.timed:
            self.unit = "date" if sketch.dated else "seconds"
        elif self.rate and len(self._times) < 2:
            self.unit = "seconds"
        first, last = self.at([0, max(0, sketch.samples - 1)]).tolist()
        self.span: tuple[float, float] = first, last
        self.step = 1 / self.rate if self.rate and self.unit != "sample" else 1.0

    def at(self, indices: ArrayLike) -> Floats:
        """The positions of samples, interpolated between those whose times were kept."""
        places = np.asarray(indices, dtype=np.float64)
        if self.timed:
            return np.asarray(np.interp(places, self._indices, self._times))
        return places / self.rate if self.rate and self.unit == "seconds" else places

    def mark(self, change: Change) -> Floats:
        """The positions of the start of a change's interval, the change, and the interval's end."""
        if not self._sketch.own_rows:
            return np.full(3, self.place(change.index, change.time))
        return self.at([change.interval[0], change.index, change.interval[1]])

    def place(self, row: int, time: Time) -> float:
        """The position of a group's row."""
        return _seconds(time) if self.timed and time is not None else float(self.at(row))

    def gaps(self) -> Floats:
        """The start and end of each gap. A value that is held has none."""
        indices = self._sketch.gaps.indices[~self._sketch.gaps.are_roundings()]
        indices = indices[: 0 if self._sketch.held else None]
        return self.at(indices if self.timed else indices[np.diff(indices)[:, 0] > 1])

    def line(self, envelope: Envelope) -> tuple[Floats, Floats, Floats]:
        """An envelope's positions, lows and highs, with NaN where the line should break.

        It steps over missing samples that are the rule, or a sparse column would show nothing.
        """
        present = np.isfinite(envelope.low)
        x = self.at(envelope.indices[present])
        extremes = np.array([envelope.low[present], envelope.high[present]])
        if not self._sketch.held:
            gaps = 1 + np.flatnonzero(self._breaks(x, np.flatnonzero(present)))
            x, extremes = np.insert(x, gaps, x[gaps - 1]), np.insert(extremes, gaps, np.nan, axis=1)
        return x, extremes[0], extremes[1]

    def _breaks(self, x: Floats, buckets: NDArray[np.intp]) -> NDArray[np.bool_]:
        steps = np.diff(x)
        breaks = are_gaps(steps)
        if breaks.any():
            # A step of twice the usual may be a rounded clock's, which only the gaps can tell.
            brief = steps < 2.1 * np.quantile(steps[steps > 0], 0.25, method="lower")
            holds_gap = np.diff(np.searchsorted(self.gaps()[:, 0], x)) > 0
            breaks &= ~brief | holds_gap | (np.diff(buckets) > 1)
        return breaks


def _known_times(sketch: Sketch) -> tuple[Floats, Floats]:
    """Every sample whose time was kept, in order, but for stray times out of order."""
    parts: list[Envelope | Gaps] = [sketch.outline, *sketch.close_ups.values(), sketch.gaps]
    kept = [np.array([each.indices.ravel(), each.times.ravel()]) for each in parts]
    single = [(change.index, _seconds(change.time)) for change in sketch.changes if sketch.own_rows]
    indices, times = np.hstack(
        [*kept, np.array([*single, (sketch.samples - 1, sketch.last_time)]).T]
    )
    places, first = np.unique(indices, return_index=True)
    moments = times[first]
    places, moments = places[np.isfinite(moments)], moments[np.isfinite(moments)]
    earlier, middle, later = moments[:-2], moments[1:-1], moments[2:]
    strays = 1 + np.flatnonzero((earlier <= later) & (middle > later))
    places, moments = np.delete(places, strays), np.delete(moments, strays)
    late = moments < np.maximum.accumulate(moments)
    if late.any() and late.mean() < 0.05 and not late[-1]:
        return places[~late], moments[~late]
    return places, moments


def _makes_an_axis(indices: Floats, times: Floats, held: bool) -> bool:
    """Not if the clock was reset or stood still, or if gaps would leave no room for the signal."""
    steps = np.diff(times)
    if not len(steps) or steps.min() < 0 or steps.max() == 0:
        return False
    return held or bool(steps[are_gaps(steps / np.diff(indices))].sum() < 0.9 * steps.sum())


def _seconds(time: Time) -> float:
    if isinstance(time, datetime):
        return time.replace(tzinfo=time.tzinfo or UTC).timestamp()
    return np.nan if time is None else time


def _usual_rate(outline: Envelope) -> float | None:
    steps = np.diff(outline.times)
    steps = steps[np.isfinite(steps)]
    usual = float(np.median(steps)) if len(steps) else 0
    return outline.width / usual if usual > 0 else None
