"""Read a whole file into plain lists."""

from dataclasses import dataclass

import numpy as np

import streamcp


@dataclass
class Result:
    recording: object
    values: dict
    times: dict

    @property
    def notes(self):
        return " ".join(self.recording.notes)

    @property
    def first_times(self):
        return next(iter(self.times.values()))


def read_all(path, **options):
    recording = streamcp.read(path, notify=lambda _: None, **options)
    values, times = {}, {}
    for block in recording:
        assert block.values.dtype == np.float64
        values.setdefault(block.stream, []).extend(
            None if np.isnan(value) else value for value in block.values.tolist()
        )
        times.setdefault(block.stream, [])
        if block.times is not None:
            assert len(block.times) == len(block.values)
            times[block.stream] += map(plain_time, block.times)
    return Result(recording, values, times)


def plain_time(time):
    if not np.isfinite(time):
        return None
    if isinstance(time, np.datetime64):
        assert time.dtype == np.dtype("M8[ns]")
        return str(time).replace("T", " ").rstrip("0").rstrip(".")
    return round(float(time), 9)
