"""What anyone would see in the plot is found, and the larger it is the sooner."""

import numpy as np
import pytest

from streamcp import Detector, segment
from tests.engine.signals import detect, white
from tests.offline.signals import ar

RUNS = 30


def after(values, at, times=None, **settings):
    """The changes that samples from `at` on confirm, without the help of the stream's end."""
    changes = Detector(**settings).update_many(values, times)
    return [change for change in changes if change.detected_index >= at]


def rough(n, seed):
    """Wandering, with bursts that die away: what the scan alone is deaf on."""
    rng = np.random.default_rng(seed)
    bursts = (rng.random(n) < 0.01) * rng.exponential(6, n)
    return 0.3 * ar([0.995], n, seed) + np.convolve(bursts, 0.8 ** np.arange(30))[:n]


FAULTS = {
    "step": (lambda x, size: x + 1.5 * size, 16),
    "ramp": (lambda x, size: x + 3 * size * np.arange(400) / 400, 300),
    "excursion": (lambda x, size: x + 2 * size * (np.arange(400) < 12), 16),
    "noise": (lambda x, size: x + size * white(400, 99) / 2, 40),
    "stuck": (lambda x, size: np.full(400, x[0]), 60),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_plain_fault_in_a_rough_signal(fault):
    (spoil, allowed), found = FAULTS[fault], 0
    for seed in range(RUNS):
        values, at = rough(3500, seed), 3000 + seed
        spoilt = spoil(values[at : at + 400], np.ptp(values[:at]) * (-1) ** seed)
        found += bool(after(np.r_[values[:at], spoilt[:allowed]], at))
    assert found >= 0.8 * RUNS


@pytest.mark.parametrize(
    ("size", "at", "missing", "allowed"), [(10, 2000, 0, 4), (100, 50, 0, 4), (15, 600, 0.7, 40)]
)
def test_a_large_step_is_told_at_once(size, at, missing, allowed):
    soon = 0
    for seed in range(RUNS):
        start = at + seed
        values = white(start + allowed + 1, seed) + size * (np.arange(start + allowed + 1) >= start)
        values[np.random.default_rng([seed, 1]).random(len(values)) < missing] = np.nan
        soon += any(change.kinds[0] == "level" for change in after(values, start))
    assert soon >= 0.8 * RUNS


def test_a_step_just_after_another_event():
    both = 0
    for seed in range(RUNS):
        values = white(2100, seed) + np.repeat([0, 12, 30], [2000, 15, 85])
        both += [change.index for change in after(values, 2000)] == [2000, 2015]
    assert both >= 0.8 * RUNS


@pytest.mark.parametrize("find", [detect, lambda values: segment(values).changes])
def test_a_step_in_a_short_series(find):
    right = 0
    for seed in range(RUNS):
        found = find(white(30 + 2 * seed, seed) + 6 * (np.arange(30 + 2 * seed) >= 15 + seed))
        right += [change.index for change in found] == [15 + seed]
    assert right >= 0.7 * RUNS


def test_hindsight_finds_a_step_in_the_last_few_samples():
    for seed in range(10):
        rng = np.random.default_rng(seed)
        changes = segment(np.r_[rng.uniform(4, 6, 150), rng.uniform(40, 42, 10)]).changes
        assert changes[-1].index == 150


def test_a_step_that_settles_slowly_is_one_change():
    once = 0
    for seed in range(RUNS):
        settling = 60 * (1 - 0.25 ** (np.arange(600) // 12 + 1))
        once += len(after(white(1600, seed) + np.r_[np.zeros(1000), settling], 1000)) == 1
    assert once >= 0.7 * RUNS


def test_a_pump_that_trips_again_and_again_is_told_each_time():
    whole = 0
    for seed in range(10):
        lengths = np.random.default_rng(seed).integers([300, 80], [2500, 300], (20, 2)).ravel()
        running = np.r_[np.repeat(np.arange(40) % 2 == 0, lengths), np.ones(300, bool)]
        changes = detect(running * (32 + white(len(running), seed)))
        told = {change.index for change in changes}
        whole += told >= set(np.cumsum(lengths)) and changes[-1].after.mean > 25
    assert whole >= 8


def test_spikes_are_told_only_to_those_who_ask():
    places, kinds, right = [500, 1200, 1900, 2600], ["level", "spike"], 0
    for seed in range(10):
        values = white(3000, seed)
        values[places] += [25, -25, 25, 25]
        assert not any("spike" in change.kinds for change in detect(values))
        spikes = {c.index: c for c in detect(values, kinds=kinds) if abs(c.effect["level"]) > 10}
        right += list(spikes) == places and spikes[1200].summary.startswith("The signal dipped")
        assert not any(spike.returned for spike in spikes.values())
    assert right >= 9


@pytest.mark.parametrize("at", [30, 60, 150, 300])
def test_a_set_point_that_moves_just_after_the_start(at):
    [change] = detect(np.repeat([0, 50], [at, 1500]))
    assert change.index == at
    assert change.detected_index < at + 24
