"""Declare an option once, as a dataclass's field: its check, message and flag follow from that.

pydantic does the checking. It is loaded when the first value is given, so `--help` doesn't wait.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import field, fields
from functools import cache
from numbers import Real
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, NamedTuple, get_args

from streamcp.errors import UsageError

_WORDS = {int: "a whole number", float: "a number", bool: "true or false", str: "a string"}
_WORDS |= {Sequence[str]: 'a list of strings, such as ["a", "b"]'}


class Option(NamedTuple):
    """What a declaration can say, beside the field's type and default."""

    metavar: str | None = None
    help: str | None = None  # An option without it has no flag.
    least: float | None = None
    most: float | None = None
    choices: tuple[str, ...] | None = None
    wanted: str | None = None  # What is allowed, where the type's own words won't do.
    read: Callable[[str, Any], Any] | None = None  # A check of its own, given name and value.
    parse: Callable[[str], Any] | None = None  # The flag's text as a value.
    flag: str | None = None  # By default the field's name, with dashes.
    group: str | None = None  # The flag's heading in the help.
    secret: bool = False  # The value is never shown.
    kind: Any = None  # The field's type, without None.
    default: Any = None


def option(default: Any, metavar: str | None = None, help: str | None = None, **more: Any) -> Any:
    """A field with the attributes of `Option`."""
    said = Option(metavar, help, **more)
    how: Any = {"default": default}
    if type(default) is dict:
        how = {"default_factory": default.copy, "hash": False}
    return field(**how, repr=not said.secret, metadata={"option": said})


@cache
def options_of(declared: Any) -> dict[str, Option]:
    found = {}
    for each in fields(declared):
        kind: Any = each.type
        if isinstance(kind, UnionType) and get_args(kind)[1:] == (NoneType,):
            kind = get_args(kind)[0]
        said = each.metadata.get("option", Option())
        found[each.name] = said._replace(kind=kind, default=each.default)
    return found


def checked(declared: Any, given: Mapping[str, Any], noun: str) -> dict[str, Any]:
    """Keywords for a declared class, in plain form and without those that are None."""
    options = options_of(declared)
    if unknown := [name for name in given if name not in options]:
        raise UsageError(f"{unknown[0]!r} is not a {noun}; use {', '.join(options)}")
    return {name: check(name, v, options[name]) for name, v in given.items() if v is not None}


def check(name: str, value: Any, option: Option) -> Any:
    if option.read:
        return option.read(name, value)
    if value is option.default:
        return value
    try:
        return _validator(option)(_plain(value))
    except (ValueError, OverflowError):
        instead = "" if option.secret else f", not {value!r}"
        raise UsageError(f"{name} must be {option.wanted or _wanted(option)}{instead}") from None


def zone(name: str, value: Any) -> str:
    """Checks the name of a time zone."""
    from zoneinfo import ZoneInfo

    try:
        return ZoneInfo(str(value)).key
    except (LookupError, ValueError, OSError):
        raise UsageError(f"{name} must be a name such as Europe/Berlin, not {value!r}") from None


def _plain(value: Any) -> Any:
    """Python's own type for numpy's numbers and strings, and for 1e6 as a count."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number: Any = value
        return int(number) if number == int(number) else float(number)
    return str(value) if isinstance(value, str) else value


@cache
def _validator(option: Option) -> Callable[[Any], Any]:
    from pydantic import ConfigDict, Field, TypeAdapter

    kind: Any = Literal[option.choices] if option.choices else option.kind
    limited: Any = Annotated[kind, Field(ge=option.least, le=option.most)]
    return TypeAdapter(limited, config=ConfigDict(strict=True)).validator.validate_python


def _wanted(option: Option) -> str:
    if option.choices:
        return "one of " + ", ".join(c if c[0].isalpha() else repr(c) for c in option.choices)
    words = _WORDS.get(option.kind, "a string")
    if option.most is not None:
        return f"{words} from {option.least:,} to {option.most:,}"
    return words if option.least is None else f"{words} of at least {option.least:g}"
