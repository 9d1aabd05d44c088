"""Work on several cores, with results in a fixed order."""

from collections import deque
from collections.abc import Generator, Iterable, Iterator
from queue import Empty, Queue
from threading import Event, Thread
from typing import Generic, TypeVar

T = TypeVar("T")
Steps = Generator[T, None, None]


class Ahead(Generic[T]):
    """Runs a generator in a thread of its own, at most `lead` items ahead (0 for any number)."""

    def __init__(self, steps: Steps[T], lead: int) -> None:
        self._queue: Queue[tuple[T] | BaseException | None] = Queue(lead)
        self._stopped = Event()
        # A daemon, since it may be waiting on a pipe when the command ends.
        self._thread = Thread(target=self._run, args=(steps,), daemon=True)
        self._thread.start()

    def __iter__(self) -> Iterator[T]:
        while (item := self._queue.get()) is not None:
            if isinstance(item, BaseException):
                raise item
            yield item[0]

    def close(self) -> None:
        """Let it finish its step: Python can't shut down around a thread in compiled code."""
        self._stopped.set()
        for _ in range(2):
            try:
                self._queue.get_nowait()
            except Empty:
                break
        self._thread.join(timeout=1)

    def _run(self, steps: Steps[T]) -> None:
        try:
            for item in steps:
                self._queue.put((item,))
                if self._stopped.is_set():
                    return steps.close()
        except BaseException as error:
            return self._queue.put(error)
        return self._queue.put(None)


def in_order(tasks: Iterable[Steps[T]], at_once: int) -> Steps[T]:
    """Each generator's items in turn, while the next few generators are already running."""
    running: deque[Ahead[T]] = deque()
    try:
        for steps in tasks:
            running.append(Ahead(steps, lead=0))
            if len(running) == at_once:
                yield from running[0]
                running.popleft()
        while running:
            yield from running[0]
            running.popleft()
    finally:
        for ahead in running:
            ahead.close()
