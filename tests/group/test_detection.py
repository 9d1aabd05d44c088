"""What a group sees, and what it keeps quiet about."""

import numpy as np
import pytest

from tests.group.machines import healthy, records, share, smooth, states

AT = 3000


def bias(rows, rng):
    rows[AT:, 2] += 0.4


def lost_gain(rows, rng):
    rows[AT:, 2] *= 0.6


def own_way(rows, rng):
    rows[AT:, 2] = smooth(0.9, len(rows) - AT, rng)


def stuck(rows, rng):
    rows[AT:, 2] = rows[AT, 2]


def noisy(rows, rng):
    rows[AT:, 2] += 0.5 * rng.normal(size=len(rows) - AT)


@pytest.mark.parametrize("fault", [bias, lost_gain, own_way, stuck, noisy])
def test_a_broken_relation_opens_one_incident_that_names_the_sensor(fault):
    def trial(rng):
        rows = healthy(8, AT + 500, rng)
        fault(rows, rng)
        found = records(rows, since=AT)
        first = found[0] if states(found) == ["opened"] else None
        return first and first.streams[0] == "s2" and first.detected_index < AT + 100

    assert share(trial) >= 0.75


def test_what_is_faint_in_each_sensor_is_seen_in_all():
    def trial(rng):
        rows = rng.normal(size=(AT + 150, 40))
        rows[AT:] += rng.choice([-0.25, 0.25], 40)
        found = records(rows, since=AT)
        return states(found) == ["opened"] and len(found[0].streams) >= 10

    assert share(trial, 8) >= 0.75


def test_a_change_that_only_one_detector_can_see_opens_an_incident():
    def trial(rng):
        rows = rng.normal(size=(AT + 600, 4))
        rows[AT:, 1] = 0.75 * rows[AT:, 1] + np.sqrt(0.875) * np.sin(np.arange(600) * 1.4)
        found = records(rows, since=AT)
        return found and found[0].streams[0] == "s1" and found[-1].changes[0].stream == "s1"

    assert share(trial) >= 0.75


@pytest.mark.parametrize("sensors", [3, 30])
def test_false_incidents_keep_to_one_budget_whatever_the_size(sensors):
    rows = healthy(sensors, 60_000, np.random.default_rng(sensors))
    assert states(records(rows, false_alarm_every=10_000)).count("opened") <= 3 * 6


def test_correlated_sensors_are_no_crowd_soon_after_warm_up():
    def trial(rng):
        rows = rng.normal(size=(700, 1)) * np.arange(1, 13) + 0.2 * rng.normal(size=(700, 12))
        return records(rows + 50)

    assert share(trial, 40) <= 0.1


def test_holes_spikes_copies_constants_switches_and_counters_are_no_fault():
    def trial(rng):
        rows = healthy(10, 6000, rng) + 15 * (rng.random((6000, 10)) < 3e-4)
        rows[:, 0], rows[:, 1], rows[:, 2] = rows[:, 3], 7.0, rng.random(6000) < 0.3
        rows[np.arange(6000) % 10 > 0, 4] = np.nan
        rows[:2000, 5] = rows[3000:, 6] = np.nan
        rows[rng.random(rows.shape) < 0.02] = np.nan
        rows[5500:, 8] += 1
        found = records(rows)
        return found and found[0].streams[0] == "s8" and 5500 <= found[0].detected_index < 5550

    assert share(trial) >= 0.6


def test_a_counter_is_judged_by_its_rate():
    def trial(rng):
        rows = healthy(4, AT + 200, rng)
        rate = 20 + rows[:, 0]
        rate[AT:] -= 10
        rows[:, 0] = rate.cumsum()
        found = [record for record in records(rows, since=AT) if record.streams[0] == "s0"]
        return found and found[0].detected_index < AT + 20

    assert share(trial) >= 0.75


def test_sensors_past_the_limit_of_the_relations_still_join_the_incident():
    rows = np.random.default_rng(0).normal(size=(700, 505))
    rows[600:, 503] += 30
    rows[610:, 7] += 30
    assert records(rows, since=600)[-1].streams[:2] == ("s503", "s7")


def test_kinds_and_min_shift_are_honoured():
    rows = healthy(6, AT + 300, np.random.default_rng(0))
    rows[AT:, 2] += 1
    assert records(rows, since=AT, kinds=["level"])
    assert not records(rows, since=AT, kinds=["level"], min_shift=5)
    assert not records(rows, since=AT, kinds=["spectrum"], min_effect={"spectrum": 2})
