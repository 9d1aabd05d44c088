"""What `segment` returns."""

from dataclasses import dataclass, field
from functools import cached_property
from html import escape
from itertools import pairwise
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from streamcp.block import Floats, Times
from streamcp.change import Change, Regime, Time
from streamcp.offline.frames import Table, as_pandas, frame
from streamcp.offline.published.explain import model_of
from streamcp.offline.recording import Recording
from streamcp.views.notebook import changes_table

if TYPE_CHECKING:
    import pandas
    import polars
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, slots=True)
class Segment:
    """The stretch between two changes: `values[start:stop]`.

    Attributes:
        start_time: The time that came with its first sample.
        end_time: The time that came with its last sample.
        model: How it behaves, wild values aside; None if all its samples are missing.
    """

    start: int
    stop: int
    start_time: Time
    end_time: Time
    model: Regime | None


@dataclass(frozen=True, slots=True)
class Candidate:
    """A place that a method considered.

    Attributes:
        statistic: The test's likelihood ratio for MCP2, the scan for LRSM, the CUSUM for WBS.
        p_value: Before adjustment, where the method has one.
        adjusted_p_value: After adjustment for the number of candidates.
        accepted: Whether it is among the changes.
    """

    index: int
    statistic: float | None
    p_value: float | None
    adjusted_p_value: float | None
    accepted: bool


@dataclass(frozen=True, eq=False, repr=False)
class Segmentation:
    """A recording's changes, and the segments between them.

    Attributes:
        method: The method's name.
        options: Its options as they were in force, such as the window it chose.
        changes: The changes, in order.
        candidates: Every place considered, in order.
        scan: The scan statistic for a change at each index, NaN where there is none. None for a
            method without a scan.
        state: "too short" if there were too few samples to test anything.
        notes: Advice on the recording, in sentences.
    """

    method: str
    options: dict[str, Any]
    changes: list[Change] = field(default_factory=list)
    candidates: list[Candidate] = field(default_factory=list)
    scan: Floats | None = None
    state: Literal["steady", "too short"] = "steady"
    notes: tuple[str, ...] = ()
    _recording: Recording = field(kw_only=True)

    @property
    def values(self) -> Floats:
        """The samples, with NaN for a missing one."""
        return self._recording.values

    @property
    def times(self) -> Times | None:
        """Their times, if any were given: `datetime64` in UTC, or seconds."""
        return self._recording.times

    @property
    def rate(self) -> float | None:
        """Samples a second, if known."""
        return self._recording.rate

    @property
    def samples(self) -> int:
        """How many samples were given, missing ones too."""
        return len(self.values)

    @property
    def missing(self) -> int:
        return int(np.isnan(self.values).sum())

    @cached_property
    def segments(self) -> list[Segment]:
        """The stretches between the changes, which together cover every sample."""
        edges = [0, *(change.index for change in self.changes), self.samples]
        time_at = self._recording.time_at
        return [
            Segment(a, b, time_at(a), time_at(b - 1), model_of(self._recording, a, b))
            for a, b in pairwise(edges if self.samples else ())
        ]

    def to_polars(self, table: Table = "changes") -> "polars.DataFrame":
        """The changes, the segments or the candidates, one to a row."""
        return frame(self, table, self._recording.time_kind)

    def to_pandas(self, table: Table = "changes") -> "pandas.DataFrame":
        """The changes, the segments or the candidates, one to a row."""
        return as_pandas(self.to_polars(table))

    def plot(
        self,
        path: str | PathLike[str] | None = None,
        title: str | None = None,
        *,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Draw the series, the changes with their intervals, and each segment's spectrum.

        Given `ax`, draw the series and its changes there.
        """
        from streamcp.views.plot import plot_segments

        segments = [(segment.start, segment.stop, segment.model) for segment in self.segments]
        return plot_segments(
            self.values, self.changes, segments, self.times, self.rate, title, path, ax
        )

    def __repr__(self) -> str:
        indices = [str(change.index) for change in self.changes]
        shown = [*indices[:10], "..."] if len(indices) > 10 else indices
        return f"<Segmentation: {self._headline()}{', at ' * bool(shown)}{', '.join(shown)}>"

    def _repr_html_(self) -> str:
        lines = "".join(f"<p>{escape(line)}</p>" for line in (self._headline(), *self.notes))
        return lines + (changes_table(self.changes) if self.changes else "")

    def _headline(self) -> str:
        if self.state == "too short":
            return f"too few usable samples for {self.method} ({self.samples - self.missing:,})"
        count = len(self.changes)
        return (
            f"{self.method} found {count:,} change{'s' * (count != 1)} in {self.samples:,} samples"
        )
