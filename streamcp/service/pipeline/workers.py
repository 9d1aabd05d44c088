"""Runs a batch's detectors on every core."""

import threading
from collections import deque
from concurrent.futures import ThreadPoolExecutor

from streamcp.block import Block
from streamcp.cores import usable_cores
from streamcp.service.pipeline.watched import Outcome, WatchedStream

# With fewer samples than this, threads spend more on taking turns at Python than they gain.
_WORTH_A_THREAD = 2000


class Workers:
    """The calling thread takes the smallest job that is left, and its helpers the largest.

    So if time runs out, it is the large jobs that wait, and first those of new streams.
    """

    def __init__(self, workers: int | None) -> None:
        self._helpers = (workers or usable_cores()) - 1
        self._pool = ThreadPoolExecutor(max(self._helpers, 1), "detector")
        self._taking = threading.Lock()

    def process(
        self, jobs: list[tuple[WatchedStream, list[Block]]], deadline: float
    ) -> list[Outcome]:
        sizes = [sum(len(block.values) for block in blocks) for _, blocks in jobs]
        waiting = deque(sorted(range(len(jobs)), key=lambda at: (jobs[at][0].is_new, sizes[at])))
        outcomes: dict[int, Outcome] = {}

        def take(helper: bool) -> int | None:
            with self._taking:
                if not waiting or (helper and sizes[waiting[-1]] < _WORTH_A_THREAD):
                    return None
                return waiting.pop() if helper else waiting.popleft()

        def work(helper: bool) -> None:
            while (at := take(helper)) is not None:
                stream, blocks = jobs[at]
                outcomes[at] = stream.process(blocks, deadline)

        large = sum(size >= _WORTH_A_THREAD for size in sizes)
        wanted = min(self._helpers, large, len(jobs) - 1)
        helping = [self._pool.submit(work, True) for _ in range(wanted)]
        work(False)
        for helper in helping:
            helper.result()
        return [outcomes[at] for at in range(len(jobs))]

    def close(self) -> None:
        self._pool.shutdown()
