"""Incidents in the service: forming groups, telling, and surviving a crash."""

import json
import subprocess
from contextlib import closing

import numpy as np
import pytest

import streamcp
from streamcp.service.config import Config
from streamcp.service.pipeline import checkpoints
from streamcp.service.storage.store import Store
from tests.service.bench import NOW, Bench, blocks, life
from tests.service.harness import (
    PATIENCE,
    command,
    fetch,
    get,
    incidents,
    machine,
    push,
    running,
    wait_until,
)
from tests.service.test_state import query


def test_a_fault_that_spreads_is_one_incident_everywhere():
    with (
        running() as service,
        streamcp.subscribe(service.publish, incidents=True, timeout=0.1) as live,
    ):
        wait_until(lambda: list(live) or live.attached)
        push(service, *blocks(machine(0)))
        wait_until(lambda: "recovered" in fetch(service, "/api/incidents")[2])
        stored, heard = incidents(service, 2), []
        wait_until(lambda: heard.extend(live) or len(heard) == len(stored))
        watch = "watch", service.publish, "--incidents", "--since", 0, "--timeout", "2s"
        printed = subprocess.check_output(command(*watch, "--format", "jsonl"), timeout=PATIENCE)
        [group] = get(service, "/api/groups")
        assert get(service, f"/api/incidents/{stored[-1]['id']}") == stored
        assert get(service, "/api/incidents?since=1&limit=1") == stored[1:2]
        assert get(service, "/api/incidents?open=true") == []
        assert fetch(service, "/api/incidents?since=99")[0] == 410
        assert f"streamcp_incident_records_total {len(stored)}.0" in fetch(service, "/metrics")[2]
    assert life(stored) == [(1, "opened"), (1, "recovered")]
    assert stored[-1]["streams"][:2] == ["pump/flow", "pump/pressure"]
    assert abs(stored[0]["index"] - 2500) < 10
    assert stored[0]["time"].startswith("2026-01-01T00:41")
    assert [record.to_dict() for record in heard] == stored
    assert [json.loads(line) for line in printed.splitlines()] == stored
    assert (group["group"], group["state"], group["rows"]) == ("pump", "steady", 4000)


@pytest.mark.parametrize("how", [{}, {"stagger": 0.25}, {"timed": False}], ids=str)
def test_neither_crashes_nor_the_cut_into_batches_alter_a_record(bench, monkeypatch, how):
    monkeypatch.setattr(checkpoints, "_LEAST_JOURNAL", 20_000)
    monkeypatch.setattr(checkpoints, "_JOURNAL_PER_STREAM", 0)
    monkeypatch.setattr(checkpoints, "_LEAST_SAVES", 1)
    messages = blocks(machine(1) | {"alone": machine(2)["pump/flow"]}, **how)
    groups = {"one": {"streams": ["alone"], "false_alarm_every": 10**6}}
    groups["pump"] = {"streams": ["pump/*"], "false_alarm_every": 10**6}
    runs = []
    for name in ("broken", "whole"):
        runs.append(run := bench(name, groups=groups))
        run.take(messages[:4])
        run.wait()
        for at in range(4, len(messages), 7) if name == "broken" else ():
            run.take(messages[at : at + 7])
            run.crash()
    broken, whole = runs
    whole.take(messages[4:])
    for group in groups:
        told, wanted = (
            [{**r, "seq": 0} for r in run.records() if r["group"] == group]
            for run in (broken, whole)
        )
        assert told == wanted
        assert life(told) == [(1, "opened"), (1, "recovered")]
        assert abs(told[0]["index"] - 2500) < 10
    assert [r["seq"] for r in broken.records()] == list(range(1, len(whole.records()) + 1))


def test_a_broken_relation_is_found_though_one_sensor_is_dead(bench):
    streams = machine(3, fault=slice(4000, 4000))
    streams["pump/flow"][3000:] += 1.5
    run = bench()
    run.take([{"stream": "pump/dead", "value": 1, "time": NOW}, *blocks(streams)])
    assert run.records() == []
    run.wait()
    run.wait()
    assert [(r["state"], r["streams"][0]) for r in run.records()][:1] == [("opened", "pump/flow")]


def test_the_budget_is_shared_and_loosens_as_incidents_open(bench):
    run = bench(false_incident_every="1d", groups={"own": {"streams": ["o*"], "window": 64}})
    run.take([{"stream": name, "value": 1} for name in ("a/x", "a/y", "b/x", "o1", "o2/x")])
    run.take(blocks({"alone": machine(4)["pump/flow"][:2400]}))
    groups = run.runner.groups
    assert sorted(groups.by_name) == ["a", "alone", "b", "own"]
    assert run.runner.streams["o1"].settings.window == 64
    assert groups.budget_of(groups.by_name["a"]) == f"{4 * 86400.0}s"
    run.take(blocks({"alone": machine(4)["pump/flow"][2400:2700]}, start=2400))
    assert life(run.records()) == [(1, "opened")]
    assert groups.budget_of(groups.by_name["a"]) == f"{2 * 86400.0}s"


@pytest.mark.parametrize("timed", [True, False])
def test_false_incidents_keep_to_the_budget_though_changes_are_far_more(bench, timed):
    """The noise lasts for half the budget at most."""
    run = bench(false_incident_every=10**6, settings={"false_alarm_every": 2000})
    for at in range(0, 500_000, 50_000):
        noise = {"a": np.random.default_rng(at).normal(size=50_000)}
        run.take(blocks(noise, 1000, timed=timed, start=at))
    assert run.store.seq > 30
    assert sum(record["state"] == "opened" for record in run.records()) <= 5


@pytest.mark.parametrize("upset", ["regrouped", "damaged"])
def test_an_incident_whose_group_is_gone_is_ended_and_numbers_go_on(bench, upset):
    run = bench()
    run.take(blocks(machine(5, rows=2700)))
    run.wait()
    assert life(run.records()) == [(1, "opened")]
    if upset == "damaged":
        query(run.folder, "UPDATE groups SET state = x'00'")
    else:
        run.runner._intake.close()
        run.runner.run()
        run.config = Config(groups={"other": {"streams": ["pump/current"]}})
    run.crash()
    run.wait()
    assert life(run.records()) == [(1, "opened"), (1, "settled")]
    assert run.store.open_incidents() == []
    run.take(blocks(machine(6, rows=3000), start=2700))
    run.wait()
    numbers = [r["number"] for r in run.records() if (r["group"], r["state"]) == ("pump", "opened")]
    assert numbers[:2] == [1, 2]


def test_open_incidents_and_notices_outlast_a_restart(tmp_path):
    with running(state=tmp_path, streams={"quiet": {"silent_after": "0.1s"}}) as service:
        push(service, ["quiet", 1], *blocks(machine(7, rows=2700)))
        wait_until(lambda: get(service, "/api/incidents?open=true&group=pump"))
        wait_until(lambda: service.store.ledgers["status"].seq)
    with closing(Store(tmp_path)) as store:
        assert "pump" in [stored.stream for stored in store.open_incidents()]
        [notice] = store.ledgers["status"].after(0)
    assert json.loads(notice.json)["state"] == "silent"


def test_a_new_group_tells_its_fault_though_its_streams_never_leave_the_backlog(
    tmp_path, monkeypatch
):
    streams = machine(0)
    with closing(Bench(tmp_path, monkeypatch)) as bench:
        bench.take(blocks(streams))
        groups = bench.runner.groups
        assert not groups.by_name["pump"].started
        bench.now += 11
        groups.advance(11.0, streams, patiently=False)
        assert groups.book.pages["pump"].numbered == 1
        bench.take([])
        assert life(bench.records())[0] == (1, "opened")


def test_a_fast_lone_streams_incident_keeps_its_start_when_another_stream_joins(bench):
    def send(name, values, start):
        at = NOW + start / 10_000
        run.take([{"stream": name, "value": values.tolist(), "time": at, "rate": 10_000}])
        run.wait(3)

    run, values = bench(), np.random.default_rng(0).normal(size=3000)
    values[2000:] += 20
    for at in range(0, 3000, 100):
        send("m/a", values[at : at + 100], at)
    send("m/b", values[:100], 3000)
    assert run.runner.groups.settle("m", 1)
    run.take([])
    told = [(record["state"], record["index"]) for record in run.records() if record["number"] == 1]
    assert told == [("opened", 2000), ("settled", 2000)]
