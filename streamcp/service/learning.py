"""Recordings into a state folder, by the service's own pipeline."""

import heapq
import math
import sqlite3
import time
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path

import numpy as np

from streamcp.block import Block
from streamcp.errors import InputError
from streamcp.formats.payloads.message import Message, Record
from streamcp.samples import as_time
from streamcp.service.address import expand
from streamcp.service.config import Config
from streamcp.service.link import Link
from streamcp.service.pipeline.intake import Delivery, Intake, Origin
from streamcp.service.pipeline.reading import Read
from streamcp.service.pipeline.runner import Runner
from streamcp.service.storage.batch import Batch
from streamcp.service.storage.store import Store


def learn(
    config: Config, recordings: list[Iterable[list[Block]]], prefix: str = ""
) -> tuple[int, list[str]]:
    """Give how many samples were used, and of which streams."""
    folder, intake = Path(expand(str(config.state))), Intake()
    origin, names = Origin(Link("a recording", up=True), "learn"), set[str]()
    with closing(Store(folder, config.keep_changes, int(config.history_limit))) as store:

        def put(batch: Batch) -> None:
            try:
                store.commit([batch])
            except sqlite3.Error as error:
                raise InputError(f"can't write to the store in {folder}: {error}") from None

        runner = Runner(config, store, [origin], intake, put, listening=False)
        if runner.backlog:
            raise InputError(f"live samples wait in {folder}: run the service until it has them")
        for blocks in heapq.merge(*recordings, key=_start):
            records = [_record(block, prefix) for block in blocks if len(block.values)]
            now = time.time_ns()
            messages = [Message(record.stream, b"", now) for record in records]
            read = [Read([record], None) for record in records]
            runner.step([Delivery(origin, messages, read=read, history=True)])
            names.update(record.stream for record in records)
            while runner.backlog:
                runner.step([])
        intake.close()
        runner.run()
        samples = runner.samples - sum(store.losses.counts[kind] for kind in ("late", "rejected"))
        if not (streams := sorted(names & runner.streams.keys())):
            raise InputError("the recordings hold no stream that the service would watch")
    return samples, streams


def _record(block: Block, prefix: str) -> Record:
    name, rate, first = prefix + block.stream, block.rate, block.first_index
    return Record({"": block.values}, block.times, name, rate=rate, first_index=first)


def _start(blocks: list[Block]) -> float:
    firsts = (as_time(b.times[0])[0] for b in blocks if b.times is not None and len(b.times))
    return min((first for first in firsts if not np.isnan(first)), default=-math.inf)
