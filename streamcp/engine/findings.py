"""What the engine finds, in the form that the rest of streamcp describes."""

import math
from typing import Literal, NamedTuple

from streamcp.change import Severity

Cause = Literal[
    "test", "step", "course", "hold", "shape", "swing", "spikes", "spike",
    "departure", "return", "stopped routine", "resumed", "retimed", "routine", "rounding",
]  # fmt: skip


class Side(NamedTuple):
    """A fitted stretch, in the signal's own units."""

    mean: float
    std: float
    noise: float
    ar: tuple[float, ...]
    slope: float = 0.0  # for each usable sample; 0 unless it is clear
    rough: float = 0.0  # the mean distance between neighbours
    spikes: float = 0.0  # the share of samples set aside
    peak: float = math.nan  # of its spectrum, in cycles per sample, once effects are weighed


class Usual(NamedTuple):
    """A half hour's value beside what the calendar expected of it."""

    value: float
    expected: float
    slot: int  # counted from 1970, by the local clock
    of_level: bool


class Moment(NamedTuple):
    """Where the stream stood when a change was confirmed."""

    index: int = 0  # type: ignore[assignment]
    time: float = math.nan
    usable_rate: float = 0.0  # usable samples a second, and all samples a second; 0 if unknown
    rate: float = 0.0


class Finding(NamedTuple):
    """A change that passed the test, in the caller's indices and times."""

    position: int  # in usable samples since the stream began
    index: int  # type: ignore[assignment]
    interval: tuple[int, int]
    time: float
    evidence: float
    parts: list[float]  # the evidence for a change of level, variance and spectrum
    before: Side
    after: Side
    rows: int  # that `after` describes
    cause: Cause = "test"
    lead: str = ""  # the kind that the eye sees first, where the evidence doesn't say
    period: int = 0  # of the routine
    strokes: tuple[float, ...] = ()  # their length and on-share before, then after
    usual: Usual | None = None
    two_valued: bool = False
    counted: bool = False  # the samples are what a counter added
    stride: float = 1.0  # sampling steps for each usable sample
    value: float = math.nan
    regime: int = 0
    returned: bool = False
    severity: Severity = "warning"
    effect: tuple[float, ...] = (math.nan,) * 4  # of each part; then of a trend, if there is one
    kinds: tuple[str, ...] = ()  # those that are wanted, the plainest first
    seen: Moment = Moment()
