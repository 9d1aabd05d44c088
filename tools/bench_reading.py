"""Measure the CPU time to read each shape of message and of file, alone or against a checkout.

    python tools/bench_reading.py [--against CHECKOUT] [--only messages|files] [SHAPE ...]

Two checkouts take turns in short rounds, so a busy machine slows both alike. It prints the
least time for a message or a row, and the median of the rounds' ratios.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl
import soundfile

NOON, ISO = 1_772_366_400, "2026-03-01T12:00:00Z"
_ENERGY = {"Total": 12.5, "Today": 0.4, "Power": [40, 12], "Voltage": 231, "Current": 0.21}
_NAMES = ("load", "speed", "heat", "flow")
MESSAGES = {
    "number": "21.5",
    "switch": "ON",
    "array": [n / 8 for n in range(100)],
    "record": {"stream": "pump7", "time": ISO, "value": 0.31},
    "whole record": {"stream": "pump7", "time": NOON, "value": 31},
    "block": {"stream": "pump7", "time": NOON, "rate": 50, "value": [n / 8 for n in range(100)]},
    "timed arrays": {"time": list(range(NOON, NOON + 50)), "x": [n / 8 for n in range(50)]},
    "flat": {"ts": NOON, "temp": 21.5, "hum": 40.5, "volts": 3.1},
    "device": {"device": "a", "ts": NOON, "temp": 21.5, "hum": 40.5},
    "records": [{"stream": name, "time": NOON, "value": 0.5} for name in _NAMES],
    "rows": [{"ts": NOON + n, "a": 0.5, "b": 1.5} for n in range(10)],
    "Tasmota": {"Time": "2026-03-01T12:00:00", "ENERGY": _ENERGY, "TempUnit": "C"},
    "Zigbee": {"battery": 97, "contact": False, "state": "ON", "update": {"state": "idle"}},
    "rtl_433": {"time": ISO, "model": "Acurite", "id": 12, "channel": "A", "humidity": 40},
    "named items": {"ts": NOON, "data": [{"name": name, "v": 0.5} for name in _NAMES]},
    "nameless items": {"ts": NOON, "meters": [{"power": 40.5, "total": 900}] * 3},
    "timed items": {"metrics": [{"name": x, "timestamp": NOON, "value": 0.5} for x in _NAMES]},
    "points": {"tag": "feed", "samples": [{"ts": NOON + n, "value": 0.5} for n in range(10)]},
    "SenML": [{"bn": "dev:", "bt": NOON, "n": "a", "v": 2.5}, {"n": "b", "u": "Cel", "v": 1.5}],
    "Telegraf": {"name": "air", "tags": {"at": "roof"}, "fields": {"x": 2.5}, "timestamp": NOON},
    "line protocol": f"air,site=roof temp=21.5,hum=40 {NOON}",
    "CSV line": f"{ISO},1.5,40",
    "CSV with a header": f"time,flow,temp\n{NOON},1.5,21\n{NOON + 1},1.5,21",
    "bare cells": "1.5,40,3",
    "labelled values": "temp:21.5,hum:40",
}
_RECORD = '{{"ts": {ts}, "a": {a}, "b": {b}}}'
# How many rows, what comes before them, and each of them.
TEXTS = {
    "CSV, no times": (200_000, "a,b\n", "{a},{b}\n"),
    "CSV, epoch": (200_000, "time,a,b\n", "{ts},{a},{b}\n"),
    "CSV, ISO 8601": (200_000, "time,a,b\n", "{t:%FT%T}Z,{a},{b}\n"),
    "CSV, German": (200_000, "time;a;b\n", "{t:%d.%m.%Y %T};{comma};{n}\n"),
    "CSV, American": (200_000, "time,a,b\n", "{t:%m/%d/%Y %I:%M:%S %p},{a},{b}\n"),
    "CSV, month names": (50_000, "time,a,b\n", "{t:%d %b %Y %T} CET,{a},{b}\n"),
    "CSV, compact times": (50_000, "time,a,b\n", "{t:%Y%m%d_%H%M%S},{a},{b}\n"),
    "CSV, times of day": (50_000, "time,a,b\n", "{t:%T},{a},{b}\n"),
    "CSV, units": (50_000, "time,a,b\n", "{ts},{a} V,{b} °C\n"),
    "CSV, 500 sensors": (200_000, "time,sensor,value\n", "{ts},s{sensor},{a}\n"),
    "JSON array": (50_000, "[", _RECORD + ","),
    "JSON Lines": (50_000, "", _RECORD + "\n"),
    "JSON Lines, nested": (20_000, "", '{{"time": "{t:%FT%T}", "E": {{"P": [{a}, {b}]}}}}\n'),
    "JSON Lines, named items": (
        20_000,
        "",
        '{{"ts": {ts}, "data": [{{"name": "a", "v": {a}}}, {{"name": "b", "v": {b}}}]}}\n',
    ),
    "JSON Lines, nameless items": (
        20_000,
        "",
        '{{"ts": {ts}, "m": [{{"w": {a}}}, {{"w": {b}}}]}}\n',
    ),
    "line protocol file": (10_000, "", "air a={a},b={b} {ts}\n"),
    "named values": (5_000, "", "{ts} a: {a}, b: {b}\n"),
}
BINARY = {
    "Parquet": lambda file, x: pl.DataFrame({"time": _dates(len(x)), "a": x}).write_parquet(file),
    "npy": np.save,
    "WAV": lambda file, x: soundfile.write(file, x / 8, 8000, format="WAV"),
}


def _dates(count):
    return np.datetime64(NOON, "s").astype("M8[ms]") + 1000 * np.arange(count)


def save(shape, path):
    """Write a file of that shape, and give its number of rows."""
    rng = np.random.default_rng(0)
    if shape in BINARY:
        with path.open("wb") as file:
            BINARY[shape](file, rng.normal(size=2_000_000))
        return 2_000_000
    count, head, row = TEXTS[shape]
    cells = (
        {"n": n % 7, "sensor": n % 500, "a": a, "b": b, "comma": str(a).replace(".", ",")}
        | {"ts": NOON + 10 * n, "t": datetime.fromtimestamp(NOON + 10 * n, UTC)}
        for n, (a, b) in enumerate(rng.normal(20, 3, (count, 2)).round(2).tolist())
    )
    text = head + "".join(row.format(**each) for each in cells)
    path.write_text(text[:-1] + "]" if head == "[" else text, encoding="utf-8")
    return count


def time_messages(shape):
    """The seconds to decode one, and to name its streams."""
    from streamcp.formats.payloads import decode
    from streamcp.formats.payloads.message import Message
    from streamcp.formats.payloads.naming import stream_name

    payload = (shape if isinstance(shape, str) else json.dumps(shape)).encode()
    messages = [Message("t", payload, 0) for _ in range(200)]
    if hasattr(decode, "introduce"):  # The first release remembers nothing of senders.
        decode.introduce(messages, decode.Senders())
    began = time.process_time()
    for message in messages:
        for record in decode.decode(message):
            for field in record.fields:
                stream_name(message, record, field)
    return (time.process_time() - began) / len(messages)


def time_file(path):
    import streamcp

    began = time.process_time()
    for _ in streamcp.read(path, notify=lambda _: None):
        pass
    return time.process_time() - began


def worker(checkout):
    """A process that times each shape of message, or each path, that it is sent."""
    return subprocess.Popen(
        [sys.executable, __file__, "--serve"],
        env=os.environ | {"PYTHONPATH": str(checkout)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def take_turns(workers, task, rounds):
    seconds = np.empty((rounds, len(workers)))
    for turn, which in np.ndindex(seconds.shape):
        print(task, file=workers[which].stdin, flush=True)
        seconds[turn, which] = float(workers[which].stdout.readline())
    return seconds


def main():
    kinds = {"messages": [*MESSAGES], "files": [*TEXTS, *BINARY]}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("shapes", nargs="*", help="names as they are printed; by default all")
    parser.add_argument("--only", choices=kinds)
    parser.add_argument("--against", type=Path, help="another checkout of the project")
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.serve:
        for task in map(str.strip, sys.stdin):
            print(
                time_messages(MESSAGES[task]) if task in MESSAGES else time_file(task), flush=True
            )
        return
    workers = [worker(path) for path in (Path(__file__).parents[1], args.against) if path]
    with TemporaryDirectory() as folder:
        path = Path(folder) / "recording"
        for shape in args.shapes or kinds.get(args.only, [*MESSAGES, *TEXTS, *BINARY]):
            task, count, rounds = (
                (shape, 1, 200) if shape in MESSAGES else (path, save(shape, path), 15)
            )
            own, *others = take_turns(workers, task, rounds).T / count * 1e6
            ratios = (f"{np.median(own / other):5.2f} of the other's time" for other in others)
            print(f"{shape:27} {own.min():7.3f} µs", *ratios)
    for process in workers:
        process.communicate()


if __name__ == "__main__":
    main()
