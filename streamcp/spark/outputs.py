"""Where the command's changes go. After a crash, Spark hands over the last batch again."""

import json
import time
from collections.abc import Iterator
from itertools import islice
from typing import Protocol

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.types import DataType

from streamcp.change import Event
from streamcp.errors import UsageError
from streamcp.output.printer import Printer
from streamcp.service.storage.store import Store
from streamcp.service.zeromq.publisher import Publisher
from streamcp.spark.locations import files_in, in_full, local_path
from streamcp.spark.plan import typed_changes

_PAGE = 1000
_GRACE = 2.0


class Output(Protocol):
    def write(self, changes: DataFrame, time_type: DataType, batch: int) -> None:
        """Take one batch's findings that are changes."""


class Written:
    """A subfolder for each batch with changes.

    A repeated batch replaces its subfolder. Spark's own file sink would leave the failed
    attempt's files beside the good ones, for any reader but Spark to count twice.
    """

    def __init__(self, location: str, format: str) -> None:
        self._location, self._format = in_full(location), format
        if path := local_path(location):
            path.mkdir(parents=True, exist_ok=True)

    def check_empty(self, spark: SparkSession) -> None:
        if files_in(spark, self._location):
            raise UsageError(
                f"{self._location} is not empty, and a new run would mix with what is there"
            )

    def write(self, changes: DataFrame, time_type: DataType, batch: int) -> None:
        folder = f"{self._location}/batch={batch}"
        if self._format == "jsonl":
            changes.select("change").write.mode("overwrite").text(folder)
        else:
            typed_changes(changes, time_type).write.mode("overwrite").parquet(folder)


class Printed:
    def __init__(self, format: str, zone: str | None = None) -> None:
        self._printer = Printer(format, zone=zone)
        self._printer.start()

    def write(self, changes: DataFrame, time_type: DataType, batch: int) -> None:
        for events in _pages(changes):
            self._printer.make_room(event.stream for event in events)
            self._printer.write(events)


class Published:
    """The service's store and publisher: the store numbers each change once, by its id."""

    def __init__(self, store: Store, publisher: Publisher) -> None:
        self._store, self._publisher = store, publisher
        self._last_sent = -_GRACE

    def write(self, changes: DataFrame, time_type: DataType, batch: int) -> None:
        for events in _pages(changes):
            self._store.add_events(events)
            self._publisher.publish()
        self._last_sent = time.monotonic()

    def linger(self) -> None:
        """Leave time for a heartbeat, and for a subscriber that fell behind to catch up."""
        time.sleep(max(0, self._last_sent + _GRACE - time.monotonic()))


def _pages(changes: DataFrame) -> Iterator[list[Event]]:
    """Each stream's changes in order. The driver holds one partition's at a time."""
    events = (Event.from_dict(json.loads(row.change)) for row in changes.toLocalIterator())
    while page := list(islice(events, _PAGE)):
        yield page
