"""Flags made from declared options."""

import argparse
from collections.abc import Callable, Sequence
from typing import Any, get_origin

from streamcp.declaring import Option, options_of
from streamcp.errors import UsageError


def add_flags(parser: argparse.ArgumentParser, declared: Any, heading: str | None = None) -> None:
    """Options of two classes that have the same flag share it: both get its value."""
    groups: dict[str | None, Any] = {None: parser}
    for name, option in options_of(declared).items():
        if not option.help:
            continue
        title = option.group or heading
        if title not in groups:
            groups[title] = parser.add_argument_group(title, conflict_handler="resolve")
        how: dict[str, Any] = {"help": option.help.replace("%", "%%"), "default": None}
        if option.kind is bool:
            off = getattr(declared, name) is False
            how["action"] = "store_true" if off else argparse.BooleanOptionalAction
        else:
            how |= {"metavar": option.metavar, "choices": option.choices}
            if option.parse:
                how["type"] = _reporting(option.parse)
            elif option.kind in (int, float):
                how["type"] = option.kind
            elif get_origin(option.kind) in (tuple, Sequence):
                how |= {"action": "append", "help": how["help"] + " (repeatable)"}
        groups[title].add_argument("--" + _key(name, option).replace("_", "-"), **how)


def given_flags(args: argparse.Namespace, declared: Any) -> dict[str, Any]:
    """The options that the user gave, by their declared names."""
    flagged = {name: option for name, option in options_of(declared).items() if option.help}
    values = {name: getattr(args, _key(name, option), None) for name, option in flagged.items()}
    return {name: value for name, value in values.items() if value is not None}


def _key(name: str, option: Option) -> str:
    return (option.flag or name).replace("-", "_")


def _reporting(parse: Callable[[str], Any]) -> Callable[[str], Any]:
    def parse_or_report(text: str) -> Any:
        try:
            return parse(text)
        except UsageError as error:  # argparse would put its own words in place of these
            raise argparse.ArgumentTypeError(str(error)) from None

    return parse_or_report
