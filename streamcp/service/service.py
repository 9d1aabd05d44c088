"""Starts the service's threads, and stops them in the order that loses nothing."""

import sqlite3
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Self

from streamcp.errors import InputError
from streamcp.service.config import Config
from streamcp.service.link import Link
from streamcp.service.pipeline.feed import Feed
from streamcp.service.pipeline.intake import Intake
from streamcp.service.pipeline.runner import Runner
from streamcp.service.pipeline.writer import Writer
from streamcp.service.plan import Plan
from streamcp.service.sinks.notifying import Notifying
from streamcp.service.sources.keeping import KeepingSource
from streamcp.service.storage.store import Store
from streamcp.service.zeromq.publisher import Publisher

# How long a stop waits for a source that is stuck connecting.
_SOURCE_SECONDS = 5.0


class Service:
    """The whole service, on threads of its own. As a context manager it starts and stops.

    Attributes:
        inputs: The endpoints on which its ZeroMQ sources listen.
        publish: The endpoint on which it publishes.
        history: The endpoint for catch-up.
        url: The dashboard's address, unless HTTP is off.
    """

    def __init__(self, config: Config) -> None:
        self.config = config
        self._plan = Plan(config)
        self._parts = ExitStack()
        self._failure: Exception | None = None
        self.origins = self._plan.origins
        self.intake = Intake()
        self.url: str | None = None

    def start(self) -> None:
        """Return once everything listens. Brokers are connected to in the background."""
        try:
            self._start(self._plan, self._parts)
        except BaseException as error:
            self._parts.close()
            if isinstance(error, sqlite3.Error):
                folder = self._plan.folder
                raise InputError(f"the state folder {folder} can't be used: {error}") from None
            raise

    def _start(self, plan: Plan, parts: ExitStack) -> None:
        self.started = time.time()
        parts.callback(plan.sockets.close)
        self.store = store = Store(
            plan.folder, self.config.keep_changes, int(self.config.history_limit)
        )
        parts.callback(store.close)
        publisher = Publisher(store, self.config.publish, self.config.history, plan.sockets)
        parts.callback(publisher.close)
        self.publish, self.history = publisher.endpoint, publisher.history
        self._feeds = []
        for source, origin in zip(plan.sources, self.origins, strict=True):
            source.resume(store.position(origin.owner), store.id if store.folder else None)
            self._feeds.append(Feed(source, origin, self.intake, store.losses))
            if source.listens:
                self._feeds[-1].connect()
                origin.link.name = source.name  # It may only now know its port.
        self.inputs = [source.endpoint for source in plan.sources if source.endpoint]
        self.writer = Writer(store, publisher)
        self.runner = Runner(self.config, store, self.origins, self.intake, self.writer.put)
        heard = {stream.activity.source for stream in self.runner.streams.values()}
        for source in plan.sources:
            if isinstance(source, KeepingSource):
                source.losses, source.heard_before = store.losses, source.name in heard
        notifying = Notifying(self.config, plan.sinks, store)
        parts.callback(notifying.close)
        self.relays, store.is_muted = notifying.relays, notifying.is_muted
        self.writer.listeners.append(notifying.wake)
        if plan.http:
            from streamcp.service.web.server import WebServer
            from streamcp.service.web.view import ServiceView

            stages = self.origins, self.intake, self.runner, self.writer, store, notifying
            view = ServiceView(*stages, self.links, self.started)
            web = WebServer(view, *plan.http, plan.token, self.config.insecure)
            parts.callback(web.close)
            self.url = web.url
        notifying.start(self.url, self._spawn)
        parts.callback(notifying.stop)
        working = self._spawn(self.writer.run), self._spawn(self.runner.run)
        parts.callback(self._drain, [self._spawn(feed.run) for feed in self._feeds], *working)

    @property
    def running(self) -> bool:
        """False once every source has ended, as standard input does, or a thread has failed."""
        return not self._failure and not all(feed.finished.is_set() for feed in self._feeds)

    @property
    def links(self) -> list[Link]:
        """What has to be up for samples to be taken in. A dead sink holds up nothing."""
        return [self.writer.link, *(origin.link for origin in self.origins)]

    def stop(self) -> None:
        """Process what has been received, save, and raise the error of any thread that failed."""
        self._parts.close()
        if self._failure:
            raise self._failure

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def _spawn(self, work: Callable[[], None]) -> threading.Thread:
        def guarded() -> None:
            try:
                work()
            except Exception as error:
                self._failure = self._failure or error
                self.intake.close()

        thread = threading.Thread(target=guarded, name=work.__qualname__, daemon=True)
        thread.start()
        return thread

    def _drain(
        self, feeds: list[threading.Thread], writer: threading.Thread, runner: threading.Thread
    ) -> None:
        self.writer.hurry()
        for feed in self._feeds:
            feed.stop()
        deadline = time.monotonic() + _SOURCE_SECONDS
        for feed in self._feeds:
            while not feed.finished.wait(0.05) and not self.intake.closed:
                if not feed.origin.link.up or (
                    time.monotonic() > deadline and not self.intake.size
                ):
                    break
        self.intake.close()
        runner.join()
        self.writer.put(None)
        writer.join()
        for feed, thread in zip(self._feeds, feeds, strict=True):
            feed.settle()
            # A broker's client can hang while connecting, and has nothing to lose then.
            thread.join(_SOURCE_SECONDS if feed.origin.link.up or feed.source.forgets else 0.3)
