"""Services for tests, in this process or as a child, and signals to send them."""

import json
import math
import os
import re
import signal
import socket
import subprocess
import sys
import tempfile
import time
import urllib.error
import urllib.request
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import zmq

from streamcp import Block, Detector, Event
from streamcp.engine.compiling import ensure_compiled
from streamcp.service.config import Config
from streamcp.service.service import Service
from streamcp.service.sources import make_sender
from streamcp.service.sources.playback import Playback
from streamcp.service.zeromq.sockets import Sockets

PATIENCE = 60
ANY_PORT = {
    "sources": ("zmq+pull://127.0.0.1:0",),
    "publish": "tcp://127.0.0.1:0",
    "http": "127.0.0.1:0",
}
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


@contextmanager
def running(**options):
    ensure_compiled(print)
    with Service(Config(**{**ANY_PORT, **options})) as service:
        yield service


def push(service, *messages):
    """Send messages, each a list of frames or one frame, to the service's first input."""
    with zmq.Context() as context, context.socket(zmq.PUSH) as sender:
        sender.linger = PATIENCE * 1000
        sender.connect(service.inputs[0])
        for message in messages:
            frames = message if isinstance(message, list | tuple) else [message]
            sender.send_multipart([as_bytes(frame) for frame in frames])


def as_bytes(frame):
    if isinstance(frame, np.ndarray):
        return frame.tobytes()
    if isinstance(frame, bytes):
        return frame
    return (frame if isinstance(frame, str) else json.dumps(frame)).encode()


def stepped(seed, changes=2, length=800):
    """Noise whose level and size jump blatantly, at uneven intervals of at least `length`."""
    random = np.random.default_rng(seed)
    sizes = random.integers(length, 2 * length, changes + 1)
    parts = [random.normal(12 * (n % 2), 1 + 2 * (n % 2), size) for n, size in enumerate(sizes)]
    return np.concatenate(parts)


def expected(stream, values, times=None, **settings):
    """The events of one unbroken run of a detector."""
    changes = Detector(**settings).update_block(Block(stream, np.asarray(values, float), times))
    assert changes, "the test's signal should have changes"
    return [Event.of(stream, change) for change in changes]


def ids(events, stream=None):
    records = [event.to_dict() if isinstance(event, Event) else event for event in events]
    return [record["id"] for record in records if stream in (None, record["stream"])]


def unnumbered(event):
    return replace(event, seq=None, previous_seq=None, store_id=None, v=None)


def wait_until(condition, patience=PATIENCE):
    deadline = time.monotonic() + patience
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return result


def fetch(service, path, headers=None, method="GET"):
    """The status, headers and text of a reply."""
    request = urllib.request.Request(service.url + path, headers=headers or {}, method=method)
    try:
        reply = _DIRECT.open(request, timeout=PATIENCE)
    except urllib.error.HTTPError as error:
        reply = error
    with reply:
        return reply.status, reply.headers, reply.read().decode()


def get(service, path):
    return json.loads(fetch(service, path)[2])


def samples(service):
    """How many samples each stream has had."""
    return {row["stream"]: row["samples"] for row in get(service, "/api/streams")}


def changes(service, count):
    """All the stored changes, once there are this many."""
    wait_until(lambda: get(service, "/api/summary")["seq"] >= count)
    return get(service, "/api/changes?since=0&limit=10000")


def incidents(service, count):
    """All the stored records of incidents, once there are this many."""
    wait_until(lambda: get(service, "/api/summary")["incident_seq"] >= count)
    return get(service, "/api/incidents?since=0&limit=10000")


def machine(seed, rows=4000, fault=slice(2500, 2800), name="pump"):
    """Three sensors that follow one load. In the fault, flow falls and pressure follows."""
    random = np.random.default_rng(seed)
    values = 50 + random.normal(size=(rows, 1)) + 0.2 * random.normal(size=(rows, 3))
    values[fault, 0] -= 30
    values[fault.start + 20 : fault.stop, 1] += 20
    fields = ("flow", "pressure", "current")
    return {f"{name}/{field}": column for field, column in zip(fields, values.T, strict=True)}


def free_port():
    """A free port below those that the system hands out by itself, with a free one after it."""
    while True:
        port = 20_000 + 2 * (int.from_bytes(os.urandom(2)) % 6000)
        try:
            with socket.socket() as first, socket.socket() as second:
                first.bind(("127.0.0.1", port))
                second.bind(("127.0.0.1", port + 1))
        except OSError:
            continue
        return port


def command(*arguments):
    return [sys.executable, "-m", "streamcp", *map(str, arguments)]


class Child:
    """`streamcp serve` as a process of its own, which can be killed."""

    def __init__(self, *arguments, wait=True, **popen):
        ensure_compiled(print)
        self._log = tempfile.NamedTemporaryFile(suffix=".log")  # noqa: SIM115
        ports = ["--publish", "tcp://127.0.0.1:0", "--http", "127.0.0.1:0"]
        popen.setdefault("stdin", subprocess.DEVNULL)
        self.process = subprocess.Popen(
            command("serve", *ports, *arguments), stderr=self._log, **popen
        )
        if wait:
            wait_until(lambda: "Budget" in self.log or self.process.poll() is not None)
            assert "Budget" in self.log, self.log
            self.inputs = [f"tcp:{place}" for place in re.findall(r"zmq\+pull:(\S+)", self.log)]
            self.publish = re.search(r"Publishing (\S+)", self.log)[1]
            dashboard = re.search(r"Dashboard +(\S+)/", self.log)
            self.url = dashboard and dashboard[1]

    @property
    def log(self):
        return Path(self._log.name).read_text()

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.process.wait(PATIENCE)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop(signal.SIGKILL)
        self._log.close()


def send(url, values_by_stream, start=0, size=40):
    """Write to a broker as `replay` does, with the samples' numbers as their times."""
    sockets = Sockets()
    sender = make_sender(url, sockets)
    longest = max(map(len, values_by_stream.values()))
    times = np.arange(start, start + longest, dtype=float)
    batches = (
        [
            Block(name, values[at : at + size], times[: len(values)][at : at + size])
            for name, values in values_by_stream.items()
        ]
        for at in range(0, longest, size)
    )
    try:
        sender.open()
        Playback(sender, math.inf, None).play(batches)
        sender.finish()
    finally:
        sender.close()
        sockets.close()


def is_healthy(service):
    return fetch(service, "/healthz")[0] == 200
