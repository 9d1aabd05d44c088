"""Kill `streamcp serve` at random moments under load, and compare with an unbroken run."""

import argparse
import random
import signal
import sys
import tempfile
import threading
import time
from contextlib import closing
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import streamcp
from tests.service.brokers import BROKERS
from tests.service.harness import (
    Child,
    free_port,
    get,
    samples,
    send,
    stepped,
    unnumbered,
    wait_until,
)

STREAMS, CHUNK = 8, 4000


def chunk(number):
    return {f"s{n}": stepped([n, number], changes=4)[:CHUNK] for n in range(STREAMS)}


class Load(threading.Thread):
    """Sends while the service is up, so that every kill finds it with work in hand."""

    def __init__(self, url):
        super().__init__(daemon=True)
        self.url, self.chunks, self.done, self.wanted = url, 0, False, threading.Event()

    def run(self):
        while self.wanted.wait() and not self.done:
            send(self.url, chunk(self.chunks), self.chunks * CHUNK, size=200)
            self.chunks += 1


def unbroken_run(chunks):
    detectors, events = {name: streamcp.Detector() for name in chunk(0)}, []
    for number in range(chunks):
        times = np.arange(number * CHUNK, (number + 1) * CHUNK, dtype=float)
        for name, values in chunk(number).items():
            found = detectors[name].update_many(values, times)
            events += [streamcp.Event.of(name, change) for change in found]
    return events


def main(broker, kills, state):
    url, publish, heard = broker.url("load"), f"tcp://127.0.0.1:{free_port()}", []
    arguments = url, "--state", state, "--publish", publish

    def listen():
        heard.extend(streamcp.subscribe(publish, since=0))

    threading.Thread(target=listen, daemon=True).start()
    load = Load(url)
    load.start()
    for kill in range(kills):
        # One kill in five lands during start-up or recovery.
        early = kill % 5 == 4
        with Child(*arguments, wait=not early) as service:
            if not early:
                load.wanted.set()
            time.sleep(random.uniform(0.5, 2) if early else random.uniform(0.05, 0.8))
            service.stop(signal.SIGKILL)
            load.wanted.clear()
    load.done = True
    load.wanted.set()
    load.join()
    total = load.chunks * CHUNK * STREAMS
    with Child(*arguments) as service:
        wait_until(lambda: sum(samples(service).values()) >= total, 600)
        time.sleep(2)
        wait_until(lambda: len(heard) >= get(service, "/api/summary")["seq"])
        counted = sum(samples(service).values())
        stored = list(streamcp.subscribe(publish, since=0, timeout=2))
    wanted, got = unbroken_run(load.chunks), [unnumbered(event) for event in heard]
    faults = {
        "samples miscounted": abs(counted - total),
        "events lost": len(set(wanted) - set(got)),
        "unexpected": len(set(got) - set(wanted)),
        "repeated": len(got) - len(set(got)),
        "changed since published": sum(a != b for a, b in zip(heard, stored, strict=True)),
        "out of sequence": sum(event.seq != seq for seq, event in enumerate(heard, 1)),
    }
    print(f"{kills} kills, {total:,} samples, {len(wanted):,} events in an unbroken run")
    print(", ".join(f"{count} {fault}" for fault, count in faults.items()))
    return any(faults.values())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--broker", choices=["redis", "nats"], default="redis")
    parser.add_argument("--quick", action="store_true", help="10 kills instead of 100")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, closing(BROKERS[args.broker](folder)) as broker:
        broker.start()
        sys.exit(main(broker, 10 if args.quick else 100, Path(folder) / "state"))
