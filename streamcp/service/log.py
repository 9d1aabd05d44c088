"""The service's log, which keeps secrets out and can't be flooded."""

import logging
import re
import time
from urllib.parse import unquote

log = logging.getLogger("streamcp")
log.addHandler(logging.NullHandler())

_secrets: set[str] = set()


def keep_secret(text: str | None) -> None:
    """Hide this text from now on, in case a client library quotes it in an error."""
    if text and len(text) > 3:
        _secrets.add(text)


def keep_secret_parts(url: str) -> None:
    """Hide each part of a URL that may be a token, since a receiver may quote one alone."""
    for part in re.split(r"[/?&=@:]", url):
        is_word = re.fullmatch(r"[a-z_.-]{1,15}|[0-9.]{1,15}", part)
        if len(part) >= 8 and not is_word:
            keep_secret(part)
            keep_secret(unquote(part))


def explain(error: BaseException) -> str:
    """An error in one line, with no secret in it."""
    text = str(error) or repr(error)
    for secret in sorted(_secrets, key=len, reverse=True):
        text = text.replace(secret, "***")
    return " ".join(text.split())[:400]


class Throttle:
    """Logs a few lines a minute, and then says how many it left out."""

    def __init__(self, what: str, level: int = logging.WARNING, lines: int = 5) -> None:
        self._what, self._level, self._lines = what, level, lines
        self._count = 0
        self._since = time.monotonic()

    def say(self, text: str) -> None:
        if not self._count:
            self._since = time.monotonic()
        self._count += 1
        if self._count <= self._lines:
            log.log(self._level, "%s", text)

    def sum_up(self, now: float) -> None:
        if now - self._since >= 60:
            if self._count > self._lines:
                log.log(self._level, "%s more %s", f"{self._count - self._lines:,}", self._what)
            self._count = 0
