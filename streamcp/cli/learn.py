"""Let a service's state folder learn from recordings, telling nobody of what is in them."""

import argparse
from pathlib import Path

from streamcp.cli.reader_flags import add_reader_flags, open_recording
from streamcp.cli.serve import show_log
from streamcp.cli.setting_flags import add_setting_flags, given_settings
from streamcp.errors import UsageError
from streamcp.output.terminal import note
from streamcp.service.config import Config, read_config


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flag = parser.add_argument
    flag("files", nargs="+", metavar="FILE", help="recordings, in any order")
    flag("--state", metavar="DIR", help="the service's state folder")
    flag("--config", type=Path, metavar="FILE", help="the service's TOML file; flags override it")
    flag("--prefix", default="", metavar="TEXT", help="put this before each stream's name")
    add_reader_flags(parser)
    add_setting_flags(parser)


def run(args: argparse.Namespace) -> None:
    from streamcp.engine.compiling import ensure_compiled
    from streamcp.service.learning import learn

    options = read_config(args.config) if args.config else {"settings": {}}
    options["settings"] |= given_settings(args)
    config = Config(**options | ({"state": args.state} if args.state else {}))
    if not config.state:
        raise UsageError("give the service's state folder: --state DIR")
    show_log("%(message)s")
    recordings = [open_recording(file, args) for file in args.files]
    ensure_compiled(note)
    samples, streams = learn(config, [r.batches() for r in recordings], args.prefix)
    some = ", ".join(map(repr, streams[:3])) + ", ..." * (len(streams) > 3)
    note(f"Learned {samples:,} samples of {len(streams):,} stream(s) into {config.state}: {some}")
    note("A live stream carries on from here if it has the same name and settings.")
