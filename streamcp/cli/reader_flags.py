"""The reader's options as flags."""

import argparse
from collections.abc import Callable
from typing import TYPE_CHECKING

from streamcp.cli.flags import add_flags, given_flags
from streamcp.formats.options import Options
from streamcp.output.terminal import note

if TYPE_CHECKING:
    from streamcp.formats.reader import Recording


def add_reader_flags(parser: argparse.ArgumentParser) -> None:
    add_flags(parser, Options, "reading files (`streamcp inspect` shows what is guessed)")


def open_recording(
    path: str, args: argparse.Namespace, notify: Callable[[str], None] = note
) -> "Recording":
    """A file, read as the flags say, with its notes going to standard error."""
    from streamcp.formats.reader import read

    return read(path, notify=notify, **given_flags(args, Options))
