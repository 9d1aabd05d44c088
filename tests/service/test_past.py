"""The streams' past: what is kept, what a crash leaves of it, and learning from history."""

from contextlib import closing

import numpy as np
import orjson
import pytest

from streamcp.cli.main import main
from streamcp.service.pipeline import checkpoints
from streamcp.service.pipeline.past.series import series
from streamcp.service.storage.archive import Clip, Deposit
from streamcp.service.storage.batch import Batch
from streamcp.service.storage.store import Store
from tests.service.bench import NOW, blocks, life
from tests.service.harness import (
    fetch,
    free_port,
    get,
    machine,
    push,
    running,
    samples,
    wait_until,
)


def past(run, stream, start=None, stop=None, points=100_000):
    found = series(run.store, run.runner.recording, stream, (start, stop), points, holds=False)
    return orjson.loads(orjson.dumps(found, option=orjson.OPT_SERIALIZE_NUMPY))


def test_samples_around_an_event_and_an_exact_envelope_outlast_crashes(bench, monkeypatch):
    monkeypatch.setattr(checkpoints, "_LEAST_JOURNAL", 30_000)
    monkeypatch.setattr(checkpoints, "_JOURNAL_PER_STREAM", 0)
    values = np.random.default_rng(0).normal(size=24_000)
    values[9000:] += 50
    run, messages = bench(), blocks({"a": values}, size=300)
    del messages[50:54]  # 15,000 to 16,200
    for at, message in enumerate(messages):
        run.take([message])
        if at % 10 == 0:
            run.crash()
    found = past(run, "a")
    kept = dict(zip(found["samples"]["time"], found["samples"]["value"], strict=True))
    assert [kept[NOW + at] for at in range(8550, 9450)] == values[8550:9450].tolist()
    assert (NOW + 5000 in kept, NOW + 23_999 in kept, None in kept.values()) == (False, True, True)
    envelope, minutes = found["envelope"], np.delete(values.reshape(-1, 60), range(250, 270), 0)
    assert (envelope["width"], envelope["mean"].index(None)) == (60, 250)
    for name, way in {"low": np.min, "high": np.max, "mean": np.mean}.items():
        assert [v for v in envelope[name] if v is not None] == pytest.approx(way(minutes, axis=1))
    assert set(envelope["count"]) == {60, None}
    few = past(run, "a", NOW + 8600, NOW + 9400, points=10)
    assert (few["samples"]["thinned"], few["envelope"]["width"]) == (True, 120)
    assert max(few["samples"]["value"]) == values[8600:9401].max()


def test_months_stay_in_coarser_buckets_and_the_disk_is_bounded(tmp_path):
    limit, days, random = 2 * 10**6, 120, np.random.default_rng(0)
    with closing(Store(tmp_path, history_limit=limit)) as store:
        [[empty]] = store._read("PRAGMA page_count")
        for day in range(days):
            starts = NOW + 86_400 * day + 300.0 * np.arange(288)
            minutes = np.c_[starts, random.normal(size=(288, 3)), np.ones(288)]
            clip = Clip(day * 240, np.arange(240), random.normal(size=240))
            deposits = [Deposit(f"s{n}", [clip], minutes=minutes) for n in range(4)]
            store.commit([Batch(deposits=deposits)])
        [[pages]] = store._read("PRAGMA page_count")
        nothing = type("Nothing", (), {"unstored": lambda *_: ([], [])})()
        widths = [
            series(store, nothing, "s0", (start, start + 7200), 1000, holds=False)["envelope"][
                "width"
            ]
            for start in NOW + 86_400 * np.array([days - 1, days - 20, 0])
        ]
    assert limit / 2 < (pages - empty) * 16_384 <= limit
    assert widths == [60, 3600, 86_400]


def test_records_and_samples_are_served_by_time_and_pattern():
    streams = machine(0) | machine(1, fault=slice(1200, 1500), name="fan[1]")
    with running() as service:
        push(service, *blocks(streams))
        wait_until(lambda: fetch(service, "/api/incidents")[2].count('"recovered"') >= 2)
        everything = get(service, "/api/changes")

        def names(route, asked):
            return {r.get("group") or r["stream"] for r in get(service, f"/api/{route}?{asked}")}

        assert names("changes", "stream=fan[1]/*&stream=pump/fl?w") == {
            c["stream"] for c in everything if c["stream"].startswith(("fan", "pump/flow"))
        }
        assert names("incidents", "stream=*/flow&from=2026-01-01T01:40:00+01:00") == {"pump"}
        assert names("incidents", f"to={NOW + 2000}&latest=5") == {"fan[1]"}
        assert names("incidents", "group=p*") == {"pump"}
        moment = everything[0]["time"]
        assert everything[0] in get(service, f"/api/changes?from={moment}&to={moment}")
        assert get(service, f"/api/changes?to={NOW + 600}&from=-50y") == []
        found = get(service, f"/api/samples?stream=pump/flow&from={NOW + 2490}&to={NOW + 2509}")
        assert found["samples"]["value"] == streams["pump/flow"][2490:2510].tolist()
        assert found["envelope"]["count"] == [60]
        for wrong in ("changes?from=soon", "incidents?from=2&to=1", "samples", "changes?to=nan"):
            assert fetch(service, f"/api/{wrong}")[0] == 400
        assert fetch(service, "/api/samples?stream=none")[0] == 404


def test_stored_rejects_and_a_dead_sink_show_in_the_summary_after_a_restart(tmp_path):
    with running(state=tmp_path) as service:
        push(service, ["a", "{broken"])
        wait_until(lambda: get(service, "/api/rejects"))
    with running(state=tmp_path, sinks=[f"http://127.0.0.1:{free_port()}/"]) as service:
        push(service, *blocks(machine(0)))
        [down] = wait_until(lambda: get(service, "/api/summary")["down"])
        assert down.startswith("http://127.0.0.1")
        assert get(service, "/api/summary")["rejects"] == len(get(service, "/api/rejects")) == 1


@pytest.mark.parametrize(
    ("rows", "size", "fault"), [(5850, 100, 400), (5850, 600, 400), (2560, 50, 20)]
)
def test_a_fault_that_history_left_open_hides_no_live_one_of_a_lone_stream(
    bench, rows, size, fault
):
    run, values = bench(), np.random.default_rng(0).normal(size=rows + 800)
    values[2300:] += 20
    values[rows + fault :] -= 60
    run.take(blocks({"a": values[:rows]}), history=True)
    for message in blocks({"a": values[rows:]}, start=rows, size=size):
        run.take([message])
    assert [(r["state"], r["index"]) for r in run.records()][:1] == [("opened", rows + fault)]
    assert not run.store.losses.occasions["failed"]


def test_history_from_a_source_is_learned_in_silence_through_a_crash(bench):
    run = bench(silent_after="5s")
    gone = {"stream": "gone", "value": 1, "time": NOW}
    # It ends in a fault, which must not hide the next.
    run.take([gone, *blocks(machine(0, 2700))], history=True)
    run.crash()
    run.wait(10)
    assert (run.store.seq, run.records(), run.store.ledgers["status"].seq) == (0, [], 0)
    live = machine(1, 2600, slice(0, 2600))
    live["pump/current"][2300:] += 100
    for message in np.reshape(blocks(live, start=2600), (-1, 3)):
        run.take(list(message))
    assert run.runner.streams["pump/flow"].detector.status.samples == 5200
    assert life(run.records()) == [(1, "opened")]
    assert run.records()[0]["streams"][0] == "pump/current"


def test_learn_takes_recordings_in_any_order_and_the_service_carries_on(tmp_path, capsys):
    table = np.c_[NOW + np.arange(4000), np.column_stack(list(machine(0).values()))]
    files = [str(tmp_path / name) for name in ("late.csv", "early.csv")]
    for file, rows in zip(files, (table[2000:], table[:2000]), strict=True):
        np.savetxt(file, rows, "%.14g", ",", header="time,flow,pressure,current", comments="")
    arguments = ["learn", *files, "--state", str(tmp_path / "state"), "--prefix", "pump/"]
    assert main(arguments) == main(arguments) == 0
    said = capsys.readouterr().err
    assert said.index("Learned 12,000 samples of 3") < said.index("Learned 0 samples")
    assert main(["learn", files[0]]) == 2
    with running(state=tmp_path / "state") as service:
        assert set(samples(service).values()) == {4000}
        assert get(service, "/api/changes") == get(service, "/api/incidents") == []
        assert sum(get(service, "/api/samples?stream=pump/flow")["envelope"]["count"]) == 4000
        assert main(arguments) == 1
        push(service, *blocks(machine(1, 300, slice(100, 300)), start=4000))
        # A stream that follows may be told first, if its block is taken first.
        assert wait_until(lambda: get(service, "/api/changes?stream=pump/flow"))[0]["index"] == 4100
        [first, *_] = wait_until(lambda: get(service, "/api/incidents"))
    assert (first["number"], first["streams"][0]) == (1, "pump/flow")
