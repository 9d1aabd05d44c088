"""Run the detector on Spark over a folder of Parquet or CSV files."""

import argparse
import logging
import warnings
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING

from streamcp.cli.setting_flags import add_setting_flags, given_settings
from streamcp.errors import UsageError
from streamcp.output.printer import add_format_flag
from streamcp.output.terminal import note
from streamcp.settings import Settings, seconds

if TYPE_CHECKING:
    from streamcp.spark.outputs import Output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="FOLDER", help="a path, or a URL that Spark can read")

    group = parser.add_argument_group("reading")
    flag = group.add_argument
    keys = group.add_mutually_exclusive_group().add_argument
    keys("--key", default="stream", metavar="NAME", help="the streams' names (default: stream)")
    keys("--no-key", action="store_true", help="each value column is one stream")
    flag("--time", default="time", metavar="NAME", help="the times (default: time)")
    flag("--value", action="append", metavar="NAME", help="repeatable (default: value)")
    flag("--order", metavar="NAME", help="a whole number that orders rows with equal times")
    flag("--time-unit", choices=("s", "ms", "us", "ns"), help="of numbers (default: by their size)")
    flag("--input-format", choices=("parquet", "csv"), help="(default: by the files' names)")
    pairs = {"action": "append", "default": [], "type": name_and_value, "metavar": "NAME=VALUE"}
    flag("--option", help="an option of Spark's reader, such as 'sep=;'; repeatable", **pairs)  # type: ignore[arg-type]

    flag = parser.add_argument_group("running").add_argument
    flag(
        "--checkpoint",
        metavar="DIR",
        help="keep the detectors here, so that the next run reads only new files "
        "(without it, the files are whole recordings)",
    )
    flag("--follow", action="store_true", help="keep watching for new files")
    flag("--interval", metavar="DURATION", help="how often --follow looks (default: 10s)")
    flag("--expire-after", metavar="DURATION", help="forget a stream idle for this long, as in 7d")
    flag("--master", default="local[*]", metavar="URL", help="the cluster (default: local[*])")
    flag("--conf", help="a Spark property; repeatable", **pairs)  # type: ignore[arg-type]

    flag = parser.add_argument_group("writing (by default, to standard output)").add_argument
    flag("--output", metavar="DIR", help="write the changes to files in this folder")
    flag("--output-format", choices=("parquet", "jsonl"), default="parquet")
    flag("--publish", metavar="ENDPOINT", help="publish over ZeroMQ, as on tcp://127.0.0.1:5556")
    flag("--history", metavar="ENDPOINT", help="catch-up (default: the port after --publish)")
    flag("--state", metavar="DIR", help="keep published changes here (default: in the checkpoint)")
    flag("--curve-key", metavar="FILE", help="the publisher's secret CURVE key")
    flag("--curve-allow", metavar="DIR", help="the public keys that may subscribe")
    flag("--insecure", action="store_true", help="allow publishing beyond loopback without keys")
    add_format_flag(parser)
    add_setting_flags(parser)


def run(args: argparse.Namespace) -> None:
    settings = Settings.of(given_settings(args))
    _check(args)
    interval = seconds("--interval", args.interval or "10s") if args.follow else None
    try:
        from streamcp.spark.folder import Folder
    except ModuleNotFoundError as error:
        raise UsageError(str(error)) from None
    from streamcp.engine.compiling import ensure_compiled
    from streamcp.spark.checkpoint import Checkpoint
    from streamcp.spark.job import Job
    from streamcp.spark.outputs import Printed, Written
    from streamcp.spark.plan import find_changes
    from streamcp.spark.session import session

    folder = Folder(args.folder, args.input_format, dict(args.option))
    _check_folders(args)
    # PySpark logs each error with its stack as well as raising it.
    for name in ("DataFrameQueryContextLogger", "SQLQueryContextLogger", "py4j"):
        logging.getLogger(name).disabled = True
    warnings.filterwarnings("ignore", "PySpark does not yet fully support")

    with ExitStack() as stack:
        written = Written(args.output, args.output_format) if args.output else None
        outputs: list[Output] = [written] if written else []
        if args.publish:
            outputs.append(_publishing(args, stack))
        if args.master.startswith("local"):
            ensure_compiled(note, groups=False)
        note(f"Starting Spark on {args.master}. {_budget(settings)}")
        spark = stack.enter_context(session(args.master, dict(args.conf), args.follow))
        checkpoint = Checkpoint(spark, args.checkpoint, _fixed(args)) if args.checkpoint else None
        if written and (not checkpoint or checkpoint.is_new):
            written.check_empty(spark)
        samples = folder.samples(
            spark,
            streaming=bool(args.checkpoint),
            key=None if args.no_key else args.key,
            time=args.time,
            values=args.value or ["value"],
            order=args.order,
            time_unit=args.time_unit,
        )
        findings = find_changes(samples.rows, settings, args.expire_after)
        if checkpoint:
            checkpoint.record()
        job = Job(outputs or [Printed(args.format, args.time_zone)], samples.time_type, note)
        job.run(findings, args.checkpoint, interval)


def name_and_value(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (name and equals):
        raise argparse.ArgumentTypeError(f"give NAME=VALUE, not {text!r}")
    return name, value


def _check(args: argparse.Namespace) -> None:
    needs = {"follow": "checkpoint", "expire_after": "checkpoint", "interval": "follow"}
    needs |= dict.fromkeys(("history", "state", "curve_key", "curve_allow", "insecure"), "publish")
    for flag, needed in needs.items():
        if getattr(args, flag) and not getattr(args, needed):
            raise UsageError(f"--{flag.replace('_', '-')} needs --{needed}")
    if args.expire_after is not None:
        seconds("--expire-after", args.expire_after)


def _check_folders(args: argparse.Namespace) -> None:
    from streamcp.spark.locations import is_inside

    for flag in ("checkpoint", "output", "state"):
        if not (location := getattr(args, flag)):
            continue
        if is_inside(location, args.folder):
            raise UsageError(f"{location} is inside the input folder, and would be read as input")
        if flag != "output" and args.output and is_inside(location, args.output):
            raise UsageError(f"--{flag} is inside --output, and would be read as changes")


def _fixed(args: argparse.Namespace) -> dict[str, str]:
    """The flags that say what a saved detector has seen, or how Spark stores it."""
    from streamcp.spark.locations import in_full

    values = args.value or ["value"]
    # Columns that name their streams may come and go.
    named = args.no_key or len(values) > 1
    return {
        # Spark knows a file by its whole path, so it would read a moved folder all over again.
        "folder": f"the folder {in_full(args.folder)}",
        "key": "--no-key" if args.no_key else f"--key {args.key}",
        "time": f"--time {args.time}",
        "unit": f"--time-unit {args.time_unit}" if args.time_unit else "no --time-unit",
        "value": "several --value columns" if named else f"--value {values[0]}",
        "expiry": "--expire-after" if args.expire_after else "no --expire-after",
    }


def _publishing(args: argparse.Namespace, stack: ExitStack) -> "Output":
    from streamcp.service.storage.store import Store
    from streamcp.service.zeromq.publisher import Publisher
    from streamcp.service.zeromq.sockets import Sockets
    from streamcp.spark.outputs import Published

    sockets = Sockets(args.curve_key, args.curve_allow, insecure=args.insecure)
    stack.callback(sockets.close)
    store = stack.enter_context(closing(Store(_state(args))))
    publisher = stack.enter_context(closing(Publisher(store, args.publish, args.history, sockets)))
    published = Published(store, publisher)
    stack.callback(published.linger)
    return published


def _state(args: argparse.Namespace) -> Path | None:
    from streamcp.spark.locations import local_path

    if args.state:
        return Path(args.state)
    if not args.checkpoint:
        return None
    if checkpoint := local_path(args.checkpoint):
        return checkpoint / "published"
    raise UsageError("with a remote checkpoint, --publish needs --state DIR on this machine")


def _budget(settings: Settings) -> str:
    asked = settings.false_alarm_every
    span = f"{asked:,} samples" if isinstance(asked, int) else asked
    span = span or f"{settings.budget(None):,} samples, or a day if that is longer"
    return f"At most one false alarm a stream in {span}."
