"""Kill `streamcp serve` at random moments under load, and compare with an unbroken run."""

import argparse
import random
import signal
import sys
import tempfile
import threading
import time
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import streamcp
from tests.service.brokers import BROKERS
from tests.service.harness import (
    Child,
    free_port,
    machine,
    samples,
    send,
    stepped,
    wait_until,
)

STREAMS, CHUNK = 8, 4000
NUMBERING = ("seq", "previous_seq", "store_id", "v")
# The shared budget moves with what other groups have open at that moment, so these have their own.
GROUPS = {"pump": "pump/*", "fan": "fan/*", **{f"s{n}": f"s{n}" for n in range(2)}}
CONFIG = 'silent_after = "1d"\n' + "".join(
    f'[groups.{name}]\nstreams = ["{pattern}"]\nfalse_alarm_every = 1000000\n'
    for name, pattern in GROUPS.items()
)


def chunk(number):
    alone = {f"s{n}": stepped([n, number], changes=4)[:CHUNK] for n in range(2)}
    # Each fault is larger than the last, so that none comes to count as routine.
    machines = machine([2, number], CHUNK) | machine([3, number], CHUNK, slice(900, 1500), "fan")
    return alone | {
        name: np.where(abs(values - 50) > 10, 50 + (values - 50) * (1 + number), values)
        for name, values in machines.items()
    }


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


def finish(arguments, total):
    """Run a service until it has had every sample, and give its count, changes and incidents."""
    with Child(*arguments) as service:
        wait_until(lambda: sum(samples(service).values()) >= total, 3600)
        time.sleep(5)
        return (
            sum(samples(service).values()),
            list(streamcp.subscribe(service.publish, since=0, timeout=2)),
            list(streamcp.subscribe(service.publish, since=0, timeout=2, incidents=True)),
        )


def compare(what, wanted, heard, stored):
    def plain(record):
        return replace(record, **{name: None for name in NUMBERING if hasattr(record, name)})

    wanted, got = set(map(plain, wanted)), list(map(plain, heard))
    faults = {
        "lost": len(wanted - set(got)),
        "unexpected": len(set(got) - wanted),
        "repeated": len(got) - len(set(got)),
        "changed since published": sum(a != b for a, b in zip(heard, stored, strict=True)),
        "out of sequence": sum(record.seq != seq for seq, record in enumerate(heard, 1)),
    }
    counts = ", ".join(f"{count} {fault}" for fault, count in faults.items())
    print(f"{len(wanted):,} {what} in an unbroken run: {counts}")
    return any(faults.values()) or not wanted


def main(broker, kills, folder):
    url, publish = broker.url("load"), f"tcp://127.0.0.1:{free_port()}"
    (config := folder / "streamcp.toml").write_text(CONFIG)
    arguments = url, "--config", config, "--state", folder / "state", "--publish", publish
    changes, incidents = [], []
    for heard in (changes, incidents):
        records = streamcp.subscribe(publish, since=0, incidents=heard is incidents)
        threading.Thread(target=heard.extend, args=[records], daemon=True).start()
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
    counted, stored_changes, stored_incidents = finish(arguments, total)
    print(f"{kills} kills, {total:,} samples, {abs(counted - total)} miscounted")
    # Incidents are held against a second service, which reads the same messages unharmed.
    *_, unharmed = finish([broker.url("load", "from=start"), "--config", config], total)
    failed = compare("changes", unbroken_run(load.chunks), changes, stored_changes)
    failed |= compare("records of incidents", unharmed, incidents, stored_incidents)
    return failed or counted != total


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--broker", choices=["redis", "nats"], default="redis")
    parser.add_argument("--quick", action="store_true", help="10 kills instead of 100")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, closing(BROKERS[args.broker](folder)) as broker:
        broker.start()
        sys.exit(main(broker, 10 if args.quick else 100, Path(folder)))
