"""Looks after streams that say nothing: their clocks, their silence, and forgetting them."""

import logging
import math
import time
from collections.abc import Container
from typing import Any

import numpy as np

from streamcp.block import Block
from streamcp.formats.vocabulary.times import to_text
from streamcp.service.log import Throttle
from streamcp.service.pipeline.incidents.outages import FADING, Overdue
from streamcp.service.pipeline.intake import Origin
from streamcp.service.pipeline.watched import WatchedStream
from streamcp.service.storage.journal import Tick

ROUND_SECONDS = 0.25
# Rounds this far apart mean that the service was stopped, or the machine asleep.
_LAPSE_SECONDS = 1.0


class SilenceMonitor:
    """A stream is quiet only for as long as the service has been able to hear it.

    Attributes:
        busy_seconds: How long, in all, messages have been kept waiting.
    """

    def __init__(self, origins: list[Origin], forget_after: float) -> None:
        self._origins = origins
        self._forget_after = forget_after
        self._rounds_at = 0.0
        self._notices: list[dict[str, Any]] = []
        self._started, self.busy_seconds = time.time(), 0.0
        self._last_round = self._started, 0.0
        self.throttle = Throttle("streams fell silent or came back", logging.INFO, lines=10)

    def hear(self, stream: WatchedStream, origin: Origin, blocks: list[Block]) -> None:
        activity, now = stream.activity, time.time()
        if activity.silent:
            self._notice(stream, silent=False)
        if not activity.awaited:
            activity.awaited = True
            stream.save_soon()
        if activity.valued is None or any(map(_has_value, blocks)):
            activity.gave_value(now, self._started)
            origin.valued, stream.valued_mark = now, self.busy_seconds
        activity.source, stream.busy_mark = origin.link.name, self.busy_seconds
        activity.heard(blocks[0], now, self._started)
        if origin.interval:
            activity.comes_every(origin.interval)

    def is_due(self) -> bool:
        return time.monotonic() - self._rounds_at >= ROUND_SECONDS

    def do_rounds(
        self, streams: dict[str, WatchedStream], behind: Container[str] = ()
    ) -> tuple[list[Tick], list[str], list[Overdue]]:
        """Note which streams fell silent, and give ticks, streams to forget and the overdue.

        Those that are `behind` have samples waiting, and are left alone.
        """
        self._rounds_at, now = time.monotonic(), time.time()
        self.busy_seconds += self._lapse(now)
        self._last_round = now, self.busy_seconds
        audible_for = {
            o.link.name: (self._rounds_at - max(o.link.up_since, o.resumed)) * o.link.up
            for o in self._origins
        }
        least_audible = min(audible_for.values())
        ticks, forgotten, overdue = [], [], []
        for name, stream in streams.items():
            activity = stream.activity
            if activity.seen is None:  # It is known only from history.
                since = max((stream.learned or 0) / 1e9, self._started)
                forgotten += [name] * (now - since > self._forget_after and name not in behind)
                continue
            if now - (activity.valued or activity.seen) < ROUND_SECONDS:
                continue
            audible = audible_for.get(activity.source, least_audible)
            limit = stream.silent_after or activity.patience()
            if activity.awaited and (blank := now - (activity.valued or now)) >= FADING * limit:
                blank = min(blank, now - self._started) - (self.busy_seconds - stream.valued_mark)
                if (share := min(blank, audible) / limit) >= FADING:
                    overdue.append(Overdue(stream, share, limit))
            if (unseen := now - activity.seen) < ROUND_SECONDS or name in behind:
                continue
            unheard = min(unseen, now - self._started) - (self.busy_seconds - stream.busy_mark)
            quiet = min(unheard, audible)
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
        gone = set(forgotten)
        return ticks, forgotten, [one for one in overdue if one.stream.name not in gone]

    def wake(self) -> None:
        """Call it before each batch. After a lapse it listens anew, as after a restart."""
        if self._lapse(now := time.time()):
            self._started, self._last_round = now, (now, self.busy_seconds)

    def _lapse(self, now: float) -> float:
        then, busy = self._last_round
        lapse = now - then - (self.busy_seconds - busy)
        return lapse if lapse > _LAPSE_SECONDS else 0.0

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


def _has_value(block: Block) -> bool:
    values = block.values
    return bool(len(values) and (math.isfinite(values.item(-1)) or np.isfinite(values).any()))
