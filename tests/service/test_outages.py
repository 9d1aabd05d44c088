"""Dead sensors, sources that are down, and a person's word that something is normal."""

import json
import sqlite3
from contextlib import closing
from itertools import cycle, islice
from pathlib import Path

import pytest

from streamcp.formats.payloads.message import Message
from streamcp.formats.payloads.senders import Senders
from streamcp.service.config import Config
from streamcp.service.pipeline.intake import Delivery
from streamcp.service.storage import schema
from tests.service.bench import NOW, blocks, life
from tests.service.harness import fetch, get, incidents, machine, push, running, wait_until

PUMP, FAN = {"stream": "pump", "flow": 1, "pressure": 2}, {"stream": "fan", "speed": 3}


def told(run):
    return [(r["group"], r["state"], r["streams"]) for r in run.records()]


def test_a_device_that_dies_pages_once_and_recovers_after_a_crash(bench):
    run = bench()
    run.wait(5, [PUMP, FAN])
    run.wait(9, [FAN])
    assert told(run) == []
    run.wait(2, [FAN])
    run.crash()
    run.wait(20, [FAN])
    both = ["pump/flow", "pump/pressure"]
    assert told(run) == [("pump", "opened", both)]
    run.wait(1, [FAN, PUMP])
    assert told(run)[1:] == [("pump", "recovered", both)]
    assert (
        run.records()[1]["summary"] == "Back after 32 s: pump/flow and pump/pressure fell silent."
    )


@pytest.mark.parametrize("nothing", ["unavailable", None, float("nan")])
def test_a_sensor_that_only_says_that_it_has_no_value_is_dead(bench, nothing):
    run = bench()
    run.wait(5, [PUMP])
    run.wait(11, [PUMP | {"flow": nothing}])
    run.wait(1, [PUMP])
    assert told(run) == [("pump", state, ["pump/flow"]) for state in ("opened", "recovered")]
    assert run.records()[0]["summary"] == "pump/flow stopped giving usable values."


def test_a_field_that_is_often_empty_and_a_burst_at_the_start_page_nobody(bench):
    run = bench()
    run.wait(1, [PUMP, FAN])
    run.wait(4, [PUMP])
    for pause in (5, 20, 40):
        run.wait(pause, [PUMP | {"flow": None}])
        run.wait(0.5, [PUMP])
    assert told(run) == []


def test_a_second_death_in_a_group_is_a_page_of_its_own(bench):
    run = bench(silent_after="2s")
    run.wait(1, [PUMP, FAN])
    run.wait(4, [{"stream": "pump", "flow": 1}, FAN])
    run.wait(4, [FAN])
    assert life(run.records()) == [(1, "opened"), (2, "opened")]


@pytest.mark.parametrize("how", ["down", "quiet"])
def test_a_whole_source_is_one_incident(bench, how):
    run = bench(streams={"fan/*": {"silent_after": "15s"}})
    everyone = [PUMP, FAN, *({"stream": f"tank{n}", "value": n} for n in range(20))]
    run.wait(5, everyone)
    if how == "down":
        run.origin.link.failed(ConnectionError("refused"))
    run.wait(40)
    run.origin.link.worked()
    run.wait(20, everyone)
    [opened, recovered] = run.records()
    assert (opened["group"], opened["severity"]) == ("source broker", "critical")
    assert (len(opened["streams"]), recovered["state"]) == (23, "recovered")
    assert ("refused" in opened["summary"]) == (how == "down")


@pytest.mark.parametrize("how", ["killed", "suspended"])
def test_the_services_own_downtime_is_no_silence(bench, how):
    run = bench(silent_after="5s")
    run.wait(5, [PUMP])
    run.now += 3600
    if how == "killed":
        run.crash()
    run.wait(4)
    assert told(run) == []
    run.wait(2)
    assert life(run.records()) == [(1, "opened")]


def test_a_stream_that_is_no_longer_watched_leaves_no_alert_open(bench):
    run = bench(silent_after="1s")
    run.wait(1, [FAN])
    run.wait(2)
    run.config = Config(exclude=["fan/*"])
    run.crash()
    run.wait(1)
    assert life(run.records()) == [(1, "opened"), (1, "settled")]


def test_a_stream_of_the_first_release_can_die_only_once_it_has_been_heard(bench, tmp_path):
    (tmp_path / "state").mkdir()
    with closing(sqlite3.connect(tmp_path / "state" / schema.DATABASE)) as database:
        database.executescript((Path(__file__).parent / "golden" / "format1.sql").read_text())
        heard = "json_set(activity, '$.seen', ?, '$.source', 'broker')"
        database.execute(f"UPDATE streams SET activity = {heard}", [NOW])
        database.commit()
    run = bench(silent_after="2s")
    assert {"arrived", "dated"} <= run.runner.streams.keys()
    run.wait(5, [FAN])
    run.crash()
    run.wait(5, [FAN])
    assert told(run) == []
    run.wait(1, [FAN, {"stream": "arrived", "value": 1}])
    run.crash()
    run.wait(5, [FAN])
    assert told(run) == [("arrived", "opened", ["arrived"])]


def share(run, senders, field, devices, seconds):
    """The devices take turns on one topic, a message at a time."""
    for device in islice(cycle(devices), 2 * seconds):
        payload = json.dumps({field: device, "temp": 21}).encode()
        message = Message("shared", payload, run.time_ns(), senders=senders)
        run.runner.step([Delivery(run.origin, [message])])
        run.wait(0.5)


@pytest.mark.parametrize("field", ["device", "id"])
def test_a_topic_that_splits_at_each_start_pages_only_for_a_dead_device(bench, field):
    run = bench(silent_after="5s")
    for _ in range(2):
        run.crash()
        share(run, senders := Senders(), field, "ab", 15)
    assert run.runner.streams.keys() == {"shared/temp", "shared/a/temp", "shared/b/temp"}
    assert told(run) == []
    share(run, senders, field, "a", 7)
    assert [record["summary"] for record in run.records()] == ["shared/b/temp fell silent."]


def test_a_dead_stream_that_comes_back_under_a_split_name_leaves_no_alert_open(bench):
    run, senders = bench(silent_after="2s"), Senders()
    share(run, senders, "device", "a", 3)
    run.wait(4)
    share(run, senders, "device", "ba", 3)
    assert life(run.records()) == [(1, "opened"), (1, "settled")]


def test_a_person_settles_an_incident_and_another_site_cannot():
    signed = {"Authorization": "Bearer secret"}
    with running(token="secret", streams={"dead": {"silent_after": "0.2s"}}) as service:
        push(service, ["dead", 1], *blocks(machine(0, rows=2700)))
        wait_until(lambda: service.store.count_open() == {"dead": 1, "pump": 1})
        for record in json.loads(fetch(service, "/api/incidents?open=true", signed)[2]):
            path = f"/api/incidents/{record['id']}/settle"
            assert fetch(service, path, {}, "POST")[0] == 401
            assert fetch(service, path, signed)[0] == 405
            status, _, text = fetch(service, path, signed | {"Origin": service.url}, "POST")
            assert (status, json.loads(text)["state"]) == (200, "settled")
            assert fetch(service, path, signed, "POST")[0] == 409
        assert fetch(service, "/api/incidents/none/settle", signed, "POST")[0] == 404
        assert service.store.count_open() == {}
        assert service.runner.groups.by_name["pump"].open == []


@pytest.mark.parametrize(
    "headers",
    [{"Origin": "https://other.example"}, {"Origin": "null"}, {"Sec-Fetch-Site": "same-site"}],
)
def test_every_route_that_writes_refuses_another_sites_page(headers):
    with running() as service:
        for method, path in (
            ("POST", "mutes"),
            ("DELETE", "mutes/1"),
            ("POST", "incidents/a/settle"),
        ):
            assert fetch(service, f"/api/{path}", headers, method)[0] == 403
        assert fetch(service, "/api/mutes", headers)[0] == 200


def test_what_happens_in_a_mute_is_stored_and_marked():
    mutes = [{"pattern": "pump/*", "from": "2020-01-01T00:00", "until": "2200-01-01T00:00"}]
    with running(mutes=mutes) as service:
        push(service, *blocks(machine(0, rows=2700) | machine(1, rows=2700, name="fan")))
        wait_until(lambda: len(get(service, "/api/incidents?open=true")) == 2)
        records = incidents(service, 2) + get(service, "/api/changes")
    marks = {(r.get("group") or r["stream"].split("/")[0], r.get("muted")) for r in records}
    assert marks == {("pump", True), ("fan", None)}
