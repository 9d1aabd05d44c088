"""Runs a batch's detectors on every core."""

import os
import threading
from collections import deque
from concurrent.futures import ThreadPoolExecutor

from streamcp.block import Block
from streamcp.service.pipeline.watched import Outcome, WatchedStream

# With fewer samples than this, threads spend more on taking turns at Python than they gain.
_WORTH_A_THREAD = 2000


class Workers:
    """The calling thread and its helpers, which each take the largest job that is left."""

    def __init__(self, workers: int | None) -> None:
        self._helpers = (workers or _cores()) - 1
        self._pool = ThreadPoolExecutor(max(self._helpers, 1), "detector")
        self._taking = threading.Lock()

    def process(self, jobs: list[tuple[WatchedStream, list[Block]]]) -> list[Outcome]:
        sizes = [sum(len(block.values) for block in blocks) for _, blocks in jobs]
        large = sum(size >= _WORTH_A_THREAD for size in sizes)
        wanted = min(self._helpers, large, len(jobs) - 1)
        if wanted < 1:
            return [stream.process(blocks) for stream, blocks in jobs]
        waiting = deque(sorted(range(len(jobs)), key=sizes.__getitem__, reverse=True))
        outcomes: dict[int, Outcome] = {}

        def take(least: int) -> int | None:
            with self._taking:
                return waiting.popleft() if waiting and sizes[waiting[0]] >= least else None

        def work(least: int) -> None:
            while (at := take(least)) is not None:
                stream, blocks = jobs[at]
                outcomes[at] = stream.process(blocks)

        helping = [self._pool.submit(work, _WORTH_A_THREAD) for _ in range(wanted)]
        work(0)
        for helper in helping:
            helper.result()
        return [outcomes[at] for at in range(len(jobs))]

    def close(self) -> None:
        self._pool.shutdown()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
