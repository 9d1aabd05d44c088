"""From the page to its end."""

import itertools
import re
from dataclasses import replace

import numpy as np
import pytest

import streamcp
from streamcp.demo.sensors import PAST, TICKS_A_SECOND, ticks
from streamcp.grouping.core import GroupCore
from streamcp.settings import Settings
from tests.group.machines import healthy, names, records, share, states
from tests.views.samples import change_at

AT = 2500


def test_a_spreading_fault_is_one_incident_from_its_origin_to_its_recovery():
    rows = healthy(8, AT + 800, np.random.default_rng(0)) + 32
    for sensor, lag in [(5, 0), (1, 15), (3, 40)]:
        rows[AT + lag : AT + 300, sensor] -= 30
    times = np.datetime64("2026-03-01T00:00:00") + np.arange(len(rows))
    found = records(rows, times, since=AT)
    first, last = found[0], found[-1]
    assert states(found) == ["opened", "recovered"] and len(found) <= 5
    assert {(record.number, record.index) for record in found} == {(first.number, AT)}
    assert first.time == times[AT].item() and first.detected_index < AT + 8
    assert first.detected_time == times[first.detected_index].item()
    assert first.summary.startswith("s5 fell from 3") and first.severity == "critical"
    assert last.streams == ("s5", "s1", "s3") and AT + 300 < last.detected_index < AT + 600
    assert last.summary.startswith("Back to normal after")
    assert last.summary.endswith("; s1 and s3 followed within 40 s.")
    assert {change.stream for change in last.changes} >= {"s5"}
    assert (first.end_index, last.end_index) == (None, AT + 300)
    assert last.end_time == times[AT + 300].item()
    assert streamcp.Incident.from_dict(last.to_dict()).to_dict() == last.to_dict()


@pytest.mark.parametrize("fault", ["step", "noise", "slide"])
def test_a_record_gives_the_figures_of_the_change_that_it_holds(fault):
    agreed = 0
    for seed in range(8):
        rng = np.random.default_rng(seed)
        rows = healthy(4, AT + 700, rng)
        rows[:, 2] = 32 + 0.3 * rng.normal(size=len(rows))
        rows[AT : AT + 400, 2] -= {
            "step": 3,
            "noise": 2 * rng.normal(size=400),
            "slide": np.minimum(3 + np.arange(400) / 25, 9),
        }[fault]
        last = records(rows, since=AT)[-1]
        own = next(change for change in last.changes if change.stream == "s2")
        agreed += own.summary.removeprefix("The level ")[1:-1] in last.summary
        reached = [float(x) for x in re.findall(r"then on to (.*)\.", last.summary)]
        assert reached == pytest.approx([23] * (fault == "slide"), abs=0.2)
    assert agreed == 8


def test_a_noisy_first_estimate_has_no_digit_that_its_change_corrects():
    rng = np.random.default_rng(0)
    rows = healthy(4, AT + 100, rng)
    rows[:, 2] = 32 + 0.5 * rng.normal(size=len(rows))
    rows[AT:, 2] -= 3
    assert records(rows, since=AT)[0].summary == "s2 fell from 32 to about 29."


def test_a_fault_that_its_stream_has_come_to_know_still_gives_its_changes_figures():
    rows = healthy(4, AT + 100, np.random.default_rng(0))
    rows[AT:, 2] -= 30
    core = GroupCore(names(4))
    core.update(rows[: AT + 20])
    own = streamcp.Detector().update_many(rows[: AT + 20, 2])[-1]
    core.hear("s2", replace(own, severity="info"))
    assert core.open_incidents[0].summary == own.summary.replace("The level", "s2")


def test_a_lasting_fault_is_not_learned_until_it_settles_and_then_is_normal():
    def trial(rng):
        rows = healthy(6, AT + 5500, rng)
        rows[AT:, 1] += 1
        rows[AT + 5000 :, 1] += 1
        found = records(rows, since=AT, settle_after=2000)
        told = [(r.state, round(r.detected_index - AT, -3)) for r in found if r.state != "updated"]
        return told == [("opened", 0), ("settled", 2000), ("opened", 5000)]

    assert share(trial) >= 0.75


@pytest.mark.parametrize("half", [15, 100])
def test_a_flapping_fault_stays_one_incident(half):
    def trial(rng):
        rows = healthy(6, AT + 1600, rng)
        rows[AT : AT + 800, 1] += 8 * (np.arange(800) // half % 2 == 0)
        found = records(rows, since=AT)
        one = len({record.number for record in found}) == 1
        return one and len(found) <= 6 and found[-1].state == "recovered"

    assert share(trial) >= 0.75


def test_the_same_fault_pages_again_later():
    def trial(rng):
        rows = healthy(6, AT + 3000, rng)
        for start in (AT, AT + 2000):
            rows[start : start + 200, 1] += 1
        return states(records(rows, since=AT)) == ["opened", "recovered"] * 2

    assert share(trial) >= 0.75


def test_a_new_fault_during_an_open_incident_is_told():
    def trial(rng):
        rows = healthy(8, AT + 600, rng)
        rows[AT:, 1] += 1
        rows[AT + 500 :, 4] += 10
        opened = [r.streams[0] for r in records(rows, since=AT) if r.state == "opened"]
        return opened == ["s1", "s4"]

    assert share(trial) >= 0.75


def test_a_group_of_one_follows_its_detector():
    def trial(rng):
        rows = rng.normal(size=(AT + 1200, 1))
        rows[AT : AT + 500] += 5
        return states(records(rows, since=AT)) == ["opened", "recovered"]

    assert share(trial) >= 0.75


def test_a_person_can_settle_an_incident():
    rows = healthy(6, AT + 2000, np.random.default_rng(0))
    rows[AT:, 1] += 1
    group = streamcp.Group(names(6))
    number = group.update_many(rows[: AT + 300])[-1].number
    assert [incident.number for incident in group.status.open] == [number]
    assert group.settle(number).state == "settled"
    assert not group.update_many(rows[AT + 300 :]) and group.status.state == "steady"
    with pytest.raises(streamcp.UsageError, match="not open"):
        group.settle(number)


def test_a_rooms_daily_routine_stops_paging():
    rng, minutes = np.random.default_rng(0), np.arange(1440 * 16)
    lit = (minutes % 1440 > 480) & (minutes % 1440 < 1080)
    core = GroupCore(names(8))
    found = core.update(5.0 * lit[:, None] + 0.3 * rng.normal(size=(len(minutes), 8)))
    days = [record.detected_index // 1440 for record in found if record.state == "opened"]
    assert days[:2] == [0, 1] and sum(day >= 9 for day in days) <= 1


@pytest.mark.parametrize("rest", [0.0, 3.5])
def test_a_constant_that_moves_and_comes_back_recovers(rest):
    rows = healthy(4, AT + 300, np.random.default_rng(0))
    rows[:, 2] = rest
    rows[AT : AT + 100, 2] += 1
    found = records(rows, since=AT)
    assert states(found) == ["opened", "recovered"] and found[0].streams == ("s2",)


@pytest.mark.parametrize("budget", ["7d", "28d"])
def test_an_incident_lasts_while_a_streams_detector_holds_it_to_be_away(budget):
    """Louder vibration is near the statistics' bar, so they accuse and clear it by turns."""
    pump = {"pump/flow": [], "pump/vibration": []}
    core, detector, found = GroupCore(pump, Settings.of({"rate": 400})), streamcp.Detector(), []
    core.budget = Settings.of({"false_alarm_every": budget}).budget(400)
    made = []
    for blocks, truth in itertools.islice(ticks(0), PAST + 30 * TICKS_A_SECOND):
        made += [truth.at] if truth and truth.stream == "pump/vibration" else []
        rows = np.full((20, 2), np.nan)
        rows[:, 1] = blocks[0].values
        rows[::4, 0] = blocks[1].values + 2.5 * (blocks[1].values.mean() < 30.75)
        found += core.update(rows)
        for change in detector.update_many(blocks[0].values):
            found += core.hear("pump/vibration", change)
    own = [r for r in found if r.streams[0] == "pump/vibration" and r.state != "updated"]
    assert states(own) == ["opened", "recovered"]
    assert made[0] <= own[0].detected_index < made[1] <= own[1].detected_index < made[1] + 1000


def test_the_sentence_gives_the_level_that_a_slow_fall_reached():
    rows = healthy(4, AT + 600, np.random.default_rng(0))
    rows[:, 2] = 32 + 0.05 * np.random.default_rng(1).normal(size=len(rows))
    rows[AT : AT + 300, 2] -= np.minimum(0.5 + np.arange(300) / 50, 2)
    core = GroupCore(names(4))
    opened = core.update(rows[: AT + 200])[0]
    assert opened.summary.startswith("s2 fell from 32 to about 31.")
    ended = GroupCore.from_bytes(core.to_bytes()).update(rows[AT + 200 :])[-1]
    assert ended.summary.endswith("s2 fell from 32 to about 30.")


def test_a_change_from_long_before_an_incident_is_no_part_of_it():
    rows = healthy(4, AT + 100, np.random.default_rng(0))
    rows[AT:, 2] += 30
    core, old, own = GroupCore(names(4)), change_at(AT - 600), change_at(AT)
    core.update(rows)
    for change in (old, own):
        core.hear("s2", replace(change, detected_index=core.rows - 1))
    assert [change.index for change in core.open_incidents[0].changes] == [AT]
