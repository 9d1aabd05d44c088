"""Find the changes in a finished recording."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from streamcp.change import Change
from streamcp.detector import Detector
from streamcp.engine.api import WARM_UP
from streamcp.grouping.table import index_times
from streamcp.offline.methods import split_options
from streamcp.offline.published import explain, lrsm, mcp2
from streamcp.offline.published.search import Search, TooShortError, Verdict
from streamcp.offline.recording import Recording
from streamcp.offline.result import Candidate, Segmentation
from streamcp.offline.shared import segment_frame
from streamcp.settings import Settings


def segment(
    values: Any,
    method: str = "auto",
    *,
    times: Any = None,
    rate: float | None = None,
    window: int | None = None,
    alpha: float | None = None,
    **options: Any,
) -> Segmentation:
    """Divide a whole recording into segments that each behave in one way.

    Args:
        values: An array, list or series. NaN, None and infinities are missing samples. Of a pandas
            or polars frame, each column is segmented, and the changes that they share are joined.
        method: "auto" is the most accurate. "mcp2-bh", "mcp2-wright", "lrsm" and "wbs" are the
            published methods.
        times: One for each value: dates, or numbers of seconds. By default a pandas index of times,
            or a frame's column of them.
        rate: Samples a second. By default it is measured from the times.
        window: The scan radius h. By default it follows the recording's length.
        alpha: The significance level after adjustment, for "auto" and MCP2.
        options: For "auto", any setting of `Detector`. The others take `max_order`, `every` and
            `fill`; MCP2 takes `scan_order`, `order`, `order_exponent` and `mean_shift`; LRSM takes
            `scan_order`; WBS takes `intervals`, `scales` and `seed`.

    >>> noise = np.random.default_rng(1).normal(size=2000)
    >>> noise[1000:] *= 3
    >>> result = segment(noise, "lrsm")
    >>> [round(change.index, -2) for change in result.changes]
    [1000]
    >>> [round(part.model.std) for part in result.segments]
    [1, 3]
    """
    own, given = split_options(method, {"rate": rate, "window": window, "alpha": alpha, **options})
    settings = Settings.of(given)
    if hasattr(values, "columns"):
        return segment_frame(values, times, partial(segment, method=method, **given, **own))
    if times is None and (index := index_times(values)) is not None:
        times = index if index.is_monotonic_increasing else None  # a series keeps its order
    recording = Recording(values, times, settings)
    result = partial(
        Segmentation,
        method=method,
        options=given | own,
        notes=_advice(recording, settings),
        _recording=recording,
    )
    try:
        if method == "auto":
            changes = _auto(recording, own.get("alpha"))
            candidates = [Candidate(c.index, None, 10**c.log10_p, None, True) for c in changes]
            return result(changes=changes, candidates=candidates)
        search = _search_of(method, settings)(recording.series, **own)
    except TooShortError as error:
        needed = f": {method} needs {error.needed:,}" if error.needed else ""
        note = f"There are too few usable samples to test anything{needed}."
        return result(state="too short", notes=(note,))

    verdicts = _one_for_each_index(recording, search.verdicts)
    return result(
        options=given | own | search.options,
        changes=explain.describe(recording, [verdict for verdict in verdicts if verdict.accepted]),
        candidates=[_candidate(recording, verdict) for verdict in verdicts],
        scan=None if search.scan is None else recording.by_index(search.scan),
    )


def _auto(recording: Recording, alpha: float | None) -> list[Change]:
    from streamcp.offline.hindsight.auto import find_changes

    usable = ~np.isnan(recording.paced)
    if np.count_nonzero(usable) < WARM_UP:
        detector = Detector(max_order=recording.settings.max_order)
        found = detector.update_many(recording.paced[usable]) + detector.flush()
        if not found and detector.state == "too short":
            raise TooShortError(None)
    return find_changes(recording, alpha)


def _search_of(method: str, settings: Settings) -> Callable[..., Search]:
    if method == "wbs":
        from streamcp.offline.published import wbs  # its part of scipy is slow to import

        return wbs.search
    searches: dict[str, Callable[..., Search]] = {
        "mcp2-bh": partial(mcp2.search, mcp2.benjamini_hochberg),
        "mcp2-wright": partial(mcp2.search, mcp2.wright),
        "lrsm": lrsm.search,
    }
    return partial(searches[method], window=settings.window, max_order=settings.max_order)


def _advice(recording: Recording, settings: Settings) -> tuple[str, ...]:
    """What `Detector` has to say of the times and the budget, judging by the recording's start."""
    if settings.every or (recording.seconds is None and settings.false_alarm_every is None):
        return ()
    detector = Detector(**settings.to_dict())
    seconds = None if recording.seconds is None else recording.seconds[:WARM_UP]
    detector.update_many(recording.values[:WARM_UP], seconds)
    return detector.status.notes


def _one_for_each_index(recording: Recording, verdicts: list[Verdict]) -> list[Verdict]:
    """A held sample fills many slots of a grid, but it can begin only one regime."""
    kept, latest = [], 0
    for verdict in verdicts:
        index = recording.indices[verdict.place]
        kept.append(verdict._replace(accepted=bool(verdict.accepted and index > latest)))
        latest = index if verdict.accepted else latest
    return kept


def _candidate(recording: Recording, verdict: Verdict) -> Candidate:
    raw, adjusted = (
        None if log_p is None else math.exp(log_p)
        for log_p in (verdict.log_p, verdict.log_adjusted_p)
    )
    index = int(recording.indices[verdict.place])
    return Candidate(index, verdict.statistic, raw, adjusted, verdict.accepted)
