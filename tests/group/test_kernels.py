"""The compiled statistics against slow, obvious versions."""

import numpy as np
import pytest
from scipy.signal import lfilter

from streamcp.engine.joint import tuning
from streamcp.engine.joint.records import ERROR, OWN, PER_SERIES
from streamcp.engine.joint.watch import Watch
from streamcp.settings import Settings
from tests.group.machines import healthy


def watching(rows):
    watch = Watch()
    watch.configure(Settings.of({}))
    watch.g["budget"] = 1e15
    watch.widen(rows.shape[1])
    assert watch.feed(rows) == (len(rows), False)
    return watch


@pytest.fixture
def rows():
    return healthy(5, 1500, np.random.default_rng(0)) * [1, 10, 0.1, 3, 1] + 7


def refitted(rows):
    """A watch whose weights were fitted to just the memory that it has now."""
    watch = watching(rows[:1472])
    watch.g["fit_due"] = 0
    watch.feed(rows[1472:1473])
    return watch


def test_the_weights_are_a_ridge_regression_of_each_sensor_on_the_others(rows):
    state = refitted(rows).state
    memory = state.memory
    ridge = tuning.RIDGE + tuning.RIDGE_PER_SENSOR * 5 / len(memory)
    scaled = (memory - memory.mean(axis=0)) / memory.std(axis=0)
    for sensor in range(5):
        others = np.delete(np.arange(5), sensor)
        x = scaled[:, others]
        slopes = np.linalg.solve(x.T @ x + len(x) * ridge * np.eye(4), x.T @ scaled[:, sensor])
        slopes *= memory[:, sensor].std() / memory[:, others].std(axis=0)
        assert state.weights[others, sensor] == pytest.approx(-slopes)
    assert state.errors[0] == pytest.approx((rows[1472] - memory.mean(axis=0)) @ state.weights)


def test_an_absent_sensor_is_replaced_by_what_the_others_imply(rows):
    watch = refitted(rows)
    state, row = watch.state, rows[1473:1474].copy()
    away = row[0] - state.sensors["centre"][:5]
    row[0, 2] = np.nan
    watch.feed(row)
    away[2] = state.sensors["stand_in"][2]
    assert state.errors[1] == pytest.approx(away @ state.weights)
    assert abs(state.errors[1, 2]) < 0.01
    assert abs(away[2] + state.sensors["centre"][2] - rows[1473, 2]) < 0.06


def test_the_moving_statistics(rows):
    watch = watching(rows[:1000])
    start = watch.state.sensors["value"][1].copy()
    watch.feed(rows[1000:])
    x, values = rows[1000:, 1], watch.state.sensors["value"][1]
    wobble = np.sqrt(np.abs(np.diff(rows[999:, 1])))

    def moving(series, scale, first):
        share = 0.25 ** (scale + 1)
        return lfilter([share], [1, share - 1], series, zi=[(1 - share) * first])[0][-1]

    levels = [moving(x, scale, start[scale]) for scale in range(4)]
    assert values[:4] == pytest.approx(levels)
    assert values[4:8] == pytest.approx(-np.diff([np.median(x[-3:]), *levels]))
    assert values[8:12] == pytest.approx([moving(wobble, s, start[8 + s]) for s in range(4)])


def test_on_white_noise_what_is_learned_and_the_bars_are_those_of_theory():
    watch = watching(np.random.default_rng(0).normal(5, 2, size=(60_000, 2)))
    watch.g["budget"] = 1e5
    watch.feed(np.random.default_rng(1).normal(5, 2, size=(64, 2)))
    s = watch.state.sensors[0]
    theory = np.array([4 / (2 * 4**scale - 1) for scale in (1, 2, 3)])
    assert s["mean"][:3] == pytest.approx(5, abs=0.1)
    assert s["variance"][:3] == pytest.approx(theory, rel=0.3)
    assert s["wander"][OWN] < 10 and s["wander"][ERROR] < 10
    bar = np.sqrt(2 * np.log(tuning.LOOKS * 1e5 * 2) * theory)
    assert 1 / s["per_rise"][:3] == pytest.approx(bar, rel=0.25)
    assert s["per_rise"][PER_SERIES] > 0


def test_a_spike_is_held_back_and_a_step_is_not(rows):
    watch = watching(rows)
    odd = np.tile(rows[-1], (4, 1)) + np.array([100, 0, 0, 0, 0])
    assert watch.feed(odd[:3]) == (3, False) and watch.state.sensors["held"][0] == rows[-1, 0]
    assert watch.feed(odd[3:]) == (1, True) and watch.accused() == {0: True}
