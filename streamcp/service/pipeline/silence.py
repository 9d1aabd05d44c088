"""Looks after streams that say nothing: their clocks, their silence, and forgetting them."""

import logging
import time
from collections.abc import Container
from typing import Any

from streamcp.block import Block
from streamcp.formats.payloads.times import to_text
from streamcp.service.log import Throttle
from streamcp.service.pipeline.intake import Origin
from streamcp.service.pipeline.watched import WatchedStream
from streamcp.service.storage.journal import Tick

ROUND_SECONDS = 0.25


class SilenceMonitor:
    """A stream is quiet only for as long as the service has been able to hear it.

    Attributes:
        busy_seconds: How long, in all, messages have been kept waiting.
    """

    def __init__(self, origins: list[Origin], forget_after: float) -> None:
        self._links = {origin.link.name: origin.link for origin in origins}
        self._forget_after = forget_after
        self._rounds_at = 0.0
        self._notices: list[dict[str, Any]] = []
        self._started, self.busy_seconds = time.time(), 0.0
        self.throttle = Throttle("streams fell silent or came back", logging.INFO, lines=10)

    def hear(self, stream: WatchedStream, origin: Origin, first: Block) -> None:
        if stream.activity.silent:
            self._notice(stream, silent=False)
        stream.activity.source, stream.busy_mark = origin.link.name, self.busy_seconds
        stream.activity.heard(first, time.time(), self._started)

    def is_due(self) -> bool:
        return time.monotonic() - self._rounds_at >= ROUND_SECONDS

    def do_rounds(
        self, streams: dict[str, WatchedStream], behind: Container[str] = ()
    ) -> tuple[list[Tick], list[str]]:
        """Note which streams fell silent, and give the ticks and the streams to forget.

        Those that are `behind` have samples waiting, and are left alone.
        """
        self._rounds_at, now = time.monotonic(), time.time()
        audible_for = {
            name: self._rounds_at - link.up_since if link.up else 0
            for name, link in self._links.items()
        }
        least_audible = min(audible_for.values())
        ticks, forgotten = [], []
        for name, stream in streams.items():
            activity = stream.activity
            unseen = now - (activity.seen or now)
            if unseen < ROUND_SECONDS or name in behind:
                continue
            unheard = min(unseen, now - self._started) - (self.busy_seconds - stream.busy_mark)
            quiet = min(unheard, audible_for.get(activity.source, least_audible))
            if not activity.silent:
                if unheard > (stream.silent_after or activity.silence()):
                    self._notice(stream, silent=True)
            elif unseen > self._forget_after and quiet > min(self._forget_after, 86_400):
                forgotten.append(name)
                continue
            if every := stream.settings.every:
                clock = activity.clock_after(quiet)
                if clock is not None and abs(clock - stream.ticked) >= every * 1e9 and stream.holds:
                    stream.ticked = clock
                    ticks.append(Tick(name, clock))
        return ticks, forgotten

    def _notice(self, stream: WatchedStream, *, silent: bool) -> None:
        stream.activity.silent = silent
        seen = to_text(int((stream.activity.seen or 0) * 1e9))
        state, now = "silent" if silent else "live", to_text(time.time_ns())
        self._notices.append(
            {"stream": stream.name, "state": state, "time": now, "last_seen": seen}
        )
        news = "has been silent since" if silent else "is back after a silence since"
        self.throttle.say(f"the stream {stream.name!r} {news} {seen}")

    def take_notices(self) -> list[dict[str, Any]]:
        taken, self._notices = self._notices, []
        return taken
