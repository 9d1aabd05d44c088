"""The detector's settings as flags."""

import argparse
from typing import Any

from streamcp.cli.flags import add_flags, given_flags
from streamcp.settings import Settings


def add_setting_flags(parser: argparse.ArgumentParser) -> None:
    add_flags(parser, Settings, "detector settings")


def given_settings(args: argparse.Namespace) -> dict[str, Any]:
    """The settings that the user gave, as checked keywords for `Detector`."""
    given = given_flags(args, Settings)
    Settings.of(given)
    return given
