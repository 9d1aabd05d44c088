"""Which changes make an incident in a picture, and in what order incidents are told."""

import numpy as np
import pytest

from streamcp import Event
from streamcp.describe.spectrum import describe
from streamcp.views.layout import lay_out
from streamcp.views.stories import shading, tell
from tests.views.samples import change_at, dates, noise, record, sketch_of, step


def told(sketches, records=None):
    return [
        (story.state, [lane.sketch.name for lane in story.lanes], story.start, story.end)
        for story in tell(lay_out(sketches), records)
    ]


def stream(name, *changes):
    """Noise whose level does as its changes say."""
    values = noise(3000)
    for change in changes:
        if "level" in change.kinds:
            values[change.index :] += change.after.mean - change.before.mean
    return sketch_of(values, changes, name=name)


def bands(sketches, records=None):
    shaded = shading(tell(lay_out(sketches), records))
    return sorted((lane.sketch.name, *band[1:]) for lane in shaded for band, _ in shaded[lane])


def test_changes_that_come_together_are_one_incident_which_ends_when_all_are_back():
    flow = stream("flow", step(1000, 0, 9), step(1500, 9, 0))
    current = stream("current", step(1010, 0, 9), step(1520, 9, 0))
    assert told([current, flow]) == [("recovered", ["flow", "current"], 1000, 1520)]
    stays = stream("current", step(1010, 0, 9))
    assert told([stays, flow]) == [("lasting", ["flow", "current"], 1000, None)]


def test_a_faint_change_just_before_a_plain_one_is_not_its_origin():
    streams = [stream("faint", step(995, 0, 0.1, log10_p=-5)), stream("plain", step(1000, 0, 9))]
    assert told(streams)[0][1] == ["plain", "faint"]


def test_a_further_step_is_no_return_and_a_spike_is_over_at_once():
    spike = change_at(2500, kinds=("spike",), after=describe(50, 0, [], None))
    found = told([stream("flow", step(1000, 0, 9), step(2000, 9, 18), spike)])
    assert [(state, start) for state, _, start, _ in found] == [
        ("lasting", 1000),
        ("lasting", 2000),
        ("recovered", 2500),
    ]


def test_the_way_back_from_an_unreported_dip_is_no_incident():
    values = noise(3000)
    values[1400:1500] -= 9
    assert told([sketch_of(values, [step(1500, -9, 0)])]) == []


def test_a_deep_dip_that_came_back_ranks_above_a_faint_change():
    values = np.convolve(noise(3000), 0.98 ** np.arange(200))[:3000]
    values[2000:2100] -= 60
    faint = change_at(500, kinds=("spectrum",), log10_p=-9)
    dip = [step(2000, 0, -60, log10_p=-6), step(2100, -60, 0, log10_p=-6)]
    assert told([sketch_of(values, [faint, *dip])])[0][2:] == (2000, 2100)


def test_a_groups_incidents_are_ranked_by_severity_and_then_by_evidence():
    records = [
        record(1, "opened", 100, log10_p=-15),
        record(1, "recovered", 100, 400, log10_p=-15),
        record(2, "opened", 900, log10_p=-6),
        record(3, "opened", 2000, log10_p=-8, severity="critical"),
    ]
    assert [(start, end) for *_, start, end in told([stream("flow")], records)] == [
        (2000, None),
        (100, 400),
        (900, None),
    ]


def test_a_stream_that_stops_early_is_told_but_not_one_that_is_only_slow():
    times = dates(3000, "s")
    streams = [
        sketch_of(noise(3000), times=times, name="alive"),
        sketch_of(noise(1000), times=times[:1000], name="no rows"),
        sketch_of(np.r_[noise(1005), np.full(1995, np.nan)], times=times, name="empty cells"),
        sketch_of(noise(6), times=times[::500], name="slow"),
    ]
    assert [(state, names) for state, names, *_ in told(streams)] == [
        ("silent", ["no rows", "empty cells"])
    ]


def test_files_share_an_axis_only_if_they_cover_the_same_dates():
    times = dates(3000, "s")
    first, same, later = lay_out(
        [
            sketch_of(noise(1000), times=times[at : at + 1000], source=str(at))
            for at in (0, 50, 2000)
        ]
    )
    assert first.axis is same.axis is not later.axis


def test_a_return_to_some_other_regime_ends_nothing():
    changes = [
        step(500, 0, 20, regime=1),
        step(1000, 20, 40, regime=2),
        step(1500, 40, 60, regime=3),
        step(2000, 60, 20, regime=1, returned=True),
    ]
    assert bands([stream("flow", *changes)]) == [
        ("flow", 500, 1000, True),
        ("flow", 1000, 2000, False),
    ]


@pytest.mark.parametrize(
    ("later", "count"),
    [((1200, 1700), 1), ((1450, 2500), 2), ((1100, None), 2)],
    ids=["mostly together", "barely together", "one never ends"],
)
def test_streams_that_were_away_together_are_one_incident(later, count):
    changes = [step(later[0], 0, 9), *([step(later[1], 9, 0)] if later[1] else [])]
    flow = stream("flow", step(1000, 0, 9), step(1600, 9, 0))
    assert len(told([flow, stream("current", *changes)])) == count


@pytest.mark.parametrize(("second", "count"), [(600, 1), (900, 2)])
def test_two_that_never_end_are_one_only_if_they_begin_near_each_other(second, count):
    assert len(told([stream("a", step(500, 0, 9)), stream("b", step(second, 0, 9))])) == count


def test_a_level_that_only_passes_through_its_old_place_is_not_back():
    values = noise(3000) + np.interp(np.arange(3000), [999, 1000, 1500, 1800], [0, 9, 9, -9])
    assert told([sketch_of(values, [step(1000, 0, 9)])]) == [("lasting", ["flow"], 1000, None)]


def test_a_level_is_back_at_its_usual_place_though_it_left_from_beside_it():
    values = noise(3000) / 10 - np.repeat([0, 2, 9, 0], [950, 50, 200, 1800])
    before, after = (describe(mean, 0.1, [], None) for mean in (-2, -9))
    flow = sketch_of(values, [step(1000, -2, -9, before=before, after=after)])
    assert told([flow]) == [("recovered", ["flow"], 1000, 1200)]


def test_a_return_from_a_slide_that_was_told_late_is_no_new_incident():
    values = noise(3000) + np.interp(np.arange(3000), [800, 1100, 1499, 1500], [0, -30, -30, 0])
    flow = sketch_of(values, [step(950, -14, -17), step(1500, -30, 0)])
    assert told([flow]) == [("recovered", ["flow"], 950, 1500)]


def test_a_return_to_the_routine_ends_every_departure_from_it_and_begins_none():
    odd, back = ({"kinds": ("rhythm", "level"), "returned": each} for each in (False, True))
    changes = [
        step(500, 0, -9, **odd, regime=1),
        step(600, -9, 0, **odd, regime=2),
        step(700, 0, 0, **back, regime=1, severity="info"),
        step(900, 0, 0, **back, regime=1, severity="info"),
    ]
    assert told([sketch_of(noise(3000), changes)]) == [("recovered", ["flow"], 500, 700)]


def test_a_return_is_judged_by_the_samples_and_not_by_the_start_of_its_ramp():
    values = noise(3000) - 9 * ((np.arange(3000) >= 1000) & (np.arange(3000) < 1500))
    flow = sketch_of(values, [step(1000, 0, -4), step(1500, -9, -6)])
    assert bands([flow]) == [("flow", 1000, 1500, False)]


def test_a_chance_change_is_not_shaded_and_keeps_no_fault_from_ending():
    flow = stream("flow", step(1000, 0, 9), step(1500, 9, 0))
    chance = stream("chance", step(1010, 0, 0.1, log10_p=-5, severity="critical"))
    assert told([chance, flow]) == [("recovered", ["flow", "chance"], 1000, 1500)]
    assert bands([chance, flow]) == [("flow", 1000, 1500, False)]


def test_a_groups_incident_ranks_by_its_plainest_stream_though_that_is_not_its_origin():
    streams = [stream("alarm"), stream("twitch"), stream("fault", step(1000, 0, 3))]
    records = [
        record(1, "opened", 500, streams=("alarm",), log10_p=-9),
        record(2, "opened", 990, streams=("twitch", "fault"), log10_p=-6),
    ]
    assert told(streams, records)[0][1] == ["twitch", "fault"]


def test_what_the_samples_bear_out_ranks_above_a_surer_false_alarm_and_a_wild_reading():
    wild = change_at(2000, kinds=("spike",), log10_p=-900, severity="critical")
    streams = [
        stream("alarm", step(500, 0, 0.05, log10_p=-15, severity="critical")),
        stream("glitch", wild),
        stream("fault", step(1000, 0, 3, log10_p=-6), step(1300, 3, 0, log10_p=-6)),
    ]
    assert told(streams)[0][1] == ["fault"]
    records = [
        record(1, "opened", 500, streams=("alarm",), log10_p=-9, severity="critical"),
        record(2, "recovered", 1000, 1340, streams=("fault",), log10_p=-6),
    ]
    assert told(streams, records)[0][1] == ["fault"]


@pytest.mark.parametrize(
    ("state", "current", "end"),
    [
        ("recovered", [step(1010, 0, 9), step(1520, 9, 0)], 1520),
        ("recovered", [step(1010, 0, 9), step(1520, 9, 7)], 1560),
        ("recovered", [], 1560),
        ("settled", [step(1010, 0, 9), step(1520, 9, 0)], 1560),
    ],
    ids=["all back", "one only part of the way", "one unheard", "settled"],
)
def test_a_groups_incident_ends_with_its_last_return_if_that_is_known(state, current, end):
    own = {"flow": [step(1000, 0, 9), step(1500, 9, 0)], "current": current}
    changes = tuple(Event.of(name, change) for name in own for change in own[name])
    last = record(1, state, 1000, 1560, streams=tuple(own), changes=changes)
    assert bands([stream(name) for name in own], [last]) == [
        (name, 1000, end, False) for name in sorted(own)
    ]


@pytest.mark.parametrize(("rise", "state"), [(3.7, "recovered"), (1.5, "lasting")])
def test_noise_that_rises_as_far_as_it_fell_is_back_though_the_signal_wandered(rise, state):
    def noisier(index, factor, old, new):
        effect = {"level": 0.0, "variance": factor, "spectrum": 0.0}
        return step(index, old, new, kinds=("variance",), effect=effect)

    flow = stream("flow", noisier(1000, 1 / 3.3, 0, 5), noisier(1500, rise, 5, 9))
    assert min(told([flow]), key=lambda story: story[2])[0] == state
