"""All that the service needs of its sinks and mutes.

To wire it in, once the store is open and before anything is stored:

    notifying = Notifying(config, plan.sinks, store)    # from here on, the sinks miss nothing
    parts.callback(notifying.close)
    writer.listeners.append(notifying.wake)             # after changes, incidents or notices
    routes = [..., *notifying.routes()]                 # behind the guard on routes that write
    notifying.start(web.url if plan.http else None, spawn)
    parts.callback(notifying.stop)                      # runs after the writer has finished

Store an event with `"muted": true` if `notifying.is_muted(...)`. A sink that was down goes by that
mark. `notifying.relays` have `link`, `behind` and `skipped`, for the API and the metrics.
"""

import re
import socket
import threading
import time
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from streamcp.service.config import Config
from streamcp.service.mutes import Mutes
from streamcp.service.sinks.base import Sink
from streamcp.service.sinks.relay import Relay
from streamcp.service.sinks.wording import Wording
from streamcp.service.storage.store import Store

if TYPE_CHECKING:
    from starlette.routing import Route

# How long a stop waits for the sinks to catch up.
_STOP_SECONDS = 3.0


class Notifying:
    def __init__(self, config: Config, sinks: Sequence[Sink], store: Store) -> None:
        self._config, self._sinks, self._folder = config, sinks, store.folder
        self.mutes = Mutes(store.folder, config.schedules(), config.zone())
        self.relays = [Relay(sink, store, self.mutes) for sink in sinks]
        self._threads: list[threading.Thread] = []

    def is_muted(
        self, streams: str | Sequence[str], at: float | None = None, group: str = ""
    ) -> bool:
        """Whether a stream is muted now, or at a time in seconds since 1970. Any thread may ask.

        For an incident give its streams and its group: it is muted if the group is, or all of them.
        """
        return self.mutes.covers([streams] if isinstance(streams, str) else streams, at, group)

    def routes(self) -> list["Route"]:
        """GET and POST of /api/mutes, and DELETE of /api/mutes/ID."""
        from streamcp.service.sinks.mute_routes import routes

        return routes(self.mutes)

    def start(
        self, url: str | None, spawn: Callable[[Callable[[], None]], threading.Thread]
    ) -> None:
        """Run each relay on a thread that `spawn` starts. `url` is the dashboard's, if any."""
        for sink in self._sinks:
            sink.wording = Wording(self._config.public_url or _reachable(url), self._config.zone)
            if self._folder:
                sink.keep_in(self._folder)
        self._threads = [spawn(relay.run) for relay in self.relays]

    def wake(self) -> None:
        for relay in self.relays:
            relay.wake()

    def stop(self) -> None:
        deadline = time.monotonic() + _STOP_SECONDS
        for relay in self.relays:
            relay.stop()
        for relay, thread in zip(self.relays, self._threads, strict=True):
            # Without a state folder, what a sink hasn't had by the end it never gets.
            while thread.is_alive() and (time.monotonic() < deadline or relay.is_last_chance()):
                thread.join(0.05)
            relay.abandon()

    def close(self) -> None:
        self.mutes.close()


def _reachable(url: str | None) -> str | None:
    """A service that listens on every address is found by the machine's name."""
    return url and re.sub(r"(?<=//)(0\.0\.0\.0|\[::\])", lambda _: socket.gethostname(), url)
