"""The sample rate that an instrument writes above its data."""

import math
import re
from collections.abc import Iterator
from itertools import pairwise

from streamcp.formats.options import SECONDS_IN
from streamcp.formats.vocabulary.names import time_unit, words
from streamcp.formats.vocabulary.numbers import plain

_RATE = (
    r".*\b(?:sampl(?:e|ing)|scan|acquisition|logging|output data) ?(?:rate|freq(?:uency)?)"
    r"|rate|fs|srate|odr|abtastrate|abtastfrequenz|samples per second"
)
_STEP = (
    r".*\b(?:sampl(?:e|ing)|scan|log(?:ging)?|record(?:ing)?|time) ?(?:interval|period|step)"
    r"|interval|delta [xt]|dt|x? ?increment|xinc|t inc|intervall"
)
_START = r"start|x0|t0|xorg"
_UNIT = r"[kKmM]?(?:Hz|HZ|hz|Sa?/s|sps|SPS)|samples/s\w*|[a-zA-Zµμ]+"
_NUMBER = r"[-+]?(?:\d+(?:[.,]\d+)*|\.\d+)(?:[eE][-+]?\d+)?"
_THOUSANDS = r"[1-9]\d{0,2}(,\d{3})+(\.\d+)?"
_SETTING = re.compile(
    rf"(?P<key>[^\W\d][\w ]{{0,40}}?) *(?:[(\[](?P<before>[^)\]]{{1,12}})[)\]])?[\t :=]+"
    rf"(?P<number>{_NUMBER})(?![\d:/-])[\t ]*(?P<after>{_UNIT})?"
)


def stated_pace(rows: list[list[str]]) -> tuple[float | None, float]:
    """The samples a second that these rows state, if any, and the first sample's time.

    >>> stated_pace([["# Sample rate: 2.5 kHz"]]), stated_pace([["dt (ms)", "20"]])
    ((2500.0, 0.0), (50.0, 0.0))
    """
    rate, start = None, 0.0
    for text in _settings(rows):
        for found in _SETTING.finditer(text):
            key, unit = words(found["key"]), found["before"] or found["after"] or ""
            if last := re.fullmatch(r"(.+?) (?:in )?(k?hz|[mu]?s|sec|seconds)", key):
                key, unit = last[1], last[2]
            grouped = re.fullmatch(_RATE, key) and re.fullmatch(_THOUSANDS, found["number"])
            number = plain(found["number"].replace(",", "" if grouped else ".")) or 0.0
            if re.fullmatch(_START, key) and not unit and math.isfinite(number):
                start = number
            elif rate is None and 1e-12 < number < 1e12:
                rate = _rate(key, number, unit)
    return rate, start


def _settings(rows: list[list[str]]) -> Iterator[str]:
    """Each row as a line, and then each cell with the one below it."""
    for row in rows:
        line = "\t".join(cell.strip(' "') for cell in row)[:500]
        line = re.sub(r"([:= ]\d{1,3})\t(\d{3})\b", r"\1,\2", line)  # "48,000" was split.
        yield re.sub(r"\b(\d\d?):(\d\d):(\d\d)\b", _in_seconds, line)
    for upper, lower in pairwise(rows):
        for key, value in zip(upper[1:], lower[1:], strict=False):
            yield f"{key[:60]}\t{value[:60]}"


def _in_seconds(clock: re.Match[str]) -> str:
    return f"{int(clock[1]) * 3600 + int(clock[2]) * 60 + int(clock[3])} s"


def _rate(key: str, number: float, unit: str) -> float | None:
    is_rate = re.fullmatch(_RATE, key)
    if not is_rate and not re.fullmatch(_STEP, key):
        return None
    if hertz := re.fullmatch(r"([kKmM]?)(?i:hz|sa?/s|sps|samples(?:/s\w*)?)", unit):
        return number * {"": 1, "k": 1e3, "K": 1e3, "m": 1e-3, "M": 1e6}[hertz[1]]
    if named := time_unit(unit):  # Loggers also write "Sample rate: 10 s".
        return 1 / (number * SECONDS_IN[named])
    return None if unit else number if is_rate else 1 / number
