"""Detectors and records that the release saved open whole, whatever the engine has become."""

import json
import pickle
from dataclasses import asdict, replace
from datetime import UTC, datetime

import numpy as np
import pytest

from streamcp import Change, Detector, Event, Settings
from tests.released.cases import DETECTORS, GOLDEN, OTHER_SETTINGS, STEP, stepped

FACTS = json.loads((GOLDEN / "detectors.json").read_text())
RECORDS = json.loads((GOLDEN / "pickles.json").read_text())
COUNTS = ("samples", "missing", "late", "outliers", "changes", "false_alarm_every", "rate")
each_detector = pytest.mark.parametrize("name", DETECTORS)


def opened(name):
    return Detector.from_bytes((GOLDEN / f"{name}.detector").read_bytes())


def unpickled(name):
    return pickle.loads((GOLDEN / f"{name}.pickle").read_bytes())


def holds(now, then):
    """Whether a JSON value still says all that it did. It may have gained keys."""
    if isinstance(then, dict):
        return all(key in now and holds(now[key], value) for key, value in then.items())
    if isinstance(then, list):
        return len(now) == len(then) and all(map(holds, now, then))
    return now == then


def carry_on(detector, case, calm):
    """Give `calm` more rows of the same, then a step. Gives the step's row and the changes."""
    at = case.saved_at + calm
    rows = np.arange(case.saved_at, at + 200)
    return at, detector.update_many(case.signal(rows) + STEP * (rows >= at), case.times(rows))


@each_detector
def test_its_counts_and_settings_carry_on(name):
    detector, then = opened(name), FACTS[name]["status"]
    status = detector.status
    assert [getattr(status, count) for count in COUNTS] == pytest.approx([then[c] for c in COUNTS])
    assert (status.state == "warming up") == (then["state"] == "warming up")
    # A service or a Spark job would start afresh if these differed.
    assert detector.settings == Detector(**DETECTORS[name].settings).settings


@each_detector
def test_it_repeats_no_change_and_finds_the_next(name):
    case, detector, then = DETECTORS[name], opened(name), FACTS[name]
    # Too soon for a detector that had to warm up again.
    at, changes = carry_on(detector, case, 1000 if name == "warming-up" else 50)
    places = [change.index for change in changes]
    assert any(abs(place - at) <= 5 for place in places), places
    assert all(abs(place - old) > 20 for place in places for old in then["changes"])
    assert detector.status.samples == at + 200
    assert detector.status.changes == then["status"]["changes"] + len(changes)


@pytest.mark.parametrize("name", ["steady", "just-changed", "short-routine", "long-routine"])
def test_more_of_the_same_is_no_change(name):
    case = DETECTORS[name]
    rows = case.saved_at + np.arange(2 * case.period or 500)
    assert opened(name).update_many(case.signal(rows), case.times(rows)) == []


def test_a_candidate_is_confirmed_where_it_began():
    rows = DETECTORS["candidate"].saved_at + np.arange(1000)
    first, *_ = opened("candidate").update_many(DETECTORS["candidate"].signal(rows))
    assert abs(first.index - 3000) < 60


@pytest.mark.parametrize("name", [name for name, case in DETECTORS.items() if case.clock])
def test_its_clock_carries_on(name):
    case, detector = DETECTORS[name], opened(name)
    past = np.array([case.saved_at - 10])
    detector.update_many(case.signal(past), case.times(past))
    assert detector.status.late == 1

    _, changes = carry_on(opened(name), case, 50)
    assert changes
    for change in changes:
        assert change.time == case.times(np.array(change.index)).item()


@each_detector
def test_saving_it_again_loses_nothing(name):
    again = Detector.from_bytes(opened(name).to_bytes())
    assert carry_on(again, DETECTORS[name], 300) == carry_on(opened(name), DETECTORS[name], 300)


def test_a_pickled_detector():
    case = DETECTORS["steady"]
    assert carry_on(unpickled("Detector"), case, 50) == carry_on(opened("steady"), case, 50)


@pytest.mark.parametrize("kind", [Change, Event])
def test_a_change_opens_from_a_pickle_and_from_json(kind):
    record, then = unpickled(kind.__name__), RECORDS[kind.__name__]
    assert type(record) is kind
    assert holds(record.to_dict(), then)
    assert record == replace(record) == pickle.loads(pickle.dumps(record))
    assert record.time == datetime.fromisoformat(then["time"]).astimezone(UTC).replace(tzinfo=None)
    assert kind.from_dict(then).to_dict() == record.to_dict()


def test_pickled_settings():
    assert unpickled("Settings") == Settings.of(OTHER_SETTINGS)


def test_a_pickled_status():
    assert holds(asdict(unpickled("Status")), FACTS["candidate"]["status"])


def test_a_pickled_drift_detector():
    drift = unpickled("SpectralDrift")
    assert (drift.max_order, drift.warning_strength, drift.status.samples) == (4, 0.9, 2400)
    assert holds(drift.change.to_dict(), RECORDS["SpectralDrift"])
    assert drift.clone().status.samples == 0
    rows, drifts = np.arange(2400, 2650), []
    for value in stepped(rows) + STEP * (rows >= 2450):
        drift.update(value)
        drifts += [drift.change.index] * drift.drift_detected
    assert drifts == [pytest.approx(2450, abs=5)]


def test_a_pickled_segmentation():
    result = unpickled("Segmentation")
    [change] = result.changes
    assert holds(change.to_dict(), RECORDS["Segmentation"])
    assert np.array_equal(result.values, stepped(np.arange(2400)))
    assert (result.samples, result.rate) == (2400, 0.5)
    assert [round(segment.model.mean) for segment in result.segments] == [20, 30]
    assert result.segments[1].start_time == change.time
    assert result.to_polars()["index"].to_list() == [change.index]
    assert len(result.to_pandas("candidates")) == len(result.candidates)
