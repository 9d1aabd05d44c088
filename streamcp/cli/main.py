"""Parse the command line, run one command, and turn errors into exit statuses."""

import argparse
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from streamcp import __version__
from streamcp.errors import InputError, UsageError
from streamcp.output.terminal import note

# Each is a module here with `add_arguments(parser)` and `run(args)`; its docstring is its help.
COMMANDS = (
    "detect",
    "incidents",
    "segment",
    "inspect",
    "serve",
    "learn",
    "replay",
    "watch",
    "mute",
    "notify",
    "demo",
    "spark",
)


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="streamcp",
        description="Say when a signal's behaviour changed, what changed, and how sure that is.",
    )
    parser.add_argument("--version", action="version", version=f"streamcp {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in COMMANDS:
        module = import_module(f"streamcp.cli.{name}")
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    args = build_parser().parse_args(argv)
    try:
        status: int = args.run(args) or 0
        sys.stdout.flush()
    except BrokenPipeError:
        # The reader has what it wanted, as with `| head`. Python would complain at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (UsageError, InputError, OSError) as error:
        note(f"streamcp: {error}")
        return 2 if isinstance(error, UsageError) else 1
    except KeyboardInterrupt:
        return 130
    return status
