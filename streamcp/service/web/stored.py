"""What the dashboard must know to draw `/api/samples` truly."""

import math

import numpy as np
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

from streamcp.block import Floats
from streamcp.service.pipeline.tape import as_seconds
from streamcp.service.storage.archive import TIERS, Clip
from streamcp.service.web import asking
from streamcp.service.web.api import reply
from streamcp.service.web.view import ServiceView

_MOST_AROUND = 5000  # samples on each side


class Stored:
    def __init__(self, service: ServiceView) -> None:
        self._store, self._recording = service.store, service.runner.recording

    def reach(self, request: Request) -> Response:
        """How far a stream's past reaches, and the pace of its latest samples."""
        name = request.query_params.get("stream", "")
        with self._store.held():
            clips, minutes = self._recording.unstored(name)
            tiers = {width: self._store.archive.reach(name, width) for width in TIERS}
        times = _times(clips[-1:])
        starts = [start for buckets in minutes for start in buckets[:, 0].tolist()] + tiers[60]
        if not starts and not len(times):
            starts = [start for ends in tiers.values() for start in ends]
        if not starts and not len(times):
            return reply({"last": None})
        first = min(starts, default=math.inf)
        # A wide bucket begins before its first sample, so it counts only if it ends earlier too.
        for width, ends in tiers.items():
            first = ends[0] if ends and ends[0] + width <= first else first
        if len(times) and clips[-1].first == 0 and first > times.min() - 60:
            first = times.min()
        steps = np.diff(times)
        bunched = bool(len(steps) and np.mean(steps == 0) >= 0.5)
        step = abs(np.mean(steps) if bunched else np.median(steps)) if len(steps) else 0
        last = times.max() if len(times) else max(starts) + 60
        return reply({"first": min(first, last), "last": last, "step": step, "bunched": bunched})

    def kept(self, request: Request) -> Response:
        """The stretches of which every sample is kept. A break within one is a real gap."""
        stretches: list[list[float]] = []
        following = None
        for clip in self._clips(request):
            if len(times := _times([clip])):
                if following is None or clip.first > following:
                    stretches.append([times.min(), times.max()])
                stretches[-1][1] = max(stretches[-1][1], times.max())
            following = max(following or 0, clip.first + len(clip.values))
        return reply(sorted(stretches))

    def around(self, request: Request) -> Response:
        """The kept samples near `index`, by number, where a block has only one time."""
        index = asking.count(request, "index", 0)
        reach = min(asking.count(request, "reach", 150), _MOST_AROUND)
        numbers = np.arange(max(0, index - reach), index + reach)
        times, values = np.full((2, len(numbers)), np.nan)
        for clip in self._clips(request):
            own = (numbers >= clip.first) & (numbers < clip.first + len(clip.values))
            times[own] = as_seconds(clip.times[numbers[own] - clip.first])
            values[own] = clip.values[numbers[own] - clip.first]
        return reply({"index": numbers, "time": times, "value": values})

    def _clips(self, request: Request) -> list[Clip]:
        name, (start, stop) = request.query_params.get("stream", ""), asking.span(request)
        if start is None or stop is None:
            raise HTTPException(400, "give both from and to")
        with self._store.held():
            clips = self._recording.unstored(name)[0]
            clips += self._store.archive.clips(name, int(start * 1e9), int(stop * 1e9) + 1000)
        return sorted(clips, key=lambda clip: clip.first)


def _times(clips: list[Clip]) -> Floats:
    times: Floats = np.concatenate([[], *(as_seconds(clip.times) for clip in clips)])
    return times[np.isfinite(times)]
