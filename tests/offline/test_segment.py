import json
import pickle
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pytest

from streamcp import Detector, InputError, UsageError, segment
from streamcp.offline.methods import METHODS
from tests.offline.signals import ar, louder
from tools.paper_models import MODELS, PUBLISHED, simulations

every_method = pytest.mark.parametrize("method", METHODS)
published = pytest.mark.parametrize("method", PUBLISHED)


def strongest(result):
    return min(result.changes, key=lambda change: change.log10_p)


def indices(result):
    return [change.index for change in result.changes]


def near(result, index, margin):
    return [change for change in result.changes if abs(change.index - index) <= margin]


@every_method
def test_a_change_is_found_and_described(method):
    result = segment(louder(), method)
    change = strongest(result)
    assert change.index == pytest.approx(800, abs=25)
    assert change.interval[0] <= change.index <= change.interval[1] < change.interval[0] + 60
    assert change.kinds[0] == "variance"
    assert change.effect["variance"] == pytest.approx(3, rel=0.2)
    assert change.log10_p < -10
    assert change.summary.startswith("Noise rose")
    assert json.loads(change.to_json())["index"] == change.index
    assert [c.index for c in result.candidates if c.accepted] == indices(result)


@published
def test_the_papers_counts_are_matched(method):
    """A small sample of Table 1, so the margin is wide: `tools.table1` does it in full."""
    right = [
        len(segment(values, method).changes) == len(model.changes)
        for name, model in MODELS.items()
        for values in simulations(name, 5)
    ]
    printed = np.mean([model.published[PUBLISHED.index(method)] for model in MODELS.values()])
    assert np.mean(right) > printed - 0.15


@published
def test_intervals_hold_the_truth(method):
    held = [
        change.interval[0] <= truth <= change.interval[1]
        for values in simulations("C", 20)
        if len(changes := segment(values, method).changes) == 2
        for change, truth in zip(changes, MODELS["C"].changes, strict=True)
    ]
    assert len(held) > 20
    assert np.mean(held) > 0.85


@every_method
@pytest.mark.parametrize("scale, offset", [(1e-200, 0), (1e200, 0), (1, 1e9)])
def test_units_do_not_matter(method, scale, offset):
    result = segment(louder() * scale + offset, method)
    assert strongest(result).index == pytest.approx(
        strongest(segment(louder(), method)).index, abs=2
    )
    assert result.segments[-1].model.std == pytest.approx(3.46 * scale, rel=0.3)


@every_method
def test_missing_samples_keep_their_indices(method):
    values = [None] * 300 + louder().tolist()
    values[500:503] = np.nan, np.inf, -np.inf
    result = segment(values, method)
    assert strongest(result).index == pytest.approx(1100, abs=25)
    assert (result.samples, result.missing) == (1900, 303)


@every_method
def test_a_change_is_found_through_scattered_losses(method):
    values = louder()
    values[np.random.default_rng(1).random(1600) < 0.2] = np.nan
    assert near(segment(values, method), 800, 40)


@published
@pytest.mark.parametrize("timed", [False, True])
def test_a_gap_in_a_drifting_signal_is_no_change(method, timed):
    walk, times = np.cumsum(ar([], 1200, 3)), np.arange(1200.0)
    walk[600:] += 200
    if timed:
        times[600:] += 5000
        result = segment(walk, method, times=times)
    else:
        result = segment(np.insert(walk, 600, np.full(50, np.nan)), method)
    assert not near(result, 625, 75)


@every_method
def test_a_stuck_sensor_is_a_change_in_variance(method):
    values = ar([0.5], 2400)
    values[800:1600] = values[799]
    result = segment(values, method)
    for index in (800, 1600):
        assert near(result, index, 25)[0].kinds[0] == "variance"
    assert not near(result, 1200, 370)
    assert all(change.to_json() for change in result.changes)


@every_method
@pytest.mark.parametrize("level", [0, 0.1, -1e300])
def test_a_constant_has_no_changes(method, level):
    result = segment(np.full(1000, level), method)
    assert (result.state, result.changes) == ("steady", [])
    (only,) = result.segments
    assert (only.model.mean, only.model.std, only.model.ar) == (level, 0, ())


@every_method
@pytest.mark.parametrize("every", [None, 1])
def test_wild_values_are_left_out_of_the_segments_models(method, every):
    values = louder()
    values[100:110] = np.nan
    values[[0, 300, 1200, 1201]] = 500, 1e4, -9999, -9999
    segments = segment(values, method, times=np.arange(1600), every=every).segments
    long = [part for part in segments if part.stop - part.start > 200]
    assert len(long) >= 2
    assert all(part.model.std < 5 and abs(part.model.mean) < 3 for part in segments if part.start)
    for part in long:
        assert part.model.std == pytest.approx(louder()[part.start : part.stop].std(), rel=0.05)
        assert part.model.ar[0] == pytest.approx(0.5, abs=0.15)


def test_events_that_recur_are_part_of_a_segments_model():
    values = np.random.default_rng(0).random(5000) < 0.02
    (only,) = segment(values).segments
    assert only.model.mean == pytest.approx(values.mean(), rel=0.05)


def test_autos_p_values_are_not_called_adjusted():
    result = segment(louder())
    assert [(c.p_value, c.adjusted_p_value) for c in result.candidates] == [
        (10**change.log10_p, None) for change in result.changes
    ]


def test_a_step_between_constants_is_a_change_in_level():
    (change,) = segment(np.repeat([2, 3], 500), "lrsm").changes
    assert (change.index, change.kinds) == (500, ("level",))


@every_method
@pytest.mark.parametrize("values", [[], [1.0], [np.nan] * 500, ar([], 20)])
def test_too_short_input_is_said_to_be_so(method, values):
    result = segment(values, method)
    assert (result.state, result.changes) == ("too short", [])
    assert "too few" in result.notes[0]
    assert sum(part.stop - part.start for part in result.segments) == len(values)


@every_method
def test_awkward_signals_give_sound_results(method):
    rng = np.random.default_rng(0)
    for n in (32, 33, 65, 300):
        wild = rng.normal(size=n)
        wild[n // 2], wild[n // 3] = 1.7e308, -1.7e308
        shapes = np.arange(n), np.arange(n) % 2, np.sin(np.arange(n)), rng.random(n) < 0.02
        for values in (wild, *shapes, np.where(rng.random(n) < 0.5, np.nan, wild)):
            result = segment(values, method)
            assert all(change.to_json() for change in result.changes)
            assert all(part.start < part.stop for part in result.segments)


@every_method
def test_times_label_the_changes_and_give_the_rate(method):
    start = datetime(2026, 3, 1, tzinfo=UTC)
    values = np.r_[ar([0, -0.9], 800), ar([1.3, -0.9], 800, 1)]
    result = segment(values, method, times=(start + timedelta(seconds=i / 10) for i in range(1600)))
    change = strongest(result)
    assert change.time == start + timedelta(seconds=change.index / 10)
    assert result.rate == pytest.approx(10)
    assert result.segments[0].model.peak_hz == pytest.approx(2.5, abs=0.1)
    assert result.segments[-1].end_time == start + timedelta(seconds=159.9)


@published
def test_late_samples_count_as_missing(method):
    values, times = louder(), np.arange(1600.0)
    values[300], times[300] = 1e6, 5
    result, detector = segment(values, method, times=times), Detector()
    detector.update_many(values, times)
    assert result.missing == detector.status.missing == 1
    assert not near(result, 300, 20)
    assert values[300] == 1e6


@every_method
def test_uneven_samples_can_go_on_a_grid(method):
    rng = np.random.default_rng(0)
    times = np.sort(rng.uniform(0, 1600, 16_000))
    values = rng.normal(size=16_000) * np.where(times < 800, 1, 3)
    assert "uneven" in segment(values[:500], method, times=times[:500]).notes[0]
    result = segment(values, method, times=times, every="1s")
    change = strongest(result)
    assert change.time == times[change.index] == pytest.approx(800, abs=25)
    assert (result.rate, result.notes) == (1, ())


@published
def test_a_held_sample_begins_one_regime_at_most(method):
    times = np.r_[0:400, 1200:1600, 2400:2800]
    result = segment(ar([], 1200), method, times=times, every=1)
    assert near(result, 400, 10)
    assert indices(result) == sorted(set(indices(result)))


@pytest.mark.parametrize("wrap", [list, iter, pd.Series, pl.Series])
def test_any_sequence_will_do(wrap):
    assert segment(wrap(louder().tolist()), "lrsm").changes == segment(louder(), "lrsm").changes


def test_a_result_can_be_pickled():
    result = segment(louder(), "lrsm", times=np.arange(1600))
    copy = pickle.loads(pickle.dumps(result))
    assert (copy.changes, copy.segments) == (result.changes, result.segments)


@pytest.mark.parametrize(
    "method, options, message",
    [
        ("pelt", {}, "auto, mcp2-bh, mcp2-wright, lrsm, wbs"),
        ("wbs", {"window": 50}, "wbs has no option 'window'; it takes intervals"),
        ("lrsm", {"alpha": 0.1}, "lrsm has no option 'alpha'"),
        ("auto", {"seed": 1}, "auto has no option 'seed'"),
        ("auto", {"alpha": 0}, "alpha must be"),
        ("mcp2-bh", {"alpha": float("nan")}, "alpha must be"),
        ("mcp2-bh", {"order": "aic"}, "'fixed' or 'bic'"),
        ("mcp2-bh", {"mean_shift": "no"}, "False or True"),
        ("mcp2-bh", {"window": 3}, "window must be"),
        ("lrsm", {"window": 20, "scan_order": 10}, "window of at least 40"),
        ("wbs", {"intervals": 2.5}, "whole number"),
        ("wbs", {"rate": -1}, "rate must be"),
    ],
)
def test_a_wrong_call_is_named(method, options, message):
    with pytest.raises(UsageError, match=message):
        segment(louder(), method, **options)


@pytest.mark.parametrize(
    "values, options, message",
    [
        (np.zeros((100, 2)), {}, "1-D"),
        (["a", "b"], {}, "real numbers"),
        ([1, 2, 3], {"times": [1, 2]}, "3 values but 2 times"),
        ([1, 2, 3], {"every": "1s"}, "needs a time"),
        (np.zeros(2000), {"times": np.arange(2000), "every": "1us"}, "lengthen"),
    ],
)
def test_unusable_input_is_named(values, options, message):
    with pytest.raises(InputError, match=message):
        segment(values, "lrsm", **options)


def test_the_rate_is_that_of_the_beat_where_gaps_are_common_but_not_where_times_are_rounded():
    rng = np.random.default_rng(0)
    values, hours = rng.normal(size=2000), np.cumsum(rng.geometric(0.8, 2000))
    assert segment(values, "lrsm", times=hours * 3600.0).rate == pytest.approx(1 / 3600)
    rounded = np.floor(1.4 * np.arange(2000))
    assert segment(values, "lrsm", times=rounded).rate == pytest.approx(1 / 1.4, rel=0.02)
