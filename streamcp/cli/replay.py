"""Send a recording to a service or a broker, at its own pace or faster."""

import argparse
import math
import time
from contextlib import suppress
from dataclasses import replace

from streamcp.cli.reader_flags import add_reader_flags, open_recording
from streamcp.cli.serve import show_log
from streamcp.errors import InputError, UsageError
from streamcp.output.terminal import note
from streamcp.service.config import DEFAULT_SOURCE


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flag = parser.add_argument
    flag("file", metavar="FILE", help="a recording, or - for standard input")
    flag(
        "--to",
        default=DEFAULT_SOURCE,
        metavar="URL",
        help="the URL that `serve` was given as its source (default: %(default)s)",
    )
    flag(
        "--speed",
        type=_speed,
        default=1.0,
        metavar="X",
        help="times the recording's own pace; max or 0 is as fast as it can be taken (default: 1)",
    )
    flag("--rate", type=float, metavar="HZ", help="samples a second, if the recording doesn't say")
    flag("--max-pause", metavar="DURATION", help="wait no longer than this at a gap")
    flag("--prefix", default="", metavar="TEXT", help="put this before each stream's name")
    flag("--curve-key", metavar="FILE", help="this side's secret CURVE key")
    flag("--curve-server", metavar="FILE", help="the service's public CURVE key")
    add_reader_flags(parser)


def run(args: argparse.Namespace) -> None:
    from streamcp.service.log import explain
    from streamcp.service.sources import make_sender
    from streamcp.service.sources.playback import Playback
    from streamcp.service.zeromq.sockets import Sockets
    from streamcp.settings import Settings, seconds

    show_log("%(message)s")
    rate = Settings.of({"rate": args.rate}).rate
    pause = math.inf if args.max_pause is None else seconds("max-pause", args.max_pause)
    sockets = Sockets(args.curve_key, server=args.curve_server)
    sender = make_sender(args.to, sockets)
    recording = open_recording(args.file, args)
    batches = (
        [replace(block, stream=args.prefix + block.stream) for block in batch]
        for batch in recording.batches()
    )
    playback, began = Playback(sender, args.speed, rate, pause), time.monotonic()
    try:
        note(f"Sending {args.file} to {sender.name}")
        sender.open()
        playback.play(batches)
        sender.finish()
    except (InputError, UsageError):
        raise
    except Exception as error:  # Each broker's client has errors of its own.
        sent = f" (after {playback.samples:,} samples)" if playback.samples else ""
        raise InputError(f"{sender.name}: {explain(error)}{sent}") from None
    finally:
        with suppress(Exception):
            sender.close()
        sockets.close()
    took = time.monotonic() - began
    streams = f"{len(playback.streams):,} stream{'s' * (len(playback.streams) != 1)}"
    note(f"Sent {playback.samples:,} samples of {streams} in {took:.1f} s.")


def _speed(text: str) -> float:
    try:
        speed = math.inf if text == "max" else float(text.removesuffix("x"))
    except ValueError:
        speed = math.nan
    if not speed >= 0:
        raise argparse.ArgumentTypeError(f"give a positive number or max, not {text!r}")
    return speed or math.inf
