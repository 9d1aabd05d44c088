"""A recording in the form that the published methods work on."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from streamcp.block import Floats

Indices = NDArray[np.intp]

# Restarting the lags after a gap loses a few rows, so only so many gaps can have a restart.
_SAMPLES_PER_RESTART = 32
_LARGEST = 1e100  # in typical steps: sums of squares stay finite
_LEAST_FLOOR = 1e-12


@dataclass(frozen=True, slots=True)
class Series:
    """The usable samples, closed up and rescaled. A "place" counts these samples only.

    Attributes:
        values: The samples divided by `unit`.
        indices: Where each was among all the samples.
        run: How many samples precede each since the lags last restarted.
        unit: A typical step between samples, in the signal's own units.
        floor: The variance of the sensor's rounding, which keeps a constant stretch's likelihood
            finite.
    """

    values: Floats
    indices: Indices
    run: Indices
    unit: float
    floor: float

    def __len__(self) -> int:
        return len(self.values)

    @classmethod
    def of(cls, samples: Floats, skipped: Floats | None = None) -> Self:
        """`skipped` is how many samples the times show to be absent before each one."""
        indices = np.flatnonzero(np.isfinite(samples))
        values = samples[indices]
        steps = np.abs(np.diff(values / 2))
        moves = steps[steps > 0]
        sizes = moves if len(moves) else [np.abs(values).max(initial=0) or 1]
        unit = float(np.quantile(sizes, 0.5, method="lower"))
        with np.errstate(over="ignore"):
            values = np.clip(values / unit, -_LARGEST, _LARGEST)
        gaps = np.diff(indices if skipped is None else indices + np.cumsum(skipped)[indices]) - 1
        return cls(values, indices, _runs(gaps)[: len(values)], unit, _floor(values))


def _floor(values: Floats) -> float:
    squares = np.diff(values) ** 2
    if not squares.any():
        return _LEAST_FLOOR
    # The smallest step is the resolution, unless the signal hardly ever moves: then its few
    # steps are events, not rounding.
    return max(min(squares[squares > 0].min() / 12, float(squares.mean())), _LEAST_FLOOR)


def _runs(gaps: NDArray[np.number]) -> Indices:
    """Restart after every gap, or only after the longest ones where gaps are common."""
    spare = len(gaps) - 1 - len(gaps) // _SAMPLES_PER_RESTART
    closed = np.partition(gaps, spare)[spare] if len(gaps) else 0
    places = np.arange(len(gaps) + 1)
    return places - np.maximum.accumulate(np.where(np.r_[True, gaps > closed], places, 0))
