import dataclasses
import json
import pickle
from datetime import UTC, datetime

import numpy as np
import pytest

from streamcp import Change, Event
from tests.engine.signals import detect_strictly as detect
from tests.engine.signals import eventful, white

FIELDS = (
    "index interval detected_index time detected_time kinds effect log10_p before after summary"
    " value regime returned severity"
)


@pytest.fixture(scope="module")
def change():
    return detect(eventful(), np.arange(6000) / 8)[0]


def test_json_has_the_same_fields(change):
    record = json.loads(change.to_json())
    assert list(record) == FIELDS.split() == [field.name for field in dataclasses.fields(change)]
    assert list(record["before"]) == ["mean", "std", "ar", "peak_frequency", "peak_hz", "slope"]
    assert list(record["effect"]) == ["level", "variance", "spectrum"]
    assert record["time"] == change.index / 8
    assert Change.from_dict(record) == change


@pytest.mark.parametrize("zone", [None, UTC])
def test_a_date_is_rfc_3339_in_json(change, zone):
    time = datetime(2026, 3, 1, 12, 0, 0, 500_000, zone)
    record = dataclasses.replace(change, time=time).to_dict()
    assert record["time"] == "2026-03-01T12:00:00.500000Z"
    assert Change.from_dict(record).time == time.replace(tzinfo=UTC)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("scale", [0, 1e-320, 1e-200, 1e-30, 1e30, 1e200, 4e307])
@pytest.mark.parametrize("level", [0, 1e12])
def test_json_is_strict_whatever_the_signal(scale, level):
    values = level + white(3000).clip(-4, 4) * np.repeat([1, scale, 1], 1000)
    changes = detect(values)
    assert len(changes) >= 2
    for change in changes:
        assert Change.from_dict(json.loads(json.dumps(change.to_dict(), allow_nan=False))) == change
        assert not {"nan", "inf"} & set(change.summary.strip(".").split())


def test_fields_from_a_later_version_are_ignored(change):
    record = change.to_dict()
    record["colour"] = record["before"]["colour"] = "red"
    assert Change.from_dict(record) == change


def test_a_change_is_immutable(change):
    for record, name in ((change, "index"), (change.after, "mean")):
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(record, name, 0)
    with pytest.raises(TypeError):
        change.effect["level"] = 0
    for method in ("clear", "popitem", "update"):
        with pytest.raises(TypeError):
            getattr(change.effect, method)()
    assert {change} == {pickle.loads(pickle.dumps(change))}


def test_an_id_follows_the_samples_and_the_name_but_not_the_times(change):
    event = Event.of("pump", change)
    assert Event.of("pump", detect(eventful())[0]).id == event.id
    other_data = detect(2 * eventful())[0]
    assert other_data.index == change.index
    assert len({event.id, Event.of("fan", change).id, Event.of("pump", other_data).id}) == 3


def test_only_a_services_events_have_its_fields(change):
    event = Event.of("pump", change)
    assert set(event.to_dict()) == {"stream", "id", *FIELDS.split()}
    served = dataclasses.replace(event, seq=1, store_id="a", v=1)
    assert served.to_dict()["previous_seq"] is None
    assert Event.from_dict(json.loads(served.to_json())) == served
