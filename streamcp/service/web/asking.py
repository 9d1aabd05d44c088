"""The parameters of a request. One that can't be read is refused, never ignored."""

import math
import time
from contextlib import suppress
from datetime import UTC, datetime

from starlette.exceptions import HTTPException
from starlette.requests import Request

from streamcp.settings import seconds

_MOST_PATTERNS, _LONGEST_PATTERN = 100, 1024
_LATEST = 9e9  # seconds, which nanoseconds can still count


def count(request: Request, name: str, default: int, least: int = 0) -> int:
    text = request.query_params.get(name)
    if not text:
        return default
    if not (text.isascii() and text.isdigit() and len(text) < 19 and int(text) >= least):
        raise HTTPException(400, f"{name} must be a whole number, {least} or more")
    return int(text)


def choice(request: Request, name: str, allowed: tuple[str, ...]) -> str | None:
    text = request.query_params.get(name) or None
    if text is not None and text not in allowed:
        raise HTTPException(400, f"{name} must be one of: {', '.join(allowed)}")
    return text


def patterns(request: Request, name: str) -> list[str]:
    given = [text for text in request.query_params.getlist(name) if text]
    if len(given) > _MOST_PATTERNS or any(len(text) > _LONGEST_PATTERN for text in given):
        limits = f"{_MOST_PATTERNS} times, with up to {_LONGEST_PATTERN:,} characters"
        raise HTTPException(400, f"{name} can be given up to {limits}")
    return given


def span(request: Request) -> tuple[float | None, float | None]:
    """`from` and `to`, in seconds."""
    start, stop = _moment(request, "from"), _moment(request, "to")
    if start is not None and stop is not None and start > stop:
        raise HTTPException(400, "from must not be later than to")
    return start, stop


def _moment(request: Request, name: str) -> float | None:
    if not (text := request.query_params.get(name, "").strip()):
        return None
    if not abs(moment := _seconds(text)) <= _LATEST:
        raise HTTPException(
            400,
            f"{name} must be a time such as 2026-03-01T12:00:00Z, seconds since 1970, "
            "now, or a time ago such as -2h",
        )
    return moment


def _seconds(text: str) -> float:
    with suppress(ValueError):
        return float(text)
    with suppress(ValueError):
        if text == "now" or text.startswith(("-", "now-")):
            ago = text.removeprefix("now")[1:]
            return time.time() - (0 if text == "now" else seconds("", ago))
        # In a query, a + that nobody escaped reads as a space.
        date = datetime.fromisoformat(text[:11] + text[11:].replace(" ", "+"))
        return date.replace(tzinfo=date.tzinfo or UTC).timestamp()
    return math.nan
