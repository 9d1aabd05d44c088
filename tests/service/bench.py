"""The service's pipeline, stepped by hand."""

import json

import numpy as np

from streamcp.formats.payloads.message import Message
from streamcp.service import link
from streamcp.service.config import Config
from streamcp.service.pipeline import silence
from streamcp.service.pipeline.incidents import book, groups, outages
from streamcp.service.pipeline.intake import Delivery, Intake, Origin
from streamcp.service.pipeline.runner import Runner
from streamcp.service.storage.store import Store

NOW = 1767225600


def blocks(streams, size=100, stagger=0.0, timed=True, start=0):
    """Each stream's samples, a second apart, in turns."""
    rows = len(next(iter(streams.values())))
    return [
        {"stream": name, "value": values[at : at + size].tolist()}
        | ({"time": NOW + start + at + n * stagger, "rate": 1} if timed else {})
        for at in range(0, rows, size)
        for n, (name, values) in enumerate(streams.items())
    ]


class Bench:
    """A runner and its store, with no threads and a clock that only `wait` moves."""

    def __init__(self, folder, monkeypatch, **options):
        self.folder, self.config, self.now, self.sent = folder, Config(**options), 1000.0, 0
        self._monkeypatch = monkeypatch
        self.start()

    def start(self):
        for module in (book, groups, link, outages, silence):
            self._monkeypatch.setattr(module, "time", self)
        self.origin = Origin(link.Link("broker", up=True), "source broker")
        self.store = Store(self.folder, history_limit=self.config.history_limit)
        self.runner = Runner(self.config, self.store, [self.origin], Intake(), self.put)

    def crash(self):
        self.store.close()
        self.start()

    def close(self):
        self.store.close()

    def monotonic(self):
        return self.now

    def time(self):
        return NOW + self.now

    def time_ns(self):
        return int(self.time() * 1e9)

    def put(self, batch):
        self.store.commit([batch])

    def take(self, records, **marks):
        arrivals = NOW * 10**9 + (self.sent + np.arange(len(records))) * 10**10
        self.sent += len(records)
        payloads = [json.dumps(record).encode() for record in records]
        messages = [Message("", *pair) for pair in zip(payloads, arrivals.tolist(), strict=True)]
        self.runner.step([Delivery(self.origin, messages, **marks)])
        while self.runner.backlog:
            self.runner.step([])

    def wait(self, seconds=3.0, saying=()):
        """Let time pass, with the same records twice a second."""
        for _ in range(round(2 * seconds)):
            self.now += 0.5
            self.take(saying)

    def records(self):
        records = [json.loads(stored.json) for stored in self.store.incidents(0)]
        return [{key: value for key, value in r.items() if key != "store_id"} for r in records]


def life(records):
    return [(r["number"], r["state"]) for r in records if r["state"] != "updated"]
