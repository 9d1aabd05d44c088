"""Measure `streamcp serve` with storage on: python tools/bench_service.py [PART ...] [--quick]

blocks   binary blocks over ZeroMQ, against river's ADWIN in a bare loop
json     one JSON message a sample, against a bare pyzmq loop that receives and decodes them
cores    many streams on two cores, against one
streams  memory and the longest pause in intake with 10,000 live streams, in groups of 10
latency  from the confirming sample to a subscriber

The rates are by the clock. "By processor time" counts all the service's threads instead, and so
depends less on what else the machine is doing.
"""

import argparse
import json
import multiprocessing
import os
import re
import sys
import tempfile
import threading
import time
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import zmq
from scipy.signal import lfilter

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import streamcp
from tests.service.harness import Child, fetch, stepped, wait_until

FORK = multiprocessing.get_context("fork")
START = datetime(2026, 3, 1, tzinfo=UTC)


@contextmanager
def serving():
    with (
        tempfile.TemporaryDirectory() as state,
        Child("zmq+pull://127.0.0.1:0", "--state", state) as service,
    ):
        yield service


@contextmanager
def pushing(endpoint):
    with zmq.Context() as context, context.socket(zmq.PUSH) as sender:
        sender.sndhwm = 100
        sender.connect(endpoint)
        yield sender


def metric(service, name):
    return float(re.search(rf"^{name} (\S+)", fetch(service, "/metrics")[2], re.MULTILINE)[1])


def calm(count):
    return lfilter([1], [1, -0.6], np.random.default_rng(0).normal(size=count))


def send_all(endpoint, messages):
    with pushing(endpoint) as sender:
        for frames in messages:
            sender.send_multipart(frames, copy=len(frames[-1]) < 10_000)


def processor_seconds(service):
    return metric(service, "process_cpu_seconds_total")


def seconds_to_store(service, messages):
    """Until a change sent after the messages is published, which is after they are on disk."""
    with streamcp.subscribe(service.publish, since=0) as changes:
        name = f"last{time.time_ns()}"
        last = [name.encode(), b"<f8", stepped(0, changes=1).tobytes()]
        sender = FORK.Process(target=send_all, args=(service.inputs[0], [*messages, last]))
        began = time.perf_counter()
        sender.start()
        next(change for change in changes if change.stream == name)
        took = time.perf_counter() - began
    sender.join()
    return took


def name_of(stream, together=1):
    """Streams form default groups of `together`."""
    return f"s{stream}" if together == 1 else f"m{stream // together}/s{stream % together}"


def block_rate(service, count, streams, size=10_000, together=1):
    blocks = [block.tobytes() for block in calm(200 * size).reshape(200, size)]
    messages = [
        [
            name_of(n % streams, together).encode(),
            b"<f8",
            blocks[(n // streams + 7 * (n % streams)) % 200],
        ]
        for n in range(count // size)
    ]
    return count / seconds_to_store(service, messages)


def blocks(scale):
    from river.drift import ADWIN

    values, peer = calm(int(2e6 * scale)).tolist(), ADWIN()
    began = time.thread_time()
    for value in values:
        peer.update(value)
    peer_rate = len(values) / (time.thread_time() - began)
    count = int(4e7 * scale)
    for streams, size, together in ((1, 10_000, 1), (100, 1000, 1), (100, 1000, 10)):
        with serving() as service:
            before = processor_seconds(service)
            rate = block_rate(service, count, streams, size, together)
            own_rate = count / (processor_seconds(service) - before)
        print(
            f"blocks of {size:,}, {streams} stream(s) in groups of {together}: "
            f"{rate / 1e6:.1f}M samples/s, "
            f"{rate / peer_rate:.2f} times ADWIN's {peer_rate / 1e6:.1f}M; "
            f"{own_rate / peer_rate:.2f} by processor time"
        )


def bare_rate(messages):
    with zmq.Context() as context, context.socket(zmq.PULL) as receiver:
        endpoint = f"tcp://127.0.0.1:{receiver.bind_to_random_port('tcp://127.0.0.1')}"
        sender = FORK.Process(target=send_all, args=(endpoint, messages))
        sender.start()
        receiver.poll()
        # By its own processor time, so that a slow sender doesn't flatter the service.
        began = time.thread_time()
        for _ in messages:
            json.loads(receiver.recv())
        took = time.thread_time() - began
    sender.join()
    return len(messages) / took


def single_json(scale):
    values = calm(int(5e5 * scale)).round(4).tolist()
    for streams, together in ((1, 1), (100, 1), (100, 10)):
        times = (START + timedelta(seconds=n // streams) for n in range(len(values)))
        records = (
            {"stream": name_of(n % streams, together), "time": f"{at:%FT%TZ}", "value": value}
            for n, (at, value) in enumerate(zip(times, values, strict=True))
        )
        messages = [[json.dumps(record).encode()] for record in records]
        bare = bare_rate(messages)
        with serving() as service:
            before = processor_seconds(service)
            rate = len(messages) / seconds_to_store(service, messages)
            own_rate = len(messages) / (processor_seconds(service) - before)
        print(
            f"JSON, {streams} stream(s) in groups of {together}: "
            f"{rate:,.0f} messages/s, {rate / bare:.2f} of the bare "
            f"loop's {bare:,.0f}; {own_rate / bare:.2f} by processor time"
        )


def bare_cores_rate(count, samples):
    """Detectors in processes that share nothing: the most that the machine's cores can give."""
    values = calm(2_000_000)

    def detect():
        for _ in range(samples // count // len(values)):
            streamcp.Detector().update_many(values)

    workers = [FORK.Process(target=detect) for _ in range(count)]
    began = time.perf_counter()
    for worker in workers:
        worker.start()
    for worker in workers:
        worker.join()
    return samples / (time.perf_counter() - began)


def cores(scale):
    allowed, rates, bare = sorted(os.sched_getaffinity(0)), {1: [], 2: []}, {1: [], 2: []}
    for count in (1, 2) * 3:
        # The sender shares the service's cores, as it has to on a machine with two.
        os.sched_setaffinity(0, allowed[:count])
        with serving() as service:
            rates[count].append(block_rate(service, int(4e7 * scale), streams=16))
        bare[count].append(bare_cores_rate(count, int(2e7 * scale)))
    os.sched_setaffinity(0, allowed)
    one, two = max(rates[1]), max(rates[2])
    print(
        f"16 streams: {one / 1e6:.1f}M samples/s on one core, {two / 1e6:.1f}M on two: "
        f"{two / one:.2f} times; bare detectors in separate processes: "
        f"{max(bare[2]) / max(bare[1]):.2f} times"
    )


def many_streams(scale):
    count, rounds, size = int(10_000 * scale), 20, 250
    blocks = [block.tobytes() for block in calm(1009 * size).reshape(1009, size)]
    messages = [
        [name_of(stream, 10).encode(), b"<f8", blocks[(41 * stream + step) % 1009]]
        for step in range(rounds)
        for stream in range(count)
    ]
    with serving() as service:
        took = seconds_to_store(service, messages)
        status = Path(f"/proc/{service.process.pid}/status").read_text()
        peak = int(re.search(r"VmHWM:\s*(\d+)", status)[1]) * 1024
        stall = metric(service, "streamcp_longest_batch_seconds")
        began = time.perf_counter()
        service.stop()
    print(
        f"{count:,} streams of {rounds * size:,} samples in {took:.0f} s: peak memory "
        f"{peak / 1e9:.2f} GB, longest pause in intake {stall:.2f} s, "
        f"SIGTERM to exit {time.perf_counter() - began:.1f} s"
    )


def latency(scale):
    for size in (20, 500):
        latency_with(size, steps=int(1500 * scale))


def latency_with(size, steps):
    streams, pace = 100, 0.04
    signals = [stepped(n, changes=steps // 40, length=40 * size) for n in range(streams)]
    sent, delays = np.zeros((streams, steps)), []

    def listen():
        with streamcp.subscribe(service.publish, since=0, timeout=4) as changes:
            for change in changes:
                step = change.detected_index // size
                delays.append(time.perf_counter() - sent[int(change.stream), step])

    with serving() as service, pushing(service.inputs[0]) as sender:
        listener = threading.Thread(target=listen)
        listener.start()
        began = time.perf_counter()
        for step in range(steps):
            for n, signal in enumerate(signals):
                if n % 10 == 0:
                    time.sleep(max(0, began + (step + n / streams) * pace - time.perf_counter()))
                sent[n, step] = time.perf_counter()
                block = signal[step * size : (step + 1) * size]
                sender.send_multipart([b"%d" % n, b"<f8", block.tobytes()])
        wait_until(lambda: not listener.is_alive())
    median, high = np.percentile(delays, [50, 99]) * 1000
    print(
        f"{len(delays):,} events at {streams / pace:,.0f} messages/s of {size} samples: "
        f"median {median:.1f} ms, 99% within {high:.1f} ms"
    )


PARTS = {
    "blocks": blocks,
    "json": single_json,
    "cores": cores,
    "streams": many_streams,
    "latency": latency,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART")
    parser.add_argument("--quick", action="store_true", help="a fifth of the work")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}")
    for part in args.parts or PARTS:
        PARTS[part](0.2 if args.quick else 1)
