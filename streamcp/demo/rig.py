"""The simulated plant, wired to a real service over ZeroMQ."""

import itertools
import time
from collections.abc import Generator, Iterator
from contextlib import ExitStack, contextmanager

import orjson
import zmq

from streamcp.block import Block
from streamcp.demo import machine
from streamcp.demo.commentary import Happening
from streamcp.demo.sensors import PAST, TICKS_A_SECOND, ticks
from streamcp.service.config import DEFAULT_HTTP, Config
from streamcp.service.service import Service
from streamcp.service.zeromq.subscriber import subscribe

_ANY_PORT = "127.0.0.1:0"
_PATIENCE_MS = 30_000


@contextmanager
def demo_service(http: str | None = None) -> Iterator[Service]:
    """A service at the given web address, or else at the usual one, or else at any that is free.

    Its ZeroMQ ports are always free ones, so it can't take samples meant for a real service.
    """
    with ExitStack() as stack:
        try:
            service = stack.enter_context(_service(http or DEFAULT_HTTP))
        except OSError:
            if http:
                raise
            service = stack.enter_context(_service(_ANY_PORT))
        yield service


def _service(http: str) -> Service:
    return Service(Config([f"zmq+pull://{_ANY_PORT}"], publish=f"tcp://{_ANY_PORT}", http=http))


def play(service: Service, seed: int, seconds: float | None = None) -> Generator[Happening]:
    """Send the plant's readings in real time. Gives what is done to it, and what is found."""
    began, began_at = time.monotonic(), time.time()
    last = None if seconds is None else PAST + round(seconds * TICKS_A_SECOND)
    with (
        zmq.Context() as context,
        context.socket(zmq.PUSH) as sender,
        subscribe(service.publish, since=0, timeout=0.01) as events,
        subscribe(service.publish, since=0, timeout=0, incidents=True) as incidents,
    ):
        sender.linger, sender.sndtimeo = 0, _PATIENCE_MS
        sender.connect(service.inputs[0])
        readings = itertools.islice(zip(ticks(seed), machine.rows(seed), strict=True), last)
        for tick, ((blocks, truth), (row, mishap)) in enumerate(readings, -PAST):
            time.sleep(max(0, began + (tick + 1) / TICKS_A_SECOND - time.monotonic()))
            yield from filter(None, (truth, mishap))
            for block in blocks + row:
                sender.send_multipart(_frames(block, began_at + tick / TICKS_A_SECOND))
            if tick >= 0:
                yield from (event for event in events if event.stream not in machine.SENSORS)
                yield from (record for record in incidents if record.group == machine.GROUP)


def _frames(block: Block, start: float) -> list[bytes]:
    header = {"time": start, "rate": block.rate, "first_index": block.first_index}
    samples = block.values.astype("<f8").tobytes()
    return [block.stream.encode(), b"<f8", samples, orjson.dumps(header)]
