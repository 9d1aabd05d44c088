"""Recordings with blatant changes, and ways to run the command on them."""

import json
import subprocess
import sys
from typing import NamedTuple

import numpy as np
import polars as pl

from streamcp.cli.main import main

LENGTH = 3000
START = np.datetime64("2026-03-01T12:00:00", "ns")
TIMES = START + np.arange(LENGTH) * np.timedelta64(1, "s")


def signal(change_at, seed=0):
    values = np.random.default_rng(seed).normal(size=LENGTH)
    values[change_at:] *= 8
    return values.round(4)


def save(path, **columns):
    pl.DataFrame({"time": TIMES, **columns}).write_csv(path)
    return path


class Run(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def events(self):
        return [json.loads(line) for line in self.out.splitlines()]


def run(capsys, *arguments):
    status = main(list(map(str, arguments)))
    return Run(status, *capsys.readouterr())


def spawn(*arguments, **streams):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE) | streams
    return subprocess.Popen([sys.executable, "-m", "streamcp", *map(str, arguments)], **pipes)
