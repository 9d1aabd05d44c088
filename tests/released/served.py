"""The service and the Spark command, driven as a user would, so that any version can be run."""

import json
import re
import subprocess
import sys
import tempfile
import time
import urllib.request
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import zmq

from tests.released.cases import EPOCH, STEP, stepped

PATIENCE = 600  # the first start compiles
CONFIG = '[streams."tank/*"]\nmin_shift = 0.5\nkinds = ["level"]\n'
STREAMS = ("pump/flow", "tank/level")
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def command(*words):
    return [sys.executable, "-P", "-m", "streamcp", *map(str, words)]


def output_of(*words):
    done = subprocess.run(command(*words), capture_output=True, text=True, timeout=PATIENCE)
    assert done.returncode == 0, done.stderr
    return done.stdout


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)


class Served:
    def __init__(self, process, log):
        self.process, self._log = process, log
        wait_until(lambda: "Budget" in self.log or process.poll() is not None)
        assert process.poll() is None, self.log
        self.input = "tcp:" + re.search(r"zmq\+pull:(\S+)", self.log)[1]
        self.url = re.search(r"Dashboard +(\S+)/", self.log)[1]
        self.publish, self.history = re.search(
            r"Publishing (\S+) \(catch-up on (\S+)\)", self.log
        ).groups()

    @property
    def log(self):
        return self._log.read_text()

    def text(self, path):
        with _DIRECT.open(self.url + path, timeout=PATIENCE) as reply:
            return reply.read().decode()

    def get(self, path):
        return json.loads(self.text(path))

    def samples(self):
        return {row["stream"]: row["samples"] for row in self.get("/api/streams")}

    def changes(self):
        return self.get("/api/changes?since=0&limit=10000")

    def push(self, *messages):
        with zmq.Context() as context, context.socket(zmq.PUSH) as sender:
            sender.linger = PATIENCE * 1000
            sender.connect(self.input)
            for message in messages:
                sender.send_json(message)

    def send(self, stream, start, stop, shift=0):
        """Send these rows, two seconds apart, and wait until they are counted."""
        rows = np.arange(start, stop)
        pairs = zip((stepped(rows) + shift).tolist(), (1.7e9 + 2 * rows).tolist(), strict=True)
        self.push([{"stream": stream, "value": value, "time": at} for value, at in pairs])
        wait_until(lambda: self.samples().get(stream, 0) >= stop)


@contextmanager
def serving(*words):
    """A service on free loopback ports, which is killed at the end if it still runs."""
    with tempfile.TemporaryDirectory() as folder:
        log, config = Path(folder, "log"), Path(folder, "plant.toml")
        config.write_text(CONFIG)
        ports = ["zmq+pull://127.0.0.1:0", "--publish=tcp://127.0.0.1:0", "--http=127.0.0.1:0"]
        words = command("serve", *ports, "--config", config, *words)
        with log.open("w") as errors:
            process = subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=errors)
        try:
            yield Served(process, log)
        finally:
            process.kill()
            process.wait()


def run_spark(folder, name, rows, step_at=np.inf):
    """Add a file of these rows to `folder`/in, and carry on from `folder`/checkpoint."""
    times, values = EPOCH + rows * np.timedelta64(2, "s"), stepped(rows) + STEP * (rows >= step_at)
    lines = [f"{s},{at}Z,{x}" for s in STREAMS for at, x in zip(times, values, strict=True)]
    (folder / "in").mkdir(exist_ok=True)
    (folder / "in" / name).write_text("\n".join(["stream,time,value", *lines]))
    conf = [
        "spark.sql.shuffle.partitions=2",
        "spark.driver.extraJavaOptions=-XX:TieredStopAtLevel=1",
    ]
    words = [folder / "in", "--checkpoint", folder / "checkpoint", "--master=local[2]"]
    printed = output_of("spark", *words, "--format=jsonl", *(f"--conf={each}" for each in conf))
    return [json.loads(line) for line in printed.splitlines()]
