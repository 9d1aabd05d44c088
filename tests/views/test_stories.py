"""Which changes make an incident in a picture, and in what order incidents are told."""

import numpy as np

from streamcp.describe.spectrum import describe
from streamcp.views.layout import lay_out
from streamcp.views.stories import tell
from tests.views.samples import change_at, dates, noise, record, sketch_of, step


def told(sketches, records=None):
    return [
        (story.state, [lane.sketch.name for lane in story.lanes], story.start, story.end)
        for story in tell(lay_out(sketches), records)
    ]


def stream(name, *changes):
    return sketch_of(noise(3000), changes, name=name)


def test_changes_that_come_together_are_one_incident_which_ends_when_all_are_back():
    flow = stream("flow", step(1000, 0, 9), step(1500, 9, 0))
    current = stream("current", step(1010, 0, 9), step(1520, 9, 0))
    assert told([current, flow]) == [("recovered", ["flow", "current"], 1000, 1520)]
    stays = stream("current", step(1010, 0, 9))
    assert told([stays, flow]) == [("lasting", ["flow", "current"], 1000, None)]


def test_a_faint_change_just_before_a_plain_one_is_not_its_origin():
    streams = [stream("faint", step(995, 0, 1, log10_p=-5)), stream("plain", step(1000, 0, 9))]
    assert told(streams)[0][1] == ["plain", "faint"]


def test_a_further_step_is_no_return_and_a_spike_is_over_at_once():
    spike = change_at(2500, kinds=("spike",), after=describe(50, 0, [], None))
    found = told([stream("flow", step(1000, 0, 9), step(2000, 9, 18), spike)])
    assert [(state, start) for state, _, start, _ in found] == [
        ("lasting", 1000),
        ("lasting", 2000),
        ("recovered", 2500),
    ]


def test_a_groups_incidents_are_ranked_by_severity_and_then_by_evidence():
    records = [
        record(1, "opened", 100, log10_p=-90),
        record(1, "recovered", 100, 400, log10_p=-90),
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
