"""What one cell of text looks like."""

import re
from enum import Enum
from functools import lru_cache
from unicodedata import normalize

from streamcp.formats.vocabulary.dates import is_time
from streamcp.formats.vocabulary.numbers import MISSING, NEGATIVE, NUMBER, QUANTITY, SWITCHES

# "#N/A" is a spreadsheet's error and "#3" a name, so neither begins a comment.
COMMENT = r"[ \t]*(?:#(?![A-Z]+[!?/]|NV\b|\d)|//|%[ %]|```)"
_COMMENT, _NUMBER, _QUANTITY = map(re.compile, (COMMENT, NUMBER, QUANTITY))


class Kind(Enum):
    EMPTY = "nothing, or a word for no reading"
    NUMBER = "a bare number"
    QUANTITY = "a number with a unit, or on or off"
    TIME = "a date or a time of day"
    TEXT = "anything else"


def bare(cell: str) -> str:
    text = cell.strip()
    return text[1:-1].strip() if text[:1] == text[-1:] and text[:1] in "\"'" else text


@lru_cache(maxsize=1 << 14)
def kind(cell: str) -> Kind:
    text = bare(cell)
    if text.lower() in MISSING:
        return Kind.EMPTY
    if len(text) > 80:
        return Kind.TEXT
    if _NUMBER.fullmatch(normalize("NFKC", text)) or (re.match(NEGATIVE, text) and len(text) > 4):
        return Kind.NUMBER
    if is_time(text):
        return Kind.TIME
    return Kind.QUANTITY if text.lower() in SWITCHES or _QUANTITY.match(text) else Kind.TEXT


def is_comment(line: str) -> bool:
    return _COMMENT.match(line) is not None


def uncommented(line: str) -> str:
    return re.sub(r"^\s*(?:#+|//|%+) *", "", line)
