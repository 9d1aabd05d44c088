"""A stream's past between two times, ready to be drawn: a gap is a point with no value."""

import math
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamcp.block import Floats
from streamcp.service.pipeline.past.recording import Recording
from streamcp.service.pipeline.tape import as_seconds
from streamcp.service.storage.archive import TIERS, Buckets, Clip, coarser
from streamcp.service.storage.store import Store

_GAP = 5  # usual steps
_ALWAYS = 9.2e9  # seconds either side of 1970


def series(
    store: Store,
    recording: Recording,
    stream: str,
    span: tuple[float | None, float | None],
    points: int,
    *,
    holds: bool,
) -> dict[str, Any] | None:
    """None if nothing is known of it. A stream that `holds` its value has no gap in a pause."""
    start, stop = -_ALWAYS if span[0] is None else span[0], _ALWAYS if span[1] is None else span[1]
    with store.held():
        clips, fresh = recording.unstored(stream)
        minutes = np.concatenate([np.empty((0, 5)), *fresh])
        reach = {width: store.archive.reach(stream, width) for width in TIERS}
        if not clips and not any(reach.values()):
            return None
        clips += store.archive.clips(stream, int(start * 1e9) - 1000, int(stop * 1e9) + 1000)
        width = _tier(reach, minutes, start, stop, points)
        stored = store.archive.buckets(stream, width, start, stop)
    minutes = coarser(minutes, width)
    minutes = minutes[(minutes[:, 0] > start - width) & (minutes[:, 0] <= stop)]
    return {
        "stream": stream,
        "samples": _samples(clips, start, stop, points, holds),
        "envelope": _envelope(np.concatenate([stored, minutes]), width, points, holds),
    }


def _tier(
    reach: dict[int, list[float]], minutes: Buckets, start: float, stop: float, points: int
) -> int:
    """The finest that isn't needlessly fine, and that still has the start."""
    firsts = {width: min(ends, default=math.inf) for width, ends in reach.items()}
    known = [*minutes[:, 0].tolist(), *(end for ends in reach.values() for end in ends)]
    length = min(stop, max(known, default=0)) - max(start, min(known, default=0))
    for fine, coarse in pairwise(TIERS):
        pruned = firsts[fine] > start and any(
            firsts[wider] + wider <= firsts[fine] and firsts[wider] < math.inf for wider in TIERS
        )
        if not pruned and length < coarse * points:
            return fine
    return max(TIERS)


def _samples(clips: list[Clip], start: float, stop: float, points: int, holds: bool) -> Any:
    clips = [Clip(0, np.empty(0, np.int64), np.empty(0)), *clips]
    numbers = np.concatenate([clip.first + np.arange(len(clip.values)) for clip in clips])
    times = as_seconds(np.concatenate([clip.times for clip in clips]))
    values = np.concatenate([clip.values for clip in clips])
    order = np.lexsort((numbers, times))
    order = order[(times[order] >= start) & (times[order] <= stop)]
    repeated = (np.diff(numbers[order]) == 0) & (np.diff(times[order]) == 0)
    order = np.delete(order, np.flatnonzero(repeated))
    numbers, times, values = numbers[order], times[order], values[order]
    # A late sample is out of place, but leaves no hole among the numbers.
    ranks = np.unique(numbers, return_inverse=True)[1]
    breaks = (np.diff(numbers) != np.diff(ranks)) | (_is_gap(times, 0) & (not holds))
    if thinned := len(times) > points:
        kept = _extremes(values, points)
        stretches = np.cumsum(np.r_[0, breaks])[kept]
        times, values, breaks = times[kept], values[kept], np.diff(stretches) > 0
    return _with_gaps(breaks, times, {"value": values}) | {"thinned": thinned}


def _extremes(values: Floats, points: int) -> NDArray[np.int64]:
    """The places of the lowest and highest in each of some equal runs, so no peak is lost."""
    length = math.ceil(len(values) / max(points // 2, 1))
    runs = np.pad(values, (0, -len(values) % length), "edge").reshape(-1, length)
    lows = np.where(np.isnan(runs), np.inf, runs).argmin(axis=1)
    highs = np.where(np.isnan(runs), -np.inf, runs).argmax(axis=1)
    starts = np.arange(0, len(values), length)
    return np.unique(np.r_[starts + lows, starts + highs])


def _envelope(buckets: Buckets, width: int, points: int, holds: bool) -> Any:
    if len(buckets := coarser(buckets, width)) > points:
        width *= math.ceil(np.ptp(buckets[:, 0]) / width / (points - 1))
        buckets = coarser(buckets, width)
    times, low, high, total, count = buckets.T
    columns = {"low": low, "mean": total / count, "high": high, "count": count}
    return {"width": width} | _with_gaps(_is_gap(times, width) & (not holds), times, columns)


def _is_gap(times: Floats, width: float) -> NDArray[np.bool_]:
    """For each step, whether it is far longer than usual, or skips a bucket where none do."""
    steps = np.diff(times)
    usual = np.quantile(steps[steps > 0], 0.5, method="lower") if steps.any() else math.inf
    dense = np.mean(steps == width) > 0.9 if width and len(steps) else False
    return np.asarray(steps > (width if dense else _GAP * usual))


def _with_gaps(breaks: Any, times: Floats, columns: dict[str, Floats]) -> dict[str, Any]:
    after = np.flatnonzero(breaks) + 1
    gapped = {name: np.insert(column, after, np.nan) for name, column in columns.items()}
    return {"time": np.insert(times, after, (times[after - 1] + times[after]) / 2), **gapped}
