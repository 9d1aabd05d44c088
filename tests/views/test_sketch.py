import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamcp.block import Block
from streamcp.views.envelope import Envelope
from streamcp.views.sketch import CLOSE_UPS, Sketch
from streamcp.views.timeline import Timeline
from tests.views.samples import EPOCH, START, change_at, dates, noise, sketch_of


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.lists(st.lists(st.floats(-9, 9) | st.just(np.nan), max_size=40)), st.integers(1, 9))
def test_an_envelope_holds_each_buckets_extremes_however_it_is_fed(blocks, limit):
    envelope, values = Envelope(limit), []
    for block in blocks:
        envelope.add(np.array(block), len(values) + np.arange(len(block)) / 1)
        values += block
    starts = range(0, len(values), envelope.width)
    buckets = [[v for v in values[at : at + envelope.width] if v == v] for at in starts]
    assert len(buckets) <= limit
    assert envelope.width == 1 or len(buckets) > limit / 2
    np.testing.assert_array_equal(envelope.low, [min(each, default=np.nan) for each in buckets])
    np.testing.assert_array_equal(envelope.high, [max(each, default=np.nan) for each in buckets])
    np.testing.assert_array_equal(envelope.times, starts)


def test_a_smaller_copy_leaves_the_envelope_alone():
    envelope = sketch_of(noise(1000)).outline
    assert len(envelope.within(100).low) == 63
    np.testing.assert_array_equal(envelope.low, noise(1000))


def test_a_sketch_stays_the_same_size_and_keeps_no_block():
    sketch, block = Sketch("flow"), Block("flow", noise(2**16), dates(2**16))
    sizes = []
    for _ in range(64):
        sketch.add(block)
        sizes.append(len(pickle.dumps(sketch)))
    assert max(sizes) < min(1.1 * sizes[0], block.values.nbytes)


@pytest.mark.parametrize("size", [7, 1000, 20_030, 100_000])
def test_a_close_up_holds_the_samples_around_its_change_however_they_were_cut(size):
    values, times = noise(21_000), dates(21_000)
    close_up = sketch_of(values, [change_at(20_000)], times, size=size).close_ups[20_000]
    np.testing.assert_array_equal(close_up.low, values[19_850:20_150])
    np.testing.assert_allclose(close_up.times - EPOCH, np.arange(19_850, 20_150) / 1000, atol=1e-6)


def test_a_change_from_the_flush_gets_a_close_up():
    values = noise(50_000)
    sketch = sketch_of(values, [change_at(49_950, delay=50)], size=10_000)
    np.testing.assert_array_equal(sketch.close_ups[49_950].low, values[49_800:])


def test_changes_confirmed_very_late_or_very_many_are_kept_without_close_ups():
    late = sketch_of(noise(50_000), [change_at(1000, delay=40_000)], size=1000)
    assert (len(late.changes), late.close_ups) == (1, {})
    many = sketch_of(noise(50_000), [change_at(at) for at in range(100, 49_000, 100)])
    assert (len(many.changes), len(many.close_ups)) == (489, CLOSE_UPS)


def test_infinities_are_missing():
    sketch = sketch_of([1, np.inf, np.nan, -np.inf, 2])
    assert sketch.missing == 3
    assert Timeline(sketch).line(sketch.outline)[1].tolist() == [1, 2]


@pytest.mark.parametrize(
    ("times", "rate", "unit", "position"),
    [
        (None, None, "sample", 600),
        (None, 100, "seconds", 6),
        (np.arange(1000) / 10, None, "seconds", 60),
        (dates(1000, "s"), None, "date", EPOCH + 600),
        (np.tile(dates(500), 2), None, "sample", 600),
        (np.append(dates(990), dates(10)), None, "sample", 600),
        (np.full(1000, START), None, "sample", 600),
        (np.append(np.datetime64(0, "ns"), dates(999)), None, "sample", 600),
        (np.r_[0:110, 100:990] / 1, None, "seconds", 590),
    ],
    ids=[
        "untimed",
        "rate",
        "relative",
        "dates",
        "reset",
        "late reset",
        "stopped",
        "unset",
        "repeat",
    ],
)
def test_the_axis_follows_what_is_known_of_time(times, rate, unit, position):
    timeline = Timeline(sketch_of(noise(1000), times=times, rate=rate))
    assert (timeline.unit, timeline.at(600)) == (unit, position)


@pytest.mark.parametrize("stray", [-1e6, 1e6, np.nan], ids=["early", "late", "absent"])
def test_one_stray_time_does_not_cost_the_time_axis(stray):
    times = np.arange(1000.0) / 2
    times[500] = stray
    timeline = Timeline(sketch_of(noise(1000), times=times))
    assert timeline.unit == "seconds"
    assert timeline.at([0, 500, 999]).tolist() == [0, 250, 499.5]


def test_close_ups_do_not_make_the_rest_of_a_long_stream_look_like_gaps():
    changes = [change_at(at) for at in range(1000, 1_000_000, 5000)]
    sketch = sketch_of(np.zeros(1_000_000), changes, dates(1_000_000))
    assert Timeline(sketch).unit == "date"


def test_a_change_just_after_a_gap_is_drawn_at_its_own_time():
    times = np.arange(100_000.0)
    times[50_003:] += 1e5
    change = change_at(50_005, times, interval=(50_001, 50_009))
    timeline = Timeline(sketch_of(noise(100_000), [change], times))
    assert timeline.mark(change).tolist() == [50_001, 150_005, 150_009]


@pytest.mark.parametrize(("held", "breaks"), [(False, 1), (True, 0)])
def test_the_line_breaks_at_a_gap_but_not_at_each_missing_sample(held, breaks):
    values = noise(1000)
    values[::2] = values[400:500] = np.nan
    sketch = sketch_of(values, held=held)
    _, low, _ = Timeline(sketch).line(sketch.outline)
    assert np.isnan(low).sum() == breaks


@pytest.mark.parametrize("size", [50, 1001, 100_000])
@pytest.mark.parametrize("skipped", [False, True], ids=["missing", "no rows"])
def test_an_outage_shorter_than_a_bucket_is_kept_as_a_gap(size, skipped):
    values, times = noise(40_000), np.arange(40_000.0)
    values[[1000, 30_030, 30_031]] = np.nan
    kept = np.isfinite(values) | (not skipped)
    sketch = sketch_of(values[kept], times=times[kept], size=size)
    assert sketch.outline.width == 8
    assert Timeline(sketch).gaps().tolist() == [[999, 1001], [30_029, 30_032]]


@pytest.mark.parametrize(
    "steps",
    [np.random.default_rng(0).exponential(size=5000), 1 + noise(5000) / 10, [1] * 4500 + [9] * 500],
    ids=["at random", "jittered", "slower later"],
)
def test_an_uneven_pace_is_not_a_run_of_gaps(steps):
    assert len(Timeline(sketch_of(noise(5000), times=np.cumsum(steps, dtype=float))).gaps()) <= 1


@pytest.mark.parametrize("size", [100, 100_000])
@pytest.mark.parametrize("tick", [60, 1, 0.001])
@pytest.mark.parametrize(
    ("period", "jitter"), [(1.05, 0), (1.002, 0), (1.05, 0.1), (1, 0.2), (0.53, 0), (0.1, 0)]
)
def test_a_rounded_clock_has_no_gaps_but_the_real_ones(size, tick, period, jitter):
    ticks = np.floor(0.5 + period * np.arange(6000) + jitter * noise(6000).clip(-2, 2))
    ticks[4000:] += 20
    times = START + (ticks * tick * 1e9).round().astype("timedelta64[ns]")
    sketch = sketch_of(noise(6000), times=times, size=size)
    timeline = Timeline(sketch)
    assert timeline.gaps().ravel() - EPOCH == pytest.approx(ticks[3999:4001] * tick, abs=1e-5)
    for buckets in (8192, 4096):
        assert np.isnan(timeline.line(sketch.outline.within(buckets))[1]).sum() == 1


def test_a_missing_sample_is_a_gap_even_by_a_rounded_clock():
    values, times = noise(3000), np.floor(1.05 * np.arange(3000))
    values[1010] = np.nan
    assert Timeline(sketch_of(values, times=times)).gaps().tolist() == [[1059, 1061]]
