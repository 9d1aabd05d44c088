"""What a change says is true of the samples, and regimes are known when they return."""

import re

import numpy as np
import pytest

from streamcp import Detector, segment
from tests.engine.signals import CALM, detect, detect_strictly, white
from tools.scorecard.signals import busy_states


def spoilt(seed):
    """A calm signal with one step, ramp, change of noise or stop."""
    rng = np.random.default_rng(seed)
    values = CALM[rng.choice(list(CALM))](3000, seed) * 10.0 ** rng.integers(-2, 4)
    size, since = np.ptp(values[:2000]) * rng.uniform(0.3, 3) * rng.choice([-1, 1]), values[2000:]
    since[:] = [
        since + size,
        since + size * (np.arange(1000) / rng.uniform(30, 400)).clip(0, 1),
        since[0] + (since - since[0]) * rng.choice([0.2, 4]),
        since[0],
    ][seed % 4]
    return values


def claims(change, values):
    """Whether each thing that the change says holds."""
    since = values[change.index : change.detected_index + 1]
    before, words = values[max(change.index - len(since), 0) : change.index], change.summary.lower()
    shift = change.after.mean - change.before.mean
    yield change.value == since[-1]
    if said := re.match(r"the level (rose|fell) from (\S+) to (\S+?)[,.]?( |$)", words):
        old, new = (float(number.replace(",", "")) for number in said.group(2, 3))
        yield (since.mean() > before.mean()) == (said[1] == "rose") == (new > old)
        yield abs(new - since.mean()) <= abs(shift) / 5
    if said := re.match(r"noise (rose|fell)", words):
        steps = [np.abs(np.diff(side)).mean() for side in (before, since)]
        yield (steps[1] > steps[0]) == (said[1] == "rose")
    if said := re.search(r"began to (rise|fall)", words):
        yield (np.polyfit(np.arange(len(since)), since, 1)[0] > 0) == (said[1] == "rise")
    if "stuck" in words:
        yield np.ptp(since[len(since) // 2 :]) == 0


def test_sentences_are_true_of_the_samples():
    signals = [spoilt(seed) for seed in range(240)]
    truths = [all(claims(change, values)) for values in signals for change in detect(values)]
    assert len(truths) > 200
    assert np.mean(truths) >= 0.94


def test_an_overheating_machine_is_not_told_as_noise():
    right = 0
    for seed in range(20):
        heat = 89 + 30 * ((np.arange(3000) - 2000) / 150).clip(0, 1)
        first = next(c for c in detect(heat + CALM["smooth"](3000, seed) / 2) if c.index > 1900)
        right += first.effect.get("trend", first.effect["level"]) > 0 and (
            first.kinds[0] in ("trend", "level")
        )
    assert right >= 16


def test_regimes_are_known_when_they_return():
    values, starts, picks = busy_states(200, np.random.default_rng(0))
    changes = detect(values)
    real = picks[np.searchsorted(starts, [change.detected_index for change in changes], "right")]
    said, true = (np.equal.outer(each, each) for each in ([c.regime for c in changes], real))
    assert said[true].mean() > 0.5
    assert true[said].mean() > 0.75


@pytest.mark.parametrize(("size", "severity"), [(2, "warning"), (30, "critical")])
def test_severity(size, severity):
    right = 0
    for seed in range(20):
        changes = detect_strictly(white(4000, seed) + np.repeat([0, size, 0], [3000, 400, 600]))
        told = [(change.severity, change.regime, change.returned) for change in changes]
        right += told == [(severity, 1, False), ("info", 0, True)]
    assert right >= 15


def test_nothing_is_critical_until_the_stream_has_shown_its_range():
    said = [detect(white(at + 50) + 30 * (np.arange(at + 50) >= at))[0] for at in (40, 400)]
    assert [change.severity for change in said] == ["warning", "critical"]


@pytest.mark.parametrize("slope", [0.05, 0.2, 0.5, 2])
def test_a_steady_ramp_is_told_at_its_start_and_not_again(slope):
    times = np.arange(4000.0)
    signals = (white(4000, seed) + slope * (times - 2000).clip(0) for seed in range(50))
    later = [c.summary for x in signals for c in detect(x, times) if c.index > 2050]
    assert len(later) <= 2, later  # the budget allows one


@pytest.mark.parametrize("lost", ["blank", "blank and timed", "left out", "every other"])
@pytest.mark.parametrize("hindsight", [False, True])
def test_a_trends_speed_allows_for_missing_samples(hindsight, lost):
    ratios = []
    for seed in range(10):
        times = np.arange(2600.0)
        values = white(2600, seed) / 50 + 0.05 * (times - 2000).clip(0)
        missing = times % 2 == 1 if lost == "every other" else white(2600, seed + 50) > 0.67
        values[missing] = np.nan
        if lost == "left out":
            values, times = values[~missing], times[~missing]
        times = None if lost == "blank" else times
        found = segment(values, times=times).changes if hindsight else detect(values, times)
        for change in [change for change in found if "began to rise" in change.summary]:
            said = float(re.search(r"by (\S+) a", change.summary)[1])
            assert said / (1 if times is None else 60) == pytest.approx(change.after.slope, 0.03)
            ratios.append(change.after.slope / 0.05)
    assert len(ratios) >= 3
    assert np.median(ratios) == pytest.approx(1, abs=0.08)


def test_a_counter_that_is_read_in_every_other_row_has_its_true_rate():
    totals = np.cumsum(np.random.default_rng(0).poisson(np.repeat([50, 100], 2000))) * 1.0
    totals[1::2] = np.nan
    [change] = Detector(counter=True).update_many(totals, np.arange(4000.0))
    assert (change.before.slope, change.after.slope) == pytest.approx((50, 100), rel=0.15)
    assert "from 50 to" in change.summary
    assert change.summary.endswith("a second.")
