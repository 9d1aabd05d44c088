"""Read numbers as people write them."""

import math
import re
from typing import Any
from unicodedata import normalize

MISSING = frozenset(
    {"", "-", "--", "---", "----", "?", ".", "na", "n/a", "n.a.", "<na>", "nan", "-nan", "nat"}
    | {"null", "none", "nil", "\\n", "missing", "unavailable", "unknown", "undefined", "no data"}
    | {"#n/a", "#na", "#nv", "#value!", "#div/0!", "#num!", "#ref!", "#name?", "#null!"}
    | {"inf", "+inf", "-inf", "infinity", "-infinity", "\u2013", "\u2014"}
)
SWITCHES = {"true": "1", "false": "0", "on": "1", "off": "0", "yes": "1", "no": "0"}
SWITCHES |= {"open": "1", "closed": "0"}
_WORDS = {word: float(text) for word, text in (SWITCHES | {"nan": "nan", "inf": "inf"}).items()}

GROUPED = r"[1-9]\d{{0,2}}(?:{0}\d{{3}})+"
SPACERS = "[ '\u2019\u00a0\u202f]"
NUMBER = (
    rf"[-+\u2212]? *(?:{GROUPED.format(',')}(?:\.\d*)?|{GROUPED.format('[.]')}(?:,\d*)?"
    rf"|{GROUPED.format(SPACERS)}(?:[.,]\d*)?|\d+(?:[.,]\d*)?|[.,]\d+)(?:[eEdD][-+]?\d+)?"
)
# A number with a currency before it, or a unit after it: "$21.50", "21.5 °C".
QUANTITY = (
    r"^(?P<before>[$€£¥] *)?"
    rf"(?P<number>{NUMBER}) *(?P<after>[^\d\s.,:;|/+\-](?:\d?[^\d\s,;:|]){{0,7}}\d?)?$"
)
# The accountants' minus: "(1.50)" and "1.50-".
NEGATIVE = r"^\(([\d.,]+)\)$|^([\d.,]+)-$"
EITHER_WAY = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"
# Codes such as "204,204,205" look like a number with thousands marks.
LISTED = r'^[ "]*[1-9]\d\d(?:,[1-9]\d\d){2,}[ "]*$'
_QUANTITY, _NEGATIVE = re.compile(QUANTITY), re.compile(NEGATIVE)


def plain(text: str) -> float | None:
    """A number as programs write it."""
    try:
        return None if "_" in text else float(text)
    except ValueError:
        return None


def quantity(value: Any) -> tuple[float | None, str]:
    """The number that a JSON value or one cell stands for, if any, and the unit beside it.

    >>> [quantity(value) for value in ("21,5 °C", "ON", False, None, "idle", "1,234")]
    [(21.5, '°C'), (1.0, ''), (0.0, ''), (None, ''), (None, ''), (None, '')]
    """
    if type(value) is not str:
        try:
            return None if value is None else float(value), ""
        except TypeError:
            return None, ""
        except OverflowError:
            return math.inf, ""
    if value[:1].isalpha():
        return _WORDS.get(value.rstrip().lower()), ""
    if (found := plain(value)) is not None or len(value) > 80:
        return found, ""
    text = _NEGATIVE.sub(r"-\1\2", normalize("NFKC", value).strip().replace("\u2212", "-"))
    if not (parts := _QUANTITY.match(text)) or re.match(LISTED, text):
        return _WORDS.get(text.lower()), ""
    digits = re.sub(SPACERS, "", parts["number"]).lower().replace("d", "e")
    if "," in digits and re.match(EITHER_WAY, digits):
        return None, ""
    if digits.count(".") > 1 or (digits.count(",") == 1 and digits.find(",") > digits.find(".")):
        digits = digits.replace(".", "").replace(",", ".")
    return plain(digits.replace(",", "")), (parts["before"] or parts["after"] or "").strip()


def number(value: Any) -> float | None:
    return value if type(value) is float else quantity(value)[0]
