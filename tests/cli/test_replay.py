"""`streamcp replay` and `streamcp watch`, with a real service between them."""

import json

import numpy as np
import pytest
import zmq

import streamcp
from streamcp import Block
from streamcp.cli.main import main
from streamcp.service.sources import playback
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


def events_before_the_end(path):
    """What `detect` finds, apart from what only the end of the file decides."""
    detectors, events = {}, []
    for block in streamcp.read(path):
        found = detectors.setdefault(block.stream, streamcp.Detector()).update_block(block)
        events += [streamcp.Event.of(block.stream, change) for change in found]
    return events


@pytest.mark.parametrize("speed", ["max", "2000"])
def test_a_plain_subscriber_gets_the_events_of_detect(data, capsys, speed):
    path = data / "skab" / "valve1" / "5.csv"
    assert main(["detect", str(path), "--format", "jsonl"]) == 0
    detected = {e["id"]: e for e in map(json.loads, capsys.readouterr().out.splitlines())}
    wanted = {event.id: detected[event.id] for event in events_before_the_end(path)}
    with running() as service, zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.rcvtimeo = PATIENCE * 1000
        socket.subscribe("")
        socket.connect(service.publish)
        socket.recv_multipart()
        to = service.inputs[0].replace("tcp", "zmq+pull")
        assert main(["replay", str(path), "--to", to, "--speed", speed]) == 0
        push(service, ["end", "<f8", SIGNAL])
        heard = {}
        while (frames := socket.recv_multipart())[0] != b"change/end/" or len(heard) < len(wanted):
            if frames[0].startswith(b"change/") and frames[0] != b"change/end/":
                event = unnumbered(streamcp.Event.from_dict(json.loads(frames[1])))
                heard[event.id] = event.to_dict()
            if frames[0] == b"heartbeat" and len(heard) >= len(wanted):
                break
    assert heard == wanted
    assert any("Flow" in event["stream"] for event in heard.values())


def test_a_recording_without_times_needs_a_rate_or_full_speed(tmp_path, capsys):
    path = tmp_path / "plain.csv"
    path.write_text("flow\n" + "\n".join(map(repr, SIGNAL.tolist())))
    with running() as service:
        replay = ["replay", str(path), "--to", service.inputs[0]]
        assert main(replay) == 2
        assert "--rate HZ, or --speed max" in capsys.readouterr().err
        assert main([*replay, "--rate", "100", "--speed", "500", "--prefix", "a/"]) == 0
        wait_until(lambda: samples(service) == {"a/flow": len(SIGNAL)})
        assert ids(changes(service, 1))[0] == expected("a/flow", SIGNAL, rate=100)[0].id
        assert get(service, "/api/streams")[0]["rate"] == 100


class Recorder:
    """A sender and a clock, so that pacing can be checked without waiting."""

    def __init__(self):
        self.now, self.sent = 0.0, []

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds

    def send(self, _, payload):
        self.sent.append((round(self.now, 3), json.loads(payload)["value"]))

    def settle(self):
        pass


def test_the_pace_follows_the_times_through_gaps_holes_and_resets(monkeypatch):
    recorder = Recorder()
    monkeypatch.setattr(playback, "time", recorder)
    times = np.array([100, 102, np.nan, 5, 7, 9000, 9002])
    values = np.arange(7.0)
    batches = [[Block("a", values[part], times[part])] for part in (slice(0, 5), slice(5, 7))]
    playback.Playback(recorder, 2, None, longest_pause=10).play(batches)
    assert recorder.sent == [(0, 0), (1, [1, 2, 3]), (2, 4), (12, 5), (13, 6)]


def test_watch_prints_what_was_missed(capsys):
    with running() as service:
        push(service, ["pump", "<f8", SIGNAL], ["fan", "<f8", SIGNAL])
        stored = changes(service, 2 * len(expected("pump", SIGNAL)))
        watch = ["watch", service.publish, "--history", service.history, "--timeout", "1.5s"]
        assert main([*watch, "--since", "1", "--stream", "f*", "--format", "jsonl"]) == 0
        printed = list(map(json.loads, capsys.readouterr().out.splitlines()))
        assert printed == [change for change in stored[1:] if change["stream"] == "fan"]
        assert main([*watch, "--since", "999"]) == 1
        assert "belongs to another store" in capsys.readouterr().err
