"""One bad thing costs only itself, and whatever is dropped shows."""

import gzip
import json
import os
import threading
import time
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest

from streamcp import Block, Detector
from streamcp.formats.payloads.message import Message
from streamcp.service import link
from streamcp.service.config import Config
from streamcp.service.link import Link
from streamcp.service.pipeline import reading
from streamcp.service.pipeline import runner as runner_module
from streamcp.service.pipeline.activity import Activity
from streamcp.service.pipeline.intake import Delivery, Intake, Origin
from streamcp.service.pipeline.pieces import PIECE
from streamcp.service.pipeline.runner import Runner
from streamcp.service.pipeline.watched import WatchedStream
from streamcp.service.sinks.base import Doubted, Sink
from streamcp.service.sinks.relay import Relay
from streamcp.service.storage.store import Store
from tests.service.harness import (
    changes,
    expected,
    fetch,
    get,
    ids,
    is_healthy,
    push,
    running,
    samples,
    stepped,
    wait_until,
)
from tests.service.test_broker_faults import lost, opened, take
from tests.service.test_state import crash_image, query

SIGNAL = stepped(3, changes=4)
NOW = 1767225600
SECOND = 10**9


def odd_messages(random):
    """Messages, each with the number of samples in it, or 0 if it is to be rejected whole."""
    pick = lambda *options: options[random.integers(len(options))]  # noqa: E731
    names = ["a", "grid", "grid2", "a/" * 210, "\U0001ffff\n<b>", "$SYS/#"]
    while True:
        count = pick(1, 1, 2, 20, 300)
        scale = pick(0, 1, 1, 5e-324, 1e308)
        record = {
            "stream": pick(*names),
            "value": (scale * random.uniform(-1, 1, count)).tolist(),
            "time": pick(None, 12.5, NOW, 9e9, NOW + int(random.integers(-5000, 5000))),
            "rate": pick(None, None, 0.1, 50, 1e12),
            "first_index": pick(None, None, 0, 7, int(random.integers(2000)), 2**53),
        }
        yield json.dumps({key: item for key, item in record.items() if item is not None}), count
        if random.random() < 0.3:
            frames = [["a", "{broken"], ["n" * 513, "1"], ["a", "<f8", b"odd"], ["a", b"\xff\xfe"]]
            yield pick(*frames, {"stream": "a", "value": 1, "first_index": -1}), 0


@pytest.mark.parametrize("seed", range(3))
def test_odd_messages_leave_a_healthy_stream_alone_and_every_sample_is_accounted_for(
    seed, tmp_path, monkeypatch
):
    # So short that some samples go by way of the backlog.
    monkeypatch.setattr(runner_module, "_LONGEST_SECONDS", 0.01)
    odd, messages, counts = odd_messages(np.random.default_rng(seed)), [], []
    for part in np.array_split(SIGNAL, 50):
        for message, count in (next(odd) for _ in range(3)):
            messages.append(message)
            counts.append(count)
        messages.append(["healthy", "<f8", part])
    sent, wanted = sum(counts) + len(SIGNAL), ids(expected("healthy", SIGNAL))
    with running(state=tmp_path, streams={"grid*": {"every": "100s"}}) as service:
        push(service, *messages)
        wait_until(lambda: service.runner.samples == sent and not service.runner.backlog)
        wait_until(lambda: ids(changes(service, 0), "healthy") == wanted)
        rows, summary = get(service, "/api/streams"), get(service, "/api/summary")
        assert is_healthy(service)
    used = sum(row["samples"] - row["late"] - row["skipped"] for row in rows)
    dropped = sum(summary["lost"][kind] for kind in ("late", "repeated", "rejected"))
    assert (used + dropped, summary["rejected"]) == (sent, counts.count(0))
    assert summary["lost"]["late"] and summary["lost"]["repeated"]


def test_late_repeated_and_skipped_samples_show_everywhere(log):
    def block(first, at):
        return {"stream": "a", "value": [1.5, at], "time": at, "rate": 1, "first_index": first}

    with running() as service:
        push(service, block(0, NOW), block(0, NOW), block(5, NOW + 5), block(7, NOW - 9))
        wait_until(lambda: service.runner.samples == 8)
        row, losses = get(service, "/api/streams")[0], get(service, "/api/losses")
        metrics = fetch(service, "/metrics")[2]
    for kind, count, words in [("late", 2, "late"), ("repeated", 2, "again"), ("skipped", 3, "")]:
        assert row[kind] == count
        assert (kind, "a", count) in [(x["kind"], x["name"], x["count"]) for x in losses]
        assert f'streamcp_lost_total{{kind="{kind}"}} {count}.0' in metrics
        assert f"a: {count} sample(s) {'came ' + words if words else 'never came'}" in log.text


@pytest.mark.parametrize("part", ["update_block", "status", "state", "to_bytes"])
def test_an_unexpected_error_costs_only_its_stream(part, tmp_path, monkeypatch, log):
    sound = getattr(Detector, part)

    def fragile(detector, *arguments):
        if detector.settings.max_order == 3 and len(detector.recent(1)[0]):
            raise ZeroDivisionError("float division by zero")
        return getattr(sound, "fget", sound)(detector, *arguments)

    monkeypatch.setattr(Detector, part, fragile if callable(sound) else property(fragile))
    wanted = ids(expected("good", SIGNAL))
    with running(state=tmp_path, streams={"bad": {"max_order": 3}}) as service:
        for count in (1, 2):
            push(service, ["bad", "<f8", SIGNAL[:500]])
            wait_until(lambda count=count: service.runner.samples == 500 * count)
        push(service, ["good", "<f8", SIGNAL])
        wait_until(lambda: ids(changes(service, 0), "good") == wanted)
        for path in ("/api/streams", "/api/stream?name=bad", "/api/summary", "/metrics"):
            assert fetch(service, path)[0] == 200
    assert ("failed", "bad") in [(loss.kind, loss.name) for loss in service.store.losses.latest()]
    assert "ZeroDivisionError" in log.text
    monkeypatch.undo()
    with running(state=tmp_path) as service:
        assert samples(service)["good"] == len(SIGNAL)


@pytest.mark.parametrize("every", [None, 1])
def test_a_heavy_message_waits_its_turn_and_survives_a_crash(every, tmp_path, monkeypatch):
    # A clock that gives each batch, and each turn of the backlog, time for one piece.
    ticks = iter(range(10**9))
    clock = SimpleNamespace(monotonic=lambda: next(ticks))
    for module in ("runner", "backlog", "watched"):
        monkeypatch.setattr(f"streamcp.service.pipeline.{module}.time", clock)
    monkeypatch.setattr(runner_module, "_LONGEST_SECONDS", 4)
    monkeypatch.setattr(runner_module, "_TURN_SECONDS", 3)
    if every:
        values, seconds = np.arange(20.0) % 2, NOW + np.cumsum(6000 + 200 * np.arange(20))
        payload = {"value": values.tolist(), "time": seconds.tolist()}
    else:
        values = stepped(5, changes=8, length=PIECE // 2)
        seconds, payload = NOW + np.arange(len(values)), {"value": values.tolist(), "time": NOW}
        payload["rate"] = 1
    after = {"value": 0.5, "time": int(seconds[-1]) + 1}
    config, origin = Config(streams={"heavy": {"every": every}}), Origin(Link("s", up=True), "s")

    def step(*payloads):
        """One batch of a service that has just recovered from a crash."""
        writer = SimpleNamespace(put=lambda batch: store.commit([batch]))
        runner = Runner(config, store, [origin], Intake(), writer.put)
        messages = [Message(name, json.dumps(item).encode(), 0) for name, item in payloads]
        runner.step([Delivery(origin, messages)])
        return runner

    with closing(Store(tmp_path)) as store:
        step(("heavy", payload))
        runner = step(("heavy", after), ("light", 1))
        assert runner.backlog.samples > len(values) / 3
        assert runner.streams["light"].status().samples == 1
        while step().backlog:
            pass
        found = [json.loads(change.json) for change in store.changes(0)]
        assert list(store.backlog()) == []
    times = (np.r_[seconds, seconds[-1] + 1] * SECOND).astype("M8[ns]")
    assert ids(found) == ids(expected("heavy", np.r_[values, 0.5], times, every=every))


@pytest.fixture(scope="module")
def crashed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("crashed")
    for run in (1, 2):
        with running(state=folder / "live") as service:
            for name in "ab":
                seq = service.runner.schedule.latest
                push(service, [name, "<f8", np.ones(100)])
                wait_until(
                    lambda seq=seq: query(
                        folder / "live", f"SELECT 1 FROM journal WHERE batch>{seq}"
                    )
                )
            image = crash_image(service, folder / str(run))
    return SimpleNamespace(store=SimpleNamespace(folder=image))


FIRST_ENTRY = "WHERE batch = (SELECT min(batch) FROM journal)"


@pytest.mark.parametrize(
    ("damage", "left"),
    [
        ("streams SET detector = substr(detector, 1, 500) WHERE name = 'a'", 100),
        ("streams SET detector = NULL, settings = 'x' || settings WHERE name = 'a'", 100),
        ("streams SET activity = CAST(x'ff' AS TEXT) || activity WHERE name = 'a'", 200),
        ("""streams SET activity = '{"seen": "x"}' WHERE name = 'a'""", 200),
        (f"journal SET entry = substr(entry, 1, 100) {FIRST_ENTRY}", 100),
        (f"journal SET entry = CAST(replace(entry, x'f03f', x'f13f') AS BLOB) {FIRST_ENTRY}", 100),
    ],
)
def test_damage_to_the_state_costs_only_what_it_hit(damage, left, crashed, tmp_path, log):
    folder = crash_image(crashed, tmp_path / "state")
    query(folder, f"UPDATE {damage}")
    with running(state=folder) as service:
        assert samples(service) == {"a": left, "b": 200}
        assert [loss["kind"] for loss in get(service, "/api/losses")] == ["damaged"]
    assert "damaged" in log.text


def test_a_damaged_position_starts_its_source_as_a_new_one(tmp_path):
    (tmp_path / "log").write_text("1\n")
    for total in (1, 2):
        with running(sources=[str(tmp_path / "log")], state=tmp_path) as service:
            wait_until(lambda total=total: samples(service) == {"log": total})
        query(tmp_path, "UPDATE positions SET position = substr(position, 2)")
    assert service.store.losses.occasions == {"damaged": 1}


def dated(values, start):
    return Block(
        "a", np.array(values), ((start + np.arange(len(values))) * SECOND).astype("M8[ns]")
    )


NOISE = np.random.default_rng(0).normal(size=1000).tolist()


@pytest.mark.parametrize(
    ("values", "fill", "holds"),
    [
        (NOISE, "hold", False),
        (NOISE, "zero", True),
        ([*NOISE, 30, 30.1, 29.9], "hold", True),
        (np.repeat(NOISE[:200], 5), "hold", True),
        (NOISE[:2], "hold", True),
    ],
    ids=["steady", "counts", "quiet after a step", "reports on change", "young"],
)
def test_only_a_silence_that_means_something_is_filled_ahead_of_its_samples(values, fill, holds):
    stream = WatchedStream("a", Detector(every=1, fill=fill), Activity())
    stream.process([dated(values, NOW)])
    assert stream.holds is holds


def test_a_time_that_steps_back_leaves_the_ticks_running():
    stream = WatchedStream("a", Detector(every=1), Activity())
    for now, start in [(1, NOW), (2, NOW + 1), (3, 5), (4, NOW + 3), (5, 5)]:
        stream.activity.heard(dated([1.0], start), 1000.0 + now, 0)
        stream.process([dated([1.0], start)])
    assert stream.activity.clock_after(11) == (NOW + 13) * SECOND


def test_a_name_that_mqtt_will_not_take_blocks_no_change(brokers, topic):
    broker, names = brokers("mqtt"), ["a/" * 210 + "a", "pump\U0001ffff", "after"]
    with (
        opened(broker.url(f"{topic}/#")) as listener,
        running(sinks=[broker.url(f"{topic}/{{stream}}")]) as service,
    ):
        push(service, *[[name, "<f8", SIGNAL] for name in names])
        wanted, heard = changes(service, 3 * len(expected("a", SIGNAL))), []
        wait_until(lambda: heard.extend(listener.read(0.05)) or len(heard) >= len(wanted))
    assert [json.loads(message.payload) for message in heard] == wanted
    assert {m.topic.partition("/")[2] for m in heard} == {"a_" * 32, "pump_", "after"}


@pytest.mark.parametrize("barred", ["a", "ab"])
def test_a_stream_is_skipped_only_if_the_sink_takes_others(barred, monkeypatch):
    monkeypatch.setattr(link, "_LONGEST_WAIT", 0.001)
    taken, tries = [], []

    class Choosy(Sink):
        name = "choosy"

        def send(self, change):
            tries.append(change.seq)
            if len(tries) > 100:
                relay.stop()
            if change.stream in barred:
                raise Doubted("not authorised")
            taken.append(change.seq)

        def tend(self):
            relay.stop()

    count = len(expected("a", SIGNAL))
    with closing(Store(None)) as store:
        relay = Relay(Choosy(), store)
        store.add_events(expected("a", SIGNAL) + expected("b", SIGNAL))
        relay.run()
        if barred == "a":
            assert (taken, relay.skipped) == (list(range(count + 1, 2 * count + 1)), count)
        else:
            assert (taken, relay.skipped, relay.behind) == ([], 0, 2 * count)


@pytest.mark.parametrize("keeps_times", [True, False])
@pytest.mark.parametrize("missed", [0, 1])
def test_a_rotation_that_was_compressed_unread_is_told(missed, keeps_times, tmp_path):
    path = tmp_path / "pump.log"

    def compress(number):
        packed, written = tmp_path / f"pump.log.{number}.gz", path.stat().st_mtime_ns
        packed.write_bytes(gzip.compress(path.read_bytes()))
        os.utime(packed, ns=(0, written + (0 if keeps_times else SECOND)))
        path.unlink()

    def write(number):
        path.write_text(f"{number}\n")
        os.utime(path, (0, time.time() - 100 + 10 * number))

    write(1)
    with opened(str(path)) as source:
        assert take(source, 1) == [1]
        for number in range(1, 2 + missed):
            compress(3 - number)
            write(number + 1)
        assert (take(source, 1), lost(source)[0]) == ([2 + missed], missed)
    compress(0)
    write(7)
    with opened(str(path), source.position) as source:
        assert (take(source, 1), lost(source)[0]) == ([7], 1)


@pytest.mark.parametrize("table", ["journal", "streams", "changes", "changes_by_id", "facts"])
def test_a_damaged_page_costs_only_its_rows(table, tmp_path):
    with running(state=tmp_path) as service:
        push(service, ["a", "<f8", SIGNAL])
        before = changes(service, len(expected("a", SIGNAL)))
    [[page]] = query(tmp_path, "SELECT rootpage FROM sqlite_master WHERE name = ?", table)
    [[size]] = query(tmp_path, "PRAGMA page_size")
    with (tmp_path / "streamcp.sqlite").open("r+b") as database:
        database.seek((page - 1) * size)
        database.write(b"\xff")
    with running(state=tmp_path) as service:
        assert samples(service) == ({} if table == "streams" else {"a": len(SIGNAL)})
        assert changes(service, 0) == ([] if table == "changes" else before)
        # A number is never used twice under one store_id.
        assert (service.store.id == before[0]["store_id"]) == (table not in ("changes", "facts"))
        assert [loss["kind"] for loss in get(service, "/api/losses")] == ["damaged"]
        push(service, ["b", "<f8", SIGNAL])
        wait_until(lambda: ids(changes(service, 0), "b"))


@pytest.mark.parametrize("clock", [None, NOW, 0.5])
def test_long_text_gives_the_events_of_its_lines(clock, monkeypatch):
    monkeypatch.setattr(reading, "_LONG_BYTES", 1000)
    rows = [{"a": value, "b": -value} for value in SIGNAL.tolist()]
    rows[0]["b"] = None
    if clock:
        rows = [{**row, "time": clock + at} for at, row in enumerate(rows)]
    with running() as service:
        push(service, *[["short", row] for row in rows], ["long", rows[:50]], ["long", rows[50:]])
        push(service, ["bad", "[" * 2000])
        wait_until(lambda: service.origins[0].messages == len(rows) + 3)
        push(service, ["last", "<f8", SIGNAL])
        wait_until(lambda: ids(changes(service, 0), "last") and not service.runner.backlog)
        counts, found = samples(service), changes(service, 0)
        assert get(service, "/api/summary")["rejected"] == 1
    for field in "ab":
        short, long = (
            [(c["index"], clock and c["time"]) for c in found if c["stream"] == f"{name}/{field}"]
            for name in ("short", "long")
        )
        assert short == long != []
        assert counts[f"short/{field}"] == counts[f"long/{field}"]


def test_a_message_that_is_slow_to_read_holds_up_no_other_source(tmp_path, monkeypatch):
    begun, release = threading.Event(), threading.Event()
    monkeypatch.setattr(reading, "decode", lambda _: [begun.set(), release.wait()][:0])
    (tmp_path / "log").touch()
    with running(sources=["zmq+pull://127.0.0.1:0", str(tmp_path / "log")]) as service:
        try:
            push(service, ["long", "1\n" * 2**18])
            wait_until(begun.is_set)
            (tmp_path / "log").write_text("1\n")
            wait_until(lambda: samples(service) == {"log": 1})
        finally:
            release.set()
