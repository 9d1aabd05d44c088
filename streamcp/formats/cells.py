"""What one cell of text looks like."""

import re
from enum import Enum
from functools import lru_cache

from streamcp.formats.dates import is_time
from streamcp.formats.numbers import MISSING, NUMBER, QUANTITY, SWITCHES

# "#N/A" is a spreadsheet's error and "#3" a name, so neither begins a comment.
COMMENT = r"[ \t]*(?:#(?![A-Z]+[!?/]|NV\b|\d)|//|%[ %]|```)"
_NUMBER, _QUANTITY = re.compile(NUMBER), re.compile(QUANTITY)


class Kind(Enum):
    EMPTY = "nothing, or a word for no reading"
    NUMBER = "a bare number"
    QUANTITY = "a number with a unit, or on or off"
    TIME = "a date or a time of day"
    TEXT = "anything else"


def bare(cell: str) -> str:
    return cell.strip().strip("\"'").strip()


@lru_cache(maxsize=1 << 14)
def kind(cell: str) -> Kind:
    text = bare(cell)
    if text.lower() in MISSING:
        return Kind.EMPTY
    if len(text) > 80:
        return Kind.TEXT
    if _NUMBER.fullmatch(text):
        return Kind.NUMBER
    if is_time(text):
        return Kind.TIME
    return Kind.QUANTITY if text.lower() in SWITCHES or _QUANTITY.match(text) else Kind.TEXT


def is_comment(line: str) -> bool:
    return re.match(COMMENT, line) is not None


def uncommented(line: str) -> str:
    return re.sub(r"^\s*(?:#+|//|%+) *", "", line)
