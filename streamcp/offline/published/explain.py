"""Says what changed at each place that a published method found, and how sure the place is."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from streamcp.change import Change, Effect, Regime
from streamcp.describe.findings import effect_between, regime_of
from streamcp.describe.sentences import summarise
from streamcp.engine.api import CLEAR, Side
from streamcp.offline.published import model
from streamcp.offline.published.model import Fit, log_chi2_tail
from streamcp.offline.published.search import Verdict
from streamcp.offline.recording import Recording
from streamcp.offline.series import Series
from streamcp.settings import DEFAULT_MIN_EFFECT

# The interval holds the places whose deviance is within this of the best. Either side of the true
# place the log-likelihood wanders down, and the most it ever gains is exponentially distributed.
_DEVIANCE_95 = -2 * math.log(1 - math.sqrt(0.95))
_REACH = 2000  # how far from a place its interval is sought


def model_of(recording: Recording, start: int, stop: int) -> Regime | None:
    """The model of the caller's samples start to stop, less wild ones, if any is usable."""
    series, tame = recording.series, recording.tame
    first, last = np.searchsorted(recording.indices, [start, stop]).tolist()
    if first == last:
        return None
    low, high = np.searchsorted(tame.indices, series.indices[[first, last - 1]] + [0, 1]).tolist()
    if low < high:
        series, first, last = tame, low, high
    return _regime(recording, series, model.fit(series, first, last, recording.settings.max_order))


def _regime(recording: Recording, series: Series, fit: Fit) -> Regime:
    return regime_of(_side(series, fit), recording.usable_rate)


def describe(recording: Recording, verdicts: Sequence[Verdict]) -> list[Change]:
    """A change for each accepted candidate, from models of the whole segments on either side."""
    series, indices, last = recording.series, recording.indices, len(recording.values) - 1
    edges = [0, *(verdict.place for verdict in verdicts), len(series)]
    fits = [model.fit(series, *span, recording.settings.max_order) for span in pairwise(edges)]
    changes = []
    for number, (verdict, sides) in enumerate(zip(verdicts, pairwise(fits), strict=True)):
        low, high, log_p = _locate(series, edges[number : number + 3], *sides)
        log_p = log_p if verdict.log_adjusted_p is None else verdict.log_adjusted_p
        effect = effect_between(*(_side(series, fit) for fit in sides))
        kinds = _kinds(*sides, effect)
        before, after = (_regime(recording, series, fit) for fit in sides)
        index = int(indices[verdict.place])
        changes.append(
            Change(
                index=index,
                # A change just before `low` may have come among the missing samples there.
                interval=(int(min(indices[low - 1] + 1, indices[low])), int(indices[high])),
                detected_index=last,
                time=recording.time_at(index),
                detected_time=recording.time_at(last),
                kinds=kinds,
                effect=effect,
                log10_p=log_p / math.log(10),
                before=before,
                after=after,
                summary=summarise(kinds, effect, before, after),
            )
        )
    return changes


def _side(series: Series, fit: Fit) -> Side:
    unit = series.unit
    return Side(fit.mean * unit, fit.std * unit, math.sqrt(fit.noise) * unit, fit.ar)


def _locate(series: Series, edges: list[int], before: Fit, after: Fit) -> tuple[int, int, float]:
    """The middle edge's interval, and a log p-value that allows for trying every place."""
    start, place, stop = edges
    orders = len(before.ar), len(after.ar)
    order = max(orders)
    start += min(order, (place - start) // 2)  # these rows' lags are of the regime before
    room = 2 * (order + 2)
    places = range(
        min(place, max(start + room, place - _REACH)),
        max(place, min(stop - room, place + _REACH)) + 1,
    )
    deviances = model.split_deviance(series, (start, stop), places, orders)
    likely = places.start + np.flatnonzero(deviances <= deviances.min() + _DEVIANCE_95)
    pooled = model.deviance(model.sums(series, start, stop, order, before.mean), series.floor)
    log_p = log_chi2_tail(float(pooled - deviances.min()), order + 2) + math.log(len(series))
    return min(int(likely[0]), place), max(int(likely[-1]), place), min(log_p, 0.0)


def _kinds(before: Fit, after: Fit, effect: Effect) -> tuple[str, ...]:
    """The kind with the most evidence, then any other that is both clear and large enough."""
    sides, rows = (before, after), before.length + after.length
    noise = sum(side.length * side.noise for side in sides) / rows
    level = (after.mean - before.mean) ** 2 / sum(map(_variance_of_mean, sides))
    variance = sum(side.length * math.log(noise / side.noise) for side in sides)
    # Whittle's approximation of the likelihood ratio. A constant has no spectrum to compare.
    shape = before.length * after.length / rows * effect["spectrum"] ** 2 / 2
    shape *= bool(before.std and after.std)
    log_p = {
        "level": log_chi2_tail(level, 1),
        "variance": log_chi2_tail(variance, 1),
        "spectrum": log_chi2_tail(shape, max(len(before.ar), len(after.ar), 1)),
    }
    size = {kind: abs(effect[kind]) for kind in log_p}
    size["variance"] = max(size["variance"], 1 / size["variance"])
    strongest, *others = sorted(log_p, key=log_p.__getitem__)
    return strongest, *(k for k in others if -log_p[k] > CLEAR and size[k] >= DEFAULT_MIN_EFFECT[k])


def _variance_of_mean(fit: Fit) -> float:
    # Least squares overstates a drifting signal's pull to its mean by about 5 / n.
    pull = max(1 - sum(fit.ar) - 5 / fit.length * bool(fit.ar), 1 / fit.length)
    return fit.noise / (fit.length * pull**2)
