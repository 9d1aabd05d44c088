"""The default method of `segment`, beyond what test_segment.py asks of every method."""

import numpy as np
import pytest

from streamcp import segment
from tests.engine.signals import (
    CALM,
    EVENTFUL_AT,
    SEEDS,
    assert_at,
    duty_cycle,
    eventful,
    indices,
    told,
    white,
)
from tools.paper_models import MODELS, simulations


def strictly(values, **options):
    return segment(values, alpha=0.001, **options).changes


def test_each_kind_of_change_is_found_and_described():
    for seed in SEEDS:
        changes = strictly(eventful(seed))
        assert_at(changes, EVENTFUL_AT, 20)
        assert [change.kinds[0] for change in changes] == ["level", "variance", "spectrum"]
        assert changes[0].after.mean == pytest.approx(5, abs=0.2)
        assert changes[1].effect["variance"] == pytest.approx(3, rel=0.1)


@pytest.mark.parametrize("name", ["A 0.7", "B", "C", "D"])
def test_the_papers_models_get_the_right_count(name):
    counts = [len(segment(values).changes) for values in simulations(name, 15)]
    assert counts.count(len(MODELS[name].changes)) >= 13


@pytest.mark.parametrize("kind", CALM)
def test_calm_signals_have_no_changes(kind):
    assert sum(bool(segment(CALM[kind](2000, seed)).changes) for seed in range(20)) <= 2


def test_alpha_is_about_the_chance_of_any_false_change():
    signals = [white(1000, seed) for seed in range(300)]
    strict, loose = (
        sum(bool(segment(values, alpha=alpha, min_effect=0).changes) for values in signals)
        for alpha in (0.001, 0.3)
    )
    assert strict <= 5
    assert 25 <= loose <= 135


@pytest.mark.parametrize(("scale", "offset"), [(-1, 0), (1e-9, 0), (1e9, 0), (1, 1e9)])
def test_units_do_not_matter(scale, offset):
    for seed in SEEDS[:2]:
        values = eventful(seed)
        assert indices(strictly(values * scale + offset)) == indices(strictly(values))


@pytest.mark.parametrize("share", [0.05, 0.5])
def test_missing_and_wild_values_move_nothing(share):
    for seed in SEEDS:
        values = eventful(seed)
        values[np.random.default_rng([seed, 1]).random(6000) < share] = np.nan
        values[:200] = values[3300:3900] = np.inf
        values[[200, 2000, 5999]] = 1e300, -9999, 1e300
        assert_at(strictly(values), EVENTFUL_AT, 60)


def test_a_gap_in_a_drifting_signal_is_no_change():
    for seed in SEEDS:
        kept = np.r_[:1500, 6500:8000]
        assert not told(strictly(CALM["drifting"](8000, seed)[kept], times=kept))


@pytest.mark.parametrize("stuck", [(0, 1000), (1000, 2000), (2000, 3000), (1000, 1100)])
def test_a_constant_stretch_is_one_segment(stuck):
    for seed in SEEDS:
        values = white(3000, seed)
        values[slice(*stuck)] = 0.5
        assert_at(strictly(values), [at for at in stuck if 0 < at < 3000], 5)


def test_steps_between_constants_are_placed_exactly():
    changes = segment(np.repeat([0, 5, 2, 9], [503, 300, 701, 400])).changes
    assert [(c.index, c.kinds[0]) for c in changes] == [(at, "level") for at in (503, 803, 1504)]


def test_many_short_regimes_are_not_taken_for_noise():
    found = 0
    for seed in range(6):
        lengths = np.random.default_rng([seed, 1]).integers(60, 220, 15)
        values = white(lengths.sum(), seed) * np.repeat(1 + 2 * (np.arange(15) % 2), lengths)
        places = np.array(indices(segment(values).changes))
        found += sum(np.any(abs(places - at) <= 15) for at in np.cumsum(lengths)[:-1])
    assert found >= 0.8 * 6 * 14


def valve(seed):
    """A rounded flow that slides down and back, from a logger that loses a sample now and then."""
    rng = np.random.default_rng(seed)
    times = np.flatnonzero(rng.random(1200) >= 0.04)
    level = np.interp(times, [600, 630, 910, 940], [32.3, 29.5, 29.5, 32.3])
    wander = 0.2 * np.sin(times / 60 + rng.uniform(0, 6))
    return np.round(level + wander + 0.8 * np.diff(rng.random(len(times) + 1))), times


def test_a_slide_between_two_levels_is_found():
    for seed in range(10):
        values, times = valve(seed)
        changes = segment(values, times=times).changes
        for middle, sign in ((615, -1), (925, 1)):
            near = [change for change in changes if abs(change.time - middle) <= 30]
            assert any(sign * change.effect["level"] > 1 for change in near), (seed, told(changes))


def test_a_slow_slide_is_found_in_any_units():
    level = np.interp(np.arange(1400), [500, 580, 900, 980], [0, 8, 8, 0])
    for seed in SEEDS:
        found = indices(segment(values := level + white(1400, seed)).changes)
        assert all(min(abs(index - middle) for index in found) <= 60 for middle in (540, 940))
        for other in (values * -1e200, values * 1e-200, values + 1e9):
            assert indices(segment(other).changes) == found


def test_even_times_change_nothing_but_the_labels():
    plain, timed = strictly(eventful()), strictly(eventful(), times=np.arange(6000) / 4)
    assert [(c.interval, c.log10_p) for c in timed] == [(c.interval, c.log10_p) for c in plain]


def test_frequencies_allow_for_samples_that_are_regularly_missing():
    values = np.sin(np.arange(4000) * np.repeat([0.2, 0.6], 2000)) + white(4000)
    for stride in (1, 2):
        sparse = np.where(np.arange(4000) % stride, np.nan, values)
        last = segment(sparse, rate=100).segments[-1]
        assert last.model.peak_hz == pytest.approx(60 / (2 * np.pi), rel=0.1)


def test_the_result_keeps_its_own_times():
    times = np.arange(500.0)
    result = segment(white(500), times=times)
    times[:] = 0
    assert result.times[-1] == 499


def test_a_ramp_has_no_changes():
    for noise in (0, 0.1, 10):
        assert not told(strictly(0.1 * np.arange(5000) + noise * white(5000))), noise


def test_a_routine_is_one_segment():
    for seed in SEEDS:
        assert len(strictly(duty_cycle(400, 12_000, seed))) <= 2


@pytest.mark.parametrize("options", [{}, {"max_order": 0}, {"max_order": 32}, {"window": 16}])
def test_input_of_every_small_length_is_safe(options):
    for length in [*range(0, 130, 3), 255, 256, 257]:
        result = segment(white(length, length) + 50 * (np.arange(length) >= length // 2), **options)
        if length < 12:
            assert (result.state, result.changes) == ("too short", [])
        if length >= 120:
            assert length // 2 in indices(result.changes)


def test_a_change_near_either_end_is_found():
    for seed in SEEDS:
        values = white(2000, seed) * np.repeat([6, 1, 6], [40, 1920, 40])
        assert_at(strictly(values), [40, 1960], 10)


def test_times_label_the_changes():
    times = np.arange(6000) / 4 + np.repeat([0, 500], 3000)
    changes = strictly(eventful(), times=times)
    assert_at(changes, EVENTFUL_AT, 20)
    assert [change.time for change in changes] == times[indices(changes)].tolist()
    assert {(c.detected_index, c.detected_time) for c in changes} == {(5999, times[-1])}


@pytest.mark.parametrize("fill", ["hold", "missing"])
def test_on_a_grid_indices_count_the_callers_samples(fill):
    for seed in SEEDS:
        times = np.cumsum(np.random.default_rng(seed).exponential(size=6000))
        values = white(6000, seed) + np.repeat([0, 4], 3000)
        assert_at(strictly(values, times=times, every=3, fill=fill), [3000], 10)


def test_a_grid_finer_than_the_reports_places_a_change_at_the_report():
    values, times = [20, 35, 35, 10, 10], [0, 1000, 1500, 2003, 3000]
    changes = segment(values, times=times, every=1).changes
    assert [(change.index, change.time) for change in changes] == [(1, 1000), (3, 2003)]


def test_the_detectors_settings_apply():
    assert_at(strictly(eventful(), kinds=["variance", "spectrum"]), EVENTFUL_AT[1:], 20)
    assert_at(strictly(eventful(), min_shift=10, min_effect={"variance": 4}), EVENTFUL_AT[2:], 20)
