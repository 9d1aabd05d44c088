"""The one type that carries samples from a file or a message to a detector."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Times = NDArray[np.datetime64] | Floats


@dataclass(frozen=True, slots=True)
class Block:
    """Consecutive samples of one stream.

    Attributes:
        stream: The stream's name.
        values: The samples, with NaN for a missing one.
        times: One for each sample: `datetime64[ns]` in UTC, or relative seconds. NaT or NaN
            where a sample has none.
        rate: Samples a second, where the source states it.
        first_index: The sender's own count at the first sample. Indices that it skips are
            missing samples, and indices that it repeats are dropped.
        arrival: The times are those of arrival. They label events and drive `every`, but never
            set the rate or make a gap.
    """

    stream: str
    values: Floats
    times: Times | None = None
    rate: float | None = None
    first_index: int | None = None
    arrival: bool = False
