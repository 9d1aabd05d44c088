"""Send a test notification to each sink, and show what the receiver says."""

import argparse
import json
import secrets
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING

from streamcp.errors import UsageError
from streamcp.output.terminal import note
from streamcp.service.config import Config, read_config

if TYPE_CHECKING:
    from streamcp.service.sinks.record import Record


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flag = parser.add_argument
    flag("sinks", nargs="*", metavar="SINK", help="a URL as for serve's --sink")
    flag("--sink", action="append", default=[], metavar="URL", help="the same (repeatable)")
    flag("--config", type=Path, metavar="FILE", help="the service's file, for its sinks")
    flag(
        "--severity",
        choices=("info", "warning", "critical"),
        default="warning",
        help="to try a receiver's routes (default: warning)",
    )


def run(args: argparse.Namespace) -> int:
    from streamcp.service.log import explain
    from streamcp.service.sinks import make_sink
    from streamcp.service.sinks.wording import Wording

    config = Config(**read_config(args.config)) if args.config else Config()
    sinks = [make_sink(url) for url in [*args.sinks, *args.sink] or config.sinks]
    if not sinks:
        raise UsageError("give a sink's URL, or --config with a file that has sinks")
    record, status = _test_record(args.severity), 0
    for sink in sinks:
        sink.wording = Wording(config.public_url, config.zone)
        try:
            with closing(sink):
                sink.send(record)
        except Exception as error:  # Each client has errors of its own.
            note(f"Not sent to {sink.name}: {explain(error)}")
            status = 1
        else:
            note(f"Sent to {sink.name}.")
    return status


def _test_record(severity: str) -> "Record":
    from streamcp.service.sinks.record import Record

    now = datetime.now(UTC).isoformat().replace("+00:00", "Z")
    fields = {
        "test": True,
        "group": "streamcp",
        "id": secrets.token_hex(12),
        "number": 0,
        "state": "opened",
        "index": 0,
        "time": now,
        "detected_index": 0,
        "detected_time": now,
        "streams": [],
        "changes": [],
        "severity": severity,
        "log10_p": 0.0,
        "store_id": None,
        "summary": "This is a test of streamcp's notifications. Nothing is wrong.",
    }
    return Record.read("incidents", 0, json.dumps(fields))
