"""Print a service's changes or incidents as they happen."""

import argparse

from streamcp.errors import InputError
from streamcp.output.printer import add_format_flag
from streamcp.output.terminal import note
from streamcp.service.config import DEFAULT_PUBLISH, matches


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flag = parser.add_argument
    flag(
        "endpoint",
        nargs="?",
        default=DEFAULT_PUBLISH,
        metavar="ENDPOINT",
        help="where the service publishes (default: %(default)s)",
    )
    flag("--incidents", action="store_true", help="print incidents instead of changes")
    flag("--since", type=int, metavar="SEQ", help="start with the changes after this one; 0 is all")
    flag("--store-id", metavar="ID", help="fail unless --since belongs to this store")
    flag("--stream", action="append", metavar="PATTERN", help="print only these (repeatable)")
    flag("--timeout", metavar="DURATION", help="exit after this long without a change")
    flag("--history", metavar="ENDPOINT", help="catch-up (default: where the service says)")
    flag("--curve-key", metavar="FILE", help="this side's secret CURVE key")
    flag("--curve-server", metavar="FILE", help="the service's public CURVE key")
    add_format_flag(parser)


def run(args: argparse.Namespace) -> None:
    from streamcp.output.incidents import IncidentPrinter
    from streamcp.output.printer import Printer
    from streamcp.service.zeromq.subscriber import subscribe
    from streamcp.settings import seconds

    def report_gap(gap: InputError) -> None:
        if args.since is not None and not changes.attached:
            raise gap
        note(f"Warning: {gap}. Going on from the oldest change that it holds.")

    printer = (IncidentPrinter if args.incidents else Printer)(args.format)
    with subscribe(
        args.endpoint,
        args.since,
        incidents=args.incidents,
        store_id=args.store_id,
        history=args.history,
        timeout=None if args.timeout is None else seconds("timeout", args.timeout),
        curve_key=args.curve_key,
        curve_server=args.curve_server,
        on_gap=report_gap,
        notify=note,
    ) as changes:
        note(f"Watching {args.endpoint}")
        for event in changes:
            names = [event.group, *event.streams] if args.incidents else [event.stream]
            if not args.stream or any(matches(n, p) for n in names for p in args.stream):
                printer.write([event])
        if not changes.attached:
            raise InputError(f"no service answered at {args.endpoint}")
