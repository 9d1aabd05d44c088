"""The changes don't depend on how the samples are cut into calls, or on saving in between."""

import pickle
import subprocess
import sys
import threading
from functools import cache
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

from streamcp import Block, Detector
from streamcp.engine import driver
from tests.engine.signals import duty_cycle, eventful, white
from tests.offline.signals import ar


def holed(seed):
    rng, values = np.random.default_rng(seed), eventful(seed)
    values[rng.random(len(values)) < 0.03] = np.nan
    values[rng.integers(len(values), size=12)] = [1e300, -9999, np.inf] * 4
    values[3300:3500] = np.nan
    return values


def troubled_times(seed):
    """Jitter, ties, a gap, late samples, absent times and a reset."""
    times = 0.1 * np.arange(6000) + np.random.default_rng(seed).uniform(0, 0.01, 6000)
    times[500:510] = times[500]
    times[2000:] += 900
    times[2690:2695] -= 50
    times[3000:3020] = np.nan
    times[4000:] -= 5000
    return times


def uneven_times(seed):
    return np.cumsum(np.random.default_rng(seed).exponential(size=6000))


def dates(count):
    return np.datetime64("2026-03-01", "ns") + np.arange(count) * np.timedelta64(12_345_678, "ns")


def stuck():
    values = white(3000)
    values[1000:2000] = values[999]
    return values


def days():
    rows = np.arange(3000)
    return white(3000) + 20 * np.sin(2 * np.pi * rows / 96).clip(0) * (rows // 96 != 25)


def late_rhythm():
    rows = np.arange(9000)
    shown = (rows > 1500) & (rows // 96 != 88)
    return white(9000) + 6 * np.sin(2 * np.pi * rows / 96) * shown


CASES = {
    "plain": lambda: (eventful(1), None, {}),
    "holed": lambda: (holed(2), None, {}),
    "stuck": lambda: (stuck(), None, {}),
    "dated": lambda: (eventful(3), dates(6000), {}),
    "troubled clock": lambda: (holed(4), troubled_times(4), {}),
    "held grid": lambda: (holed(5), uneven_times(5), {"every": 2}),
    "sparse grid": lambda: (eventful(6), uneven_times(6), {"every": 1, "fill": "missing"}),
    "choosy": lambda: (eventful(7), None, {"kinds": ["variance"], "max_order": 20, "window": 200}),
    "eager": lambda: (eventful(8), None, {"false_alarm_every": 100, "min_effect": 0}),
    "short routine": lambda: (np.r_[duty_cycle(400, 6000), white(1500)], None, {}),
    "counter": lambda: (np.cumsum(np.abs(eventful(9))) % 4000, None, {}),
    "angle": lambda: (30 * eventful(10) % 360, None, {"wraps_at": 360}),
    "repeats": lambda: (np.repeat(eventful(11)[:2000], 3), None, {}),
    "spikes": lambda: (holed(12), None, {"kinds": ["level", "spike"]}),
    "days": lambda: (days(), 1.77e9 + 900.0 * np.arange(3000), {"time_zone": "Europe/Paris"}),
    "late rhythm": lambda: (late_rhythm(), 1.77e9 + 900.0 * np.arange(9000), {"time_zone": "CET"}),
    "long routine": lambda: (np.r_[duty_cycle(3000, 27_000), white(5000)], None, {}),
}
every_case = pytest.mark.parametrize("case", CASES)


def in_one_call(detector, values, times):
    return detector.update_many(values, times)


def one_by_one(detector, values, times):
    pairs = zip(values, [None] * len(values) if times is None else times, strict=True)
    return [change for value, time in pairs for change in detector.update(value, time)]


def as_a_block(detector, values, times):
    return detector.update_block(Block("s", values, times))


def as_single_blocks(detector, values, times):
    parts = pieces(values, times, range(len(values) + 1))
    return [change for part in parts for change in as_a_block(detector, *part)]


def pieces(values, times, cuts):
    return [(values[a:b], None if times is None else times[a:b]) for a, b in pairwise(cuts)]


def random_cuts(count, cuts, seed):
    return [0, *sorted(np.random.default_rng(seed).integers(count, size=cuts)), count]


def outcome(detector, changes):
    """As JSON, where a block's dates, which are in UTC, equal those without a zone."""
    return [change.to_dict() for change in changes + detector.flush()], detector.status


@cache
def expected(case):
    values, times, settings = CASES[case]()
    detector = Detector(**settings)
    changes, status = outcome(detector, detector.update_many(values, times))
    assert changes
    return changes, status


@every_case
@pytest.mark.parametrize("feed", [one_by_one, as_a_block, as_single_blocks])
def test_each_way_in_gives_the_same(case, feed):
    values, times, settings = CASES[case]()
    detector = Detector(**settings)
    assert outcome(detector, feed(detector, values, times)) == expected(case)


@every_case
@pytest.mark.parametrize("seed", range(2))
def test_any_mixture_of_calls_gives_the_same(case, seed):
    values, times, settings = CASES[case]()
    detector, changes, rng = Detector(**settings), [], np.random.default_rng(seed)
    for part in pieces(values, times, random_cuts(len(values), 500, seed)):
        feed = rng.choice([in_one_call, one_by_one, as_a_block, as_single_blocks])
        changes += feed(detector, *part)
        if rng.random() < 0.2:
            assert detector.status.changes == len(changes)
    assert outcome(detector, changes) == expected(case)


@every_case
@pytest.mark.parametrize(
    "reopen",
    [lambda d: Detector.from_bytes(d.to_bytes()), lambda d: pickle.loads(pickle.dumps(d))],
    ids=["bytes", "pickle"],
)
def test_saving_anywhere_changes_nothing(case, reopen):
    values, times, settings = CASES[case]()
    count = len(values)
    confirmed = [change["detected_index"] for change in expected(case)[0][-4:]]
    delicate = [*range(20), *range(250, 262), *range(4090, 4102)]
    delicate += [at + step for at in confirmed for step in range(-9, 3)]
    cuts = sorted({*random_cuts(count, 60, 0), *(at for at in delicate if at < count)})
    detector, changes = reopen(Detector(**settings)), []
    for number, part in enumerate(pieces(values, times, cuts)):
        changes += (one_by_one if number % 2 else in_one_call)(detector, *part)
        detector = reopen(detector)
    assert outcome(detector, changes) == expected(case)


def test_saving_after_every_sample_changes_nothing():
    values, times = holed(0)[700:1400], dates(700)
    straight, detector, changes = Detector(), Detector(), []
    for value, time in zip(values, times, strict=True):
        changes += detector.update(value, time)
        detector = Detector.from_bytes(detector.to_bytes())
    assert changes
    assert outcome(detector, changes) == outcome(straight, straight.update_many(values, times))


@every_case
def test_a_change_comes_with_the_sample_that_confirms_it(case):
    values, times, settings = CASES[case]()
    detector, lags = Detector(**settings), set()
    for index, value in enumerate(values):
        changes = detector.update(value, None if times is None else times[index])
        lags |= {index - change.detected_index for change in changes}
    assert lags == {0}


@pytest.mark.parametrize("case", ["eager", "spikes", "days"])
def test_handing_findings_over_in_small_batches_changes_nothing(case, monkeypatch):
    wanted, (values, times, settings) = expected(case), CASES[case]()
    monkeypatch.setattr("streamcp.engine.driver.BATCH", 3)
    monkeypatch.setattr("streamcp.engine.driver._LENT", threading.local())
    detector = Detector(**settings)
    assert outcome(detector, detector.update_many(values, times)) == wanted


def test_an_interrupt_loses_no_change_that_was_found(monkeypatch):
    values, times, settings = CASES["eager"]()
    detector, run_on = Detector(**settings), driver.compiled_run()

    def interrupted(*arguments):
        run_on(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(driver, "compiled_run", lambda: interrupted)
        detector.update_many(values[:3000], times)
    assert detector.status.changes > 5
    changes = detector.update_many(values[detector.samples :])
    assert outcome(detector, changes) == expected("eager")


def test_a_thread_with_a_small_stack_gives_the_same():
    code = """
import threading
from streamcp import Detector, segment
from tests.engine.test_cuts import CASES

def count():
    values, _, settings = CASES["choosy"]()
    print(len(Detector(**settings).update_many(values)), len(segment(values).changes))

count()
threading.stack_size(128 * 1024)
threading.Thread(target=count).start()
"""
    root = Path(__file__).parents[2]
    first, second = subprocess.check_output([sys.executable, "-c", code], cwd=root).splitlines()
    assert first == second


def test_a_level_that_is_told_late_is_described_up_to_the_next_change():
    late = 0
    for seed in range(150):
        values = ar([-0.7], 400, seed) + (np.arange(400) // 80 == 1)
        for old, new in pairwise(Detector().update_many(values)):
            if old.detected_index == new.detected_index and old.kinds[0] == "level":
                late += old.after.mean == pytest.approx(values[old.index : new.index].mean())
    assert late >= 10


@every_case
def test_borrowing_the_running_sums_changes_nothing(case, monkeypatch):
    wanted, (values, times, settings) = expected(case), CASES[case]()
    monkeypatch.setattr("streamcp.engine.driver.MOST_OWNERS", 0)
    detector, other, changes = Detector(**settings), Detector(), []
    for part in pieces(values, times, random_cuts(len(values), 200, 0)):
        changes += detector.update_many(*part)
        other.update_many(white(40))
    assert outcome(detector, changes) == wanted
