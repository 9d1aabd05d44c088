"""Which new streams are taken on, and with what settings."""

from dataclasses import replace

from streamcp.errors import InputError
from streamcp.formats.payloads.naming import check_name
from streamcp.service.config import Config, matches
from streamcp.service.losses import Losses
from streamcp.service.pipeline.activity import Activity
from streamcp.service.pipeline.intake import Origin
from streamcp.service.pipeline.watched import WatchedStream
from streamcp.settings import Settings

# The scan statistic is recorded for the first streams, and finely while they are few.
_TRACED_STREAMS, _WATCHED_STREAMS = 200, 16
_MAX_UNSELECTED = 100_000


class Admission:
    """Adds to `streams`.

    Attributes:
        admitted: The streams that are new since it was last cleared.
    """

    def __init__(self, config: Config, streams: dict[str, WatchedStream], losses: Losses) -> None:
        self._config, self._streams, self._losses = config, streams, losses
        self.admitted: list[WatchedStream] = []
        self._unselected: set[str] = set()
        self._settings: dict[tuple[object, ...], tuple[Settings, float | None]] = {}
        for stream in list(streams.values())[:_TRACED_STREAMS]:
            stream.start_tracing(watched=len(streams) <= _WATCHED_STREAMS)

    def admit(self, name: str, origin: Origin) -> WatchedStream | None:
        """None for a stream that isn't selected. Raises `InputError` for one that is refused."""
        config, streams = self._config, self._streams
        if name in self._unselected:
            return None
        check_name(name)
        if not config.selects(name):
            if len(self._unselected) >= _MAX_UNSELECTED:
                self._unselected.clear()
            self._unselected.add(name)
            return None
        if len(streams) >= config.max_streams:
            raise InputError(
                f"no room for the stream {name!r}: max_streams is {config.max_streams:,}"
            )
        rules = config.group_of(name), *(matches(name, pattern) for pattern in config.streams)
        if rules not in self._settings:
            self._settings[rules] = config.for_stream(name)
        settings, silent_after = self._settings[rules]
        if settings.counter == "auto" and not settings.wraps_at and origin.is_counter(name):
            settings = replace(settings, counter=True)
        stream = WatchedStream(name, settings, Activity(), silent_after, self._losses)
        if len(streams) < _TRACED_STREAMS:
            stream.start_tracing(watched=len(streams) < _WATCHED_STREAMS)
        if len(streams) == _WATCHED_STREAMS:
            for other in streams.values():
                other.start_tracing(watched=False)
        streams[name] = stream
        self.admitted.append(stream)
        return stream
