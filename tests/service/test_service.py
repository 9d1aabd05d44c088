"""The service from the outside: ZeroMQ in and out."""

import json
import time
import types

import numpy as np
import pytest
import zmq

import streamcp
from streamcp.service.link import Link
from streamcp.service.pipeline import silence
from streamcp.service.pipeline.activity import Activity
from streamcp.service.pipeline.intake import Origin
from streamcp.service.pipeline.watched import WatchedStream
from tests.service.harness import (
    PATIENCE,
    changes,
    expected,
    get,
    ids,
    push,
    running,
    samples,
    stepped,
    unnumbered,
    wait_until,
)

SIGNAL = stepped(1)
DATES = np.datetime64("2026-03-01T12:00", "ns") + np.arange(len(SIGNAL)) * np.timedelta64(20, "ms")


@pytest.fixture
def listen():
    """Gives a plain subscriber that has had its first heartbeat."""
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:

        def connect(service, *topics):
            socket.rcvtimeo = PATIENCE * 1000
            for topic in (*topics, "heartbeat"):
                socket.subscribe(topic)
            socket.connect(service.publish)
            assert socket.recv_multipart()[0] == b"heartbeat"
            return socket

        yield connect


def next_on(socket, start):
    while not (frames := socket.recv_multipart())[0].startswith(start):
        pass
    return frames[0].decode(), json.loads(frames[1])


def test_every_form_of_message_gives_the_detectors_events():
    header = {"time": "2026-03-01T12:00:00Z", "rate": 50}
    with running() as service:
        push(
            service,
            *[["numbers", value] for value in SIGNAL.tolist()],
            *[["arrays", part.tolist()] for part in np.array_split(SIGNAL, 30)],
            *[
                {"stream": "timed", "time": f"{t}Z", "value": v}
                for t, v in zip(DATES, SIGNAL, strict=True)
            ],
            ["single", "<f4", SIGNAL.astype("<f4")],
            ["block", "<f8", SIGNAL, header],
        )
        wanted = {name: expected(name, SIGNAL) for name in ("numbers", "arrays")}
        wanted["single"] = expected("single", SIGNAL.astype("<f4"))
        wanted |= {name: expected(name, SIGNAL, DATES) for name in ("timed", "block")}
        found = changes(service, sum(map(len, wanted.values())))
    assert {name: ids(found, name) for name in wanted} == {n: ids(e) for n, e in wanted.items()}
    events = [unnumbered(streamcp.Event.from_dict(record)) for record in found]
    assert [event for event in events if event.stream == "timed"] == wanted["timed"]
    assert [e.time for e in events if e.stream == "block"] == [e.time for e in wanted["timed"]]
    # Arrival times label events, but set no rate.
    arrived = next(event for event in events if event.stream == "numbers")
    assert abs(arrived.time.timestamp() - time.time()) < 600
    last = {}
    for seq, change in enumerate(found, 1):
        assert (change["seq"], change["previous_seq"], change["v"]) == (
            seq,
            last.get(change["stream"]),
            1,
        )
        last[change["stream"]] = seq


def test_skipped_indices_are_missing_and_repeated_ones_are_dropped():
    with running() as service:
        push(service, *[["a", "<f8", np.ones(10), {"first_index": at}] for at in (0, 5, 25)], "1")
        wait_until(lambda: "value" in samples(service))
        row = get(service, "/api/stream?name=a")
    assert (row["samples"], row["missing"]) == (35, 10)


def test_a_plain_subscriber_gets_one_streams_changes_and_heartbeats(listen):
    wanted = expected("pump1", SIGNAL)
    with running() as service:
        socket = listen(service, "change/pump1/")
        push(service, ["pump10", "<f8", SIGNAL], ["pump1", "<f8", SIGNAL])
        heard = [next_on(socket, b"change") for _ in wanted]
        assert [(t, change["id"]) for t, change in heard] == [
            ("change/pump1/", e.id) for e in wanted
        ]
        beat = wait_until(
            lambda: (b := next_on(socket, b"heartbeat")[1])["seq"] == 2 * len(wanted) and b
        )
        assert beat["store_id"] == heard[0][1]["store_id"]


def test_bad_messages_are_counted_and_kept_while_the_rest_carry_on(log):
    bad = [
        ["a", "{broken"],
        ["a", "<f8", b"odd"],
        ["a", "<f8", bytes(8), "[1]"],
        ["a", "<f8", bytes(8), "{}", "fifth"],
        ["a", "<f8", bytes(800), {"time": 1767225600, "rate": 2e-9}],
        ["a", '{"note": "text"}'],
        ["x" * 600, "1"],
        ["a", bytes(9 * 2**20)],
        b'{"stream": "\\ud800", "value": NaN}',
    ]
    with running() as service:
        push(service, *bad, *[["a", "noise"]] * 1500, [b"\xff", "1"], ["a", "<f8", SIGNAL])
        assert ids(changes(service, 1))[0] == expected("a", SIGNAL)[0].id
        assert get(service, "/api/summary")["rejected"] == len(bad) + 1500
        assert samples(service) == {"a": len(SIGNAL), "\\xff": 1}
        rejects = get(service, "/api/rejects")
    assert len(rejects) == 1000
    assert rejects[-1].items() >= {("topic", "a"), ("payload", "noise")}
    assert len(log.records) == 5
    assert "unreadable" not in log.text + str(rejects)


def test_a_sender_that_learns_the_date_or_forgets_it_is_followed():
    uptimes = np.arange(len(SIGNAL)).tolist()
    dates = [1767225600 + second for second in uptimes]
    clocks = {"learns": uptimes[:50] + dates[50:], "forgets": dates[:50] + uptimes[50:]}
    with running() as service:
        for name, times in clocks.items():
            pairs = zip(times, SIGNAL, strict=True)
            push(service, *[{"stream": name, "time": t, "value": value} for t, value in pairs])
        wait_until(lambda: samples(service) == dict.fromkeys(clocks, len(SIGNAL)))
        wait_until(lambda: all(row["last_seq"] for row in get(service, "/api/streams")))
        found = changes(service, 2)
        assert get(service, "/api/rejects") == []
    for change in found:
        second = clocks[change["stream"]][change["index"]]
        assert change["time"] == f"{np.datetime64(second, 's')}Z"


def test_on_a_grid_only_what_lacks_a_time_is_lost_and_counted():
    stream = WatchedStream("a", streamcp.Detector(every=1), Activity())
    times = [np.array(t) for t in ([0.0, 1], [2, np.nan], [np.nan, 5], [6.0, 7])]
    outcome = stream.process([streamcp.Block("a", np.ones(2), t) for t in (None, *times)])
    assert (len(outcome.accepted), len(outcome.refusals)) == (4, 1)
    assert (stream.detector.status.samples, stream.detector.status.missing) == (8, 2)
    assert stream.losses.counts["rejected"] == 4


def test_a_field_without_a_number_is_missing_only_in_a_stream_that_exists():
    with running() as service:
        push(service, {"a": 1, "b": None}, {"a": None, "b": "idle"}, {"a": 2})
        wait_until(lambda: samples(service) == {"a": 3})
        assert get(service, "/api/streams")[0]["missing"] == 1


def test_streams_are_selected_set_and_limited():
    rules = {"pump/*": {"every": "5s", "max_order": 2}, "*/b [m]": {"max_order": 3}}
    options = {"include": ["pump/*", "fan"], "exclude": ["*/rssi"], "max_streams": 3}
    with running(streams=rules, settings={"window": 64}, **options) as service:
        pump = ["pump", {"a": 1, "b [m]": 2, "rssi": 3}]
        push(service, ["other", 1], pump, ["fan", 1], ["pump", {"new": 1, "a": 2}])
        wait_until(lambda: samples(service) == {"pump/a": 2, "pump/b [m]": 1, "fan": 1})
        [reject] = wait_until(lambda: get(service, "/api/rejects"))
        found = {name: s.detector.settings for name, s in service.runner.streams.items()}
    assert "max_streams is 3" in reject["reason"]
    assert [(s.window, s.max_order, s.every) for s in found.values()] == [
        (64, 2, 5),
        (64, 3, 5),
        (64, 8, None),
    ]


def test_chatter_on_an_excluded_topic_is_not_reported():
    with running(exclude=["*/LWT", "bridge/log/*"]) as service:
        push(service, ["plug/LWT", "Online"], ["bridge/log", {"level": "info"}], ["plug", "Online"])
        rejects = wait_until(lambda: get(service, "/api/rejects"))
    assert [reject["topic"] for reject in rejects] == ["plug"]


def test_a_notice_when_a_stream_falls_silent_and_comes_back(listen):
    with running(streams={"a": {"silent_after": "0.3s"}}) as service:
        socket = listen(service, "status/")
        push(service, ["a", 1], ["b", 1])
        topic, notice = next_on(socket, b"status")
        assert (topic, notice["stream"], notice["state"]) == ("status/a/", "a", "silent")
        assert [row["stream"] for row in get(service, "/api/streams?state=silent")] == ["a"]
        push(service, ["a", 1])
        assert next_on(socket, b"status")[1]["state"] == "live"


def test_a_stream_that_stays_silent_is_forgotten(tmp_path):
    with running(state=tmp_path, silent_after=0.1, forget_after=0.5) as service:
        push(service, ["a", "<f8", SIGNAL])
        changes(service, 1)
        wait_until(lambda: not samples(service))
    with running(state=tmp_path) as service:
        assert not samples(service)
        assert changes(service, 1)


def test_many_large_blocks_on_several_threads_keep_their_order():
    signals = {f"s{n}": stepped(n, changes=4, length=3000) for n in range(6)}
    cuts = {name: np.array_split(values, 8) for name, values in signals.items()}
    with running(workers=3) as service:
        push(
            service, *[[name, "<f8", parts[at]] for at in range(8) for name, parts in cuts.items()]
        )
        wanted = {name: ids(expected(name, values)) for name, values in signals.items()}
        found = changes(service, sum(map(len, wanted.values())))
    assert {name: ids(found, name) for name in signals} == wanted


def test_a_sub_source_reconnects_to_its_publisher():
    with zmq.Context() as context:
        with context.socket(zmq.XPUB) as first:
            port = first.bind_to_random_port("tcp://127.0.0.1", 20_000, 32_000)
        with running(sources=[f"zmq+sub://127.0.0.1:{port}/plant"]) as service:
            for count in (1, 2):
                with context.socket(zmq.XPUB) as publisher:
                    wait_until(lambda: _binds(publisher, port))
                    assert publisher.poll(PATIENCE * 1000)
                    publisher.send_multipart([b"office/a", b"1"])
                    publisher.send_multipart([b"plant/a", b"1"])
                    publisher.send(b"plant/b 1")
                    wait_until(lambda n=count: samples(service) == {"plant/a": n, "plant/b": n})
                wait_until(lambda: get(service, "/healthz")["status"] == "failing")


def _binds(socket, port):
    try:
        return socket.bind(f"tcp://127.0.0.1:{port}")
    except zmq.ZMQError:
        return None


def test_time_spent_on_a_backlog_delays_silence_but_does_not_hide_it(monkeypatch):
    clock = types.SimpleNamespace(time=lambda: now, monotonic=lambda: now, time_ns=lambda: 0)
    monkeypatch.setattr(silence, "time", clock)
    now, origin = 1000.0, Origin(Link("source", up=True), "source")
    stream = WatchedStream("a", streamcp.Detector(), Activity(), silent_after=10)
    guard = silence.SilenceMonitor([origin], forget_after=1e9)
    guard.hear(stream, origin, [streamcp.Block("a", np.ones(1))])
    states = []
    for _ in range(3):
        for _ in range(8):
            now, guard.busy_seconds = now + 1, guard.busy_seconds + 0.5
            guard.do_rounds({"a": stream})
        states.append(stream.state)
    assert states == ["warming up", "warming up", "silent"]


def test_a_streams_state_is_current_though_its_trace_is_seldom_taken(monkeypatch):
    monkeypatch.setattr(
        "streamcp.service.pipeline.watched.time", types.SimpleNamespace(monotonic=lambda: 99)
    )
    stream = WatchedStream("a", streamcp.Detector(kinds=["level"], min_shift=100), Activity())
    trace = stream.start_tracing(watched=False)
    for values in np.random.default_rng(0).normal(size=(100, 20)):
        stream.process([streamcp.Block("a", values)])
    assert len(trace) == 1
    with stream.lock:  # It never waits for a detector that is at work.
        assert stream.state == "warming up"
    assert stream.state == stream.detector.state != "warming up"
