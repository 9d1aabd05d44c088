"""Logs that name each value, as serial monitors do: "12:00:01 temp: 21.5 C, hum=40%"."""

import re
from collections.abc import Iterator
from typing import Any

import polars as pl

from streamcp.formats.cells import is_comment
from streamcp.formats.dates import is_time
from streamcp.formats.records import to_frames
from streamcp.formats.table import Findings, Table

# A name has one word, or more where they begin a line or follow a comma: "Heat index".
_EARLIER_WORDS = r"(?:^|(?<=[,;|\t])|(?<=  )) *(?:[^\W\d]\w{0,20} ){0,3}"
_NAME = rf"(?:{_EARLIER_WORDS})?\b[^\W\d][\w.]{{0,40}}(?: ?\([^)]{{1,12}}\))?"
_VALUE = r'[-+]?[\d.]+(?:,\d+(?![\d.:]))?(?:[eE][-+]?\d+)?(?![\w:.-]*[\d:])|[^\s,;|"]+|"[^"]*"'
_PAIR = re.compile(rf"(?P<name>{_NAME}) ?(?:=|(?<!T\d\d):) *(?P<value>{_VALUE})")
_TIME = "time"


def looks_like_pairs(head: bytes) -> bool:
    """Judged from later lines, where settings have ended and the same names come again."""
    lines = head[:200_000].decode(errors="replace").split("\n")[:-1][:2000]
    lines = [line for line in lines if line.strip() and not is_comment(line)]
    later = [line[:500] for line in lines[len(lines) // 2 :][-30:]]
    names = [tuple(_numbered(line)) for line in later if "=" in line or ":" in line]
    names = [found for found in names if found]
    return 2 * len(names) > len(later) and 2 * len(set(names)) <= len(names)


def _numbered(line: str) -> Iterator[str]:
    """The names that have a number, unless the line also has numbers in columns."""
    if not re.search(r"[,;\t|] *-?[\d.]+ *(?:[,;\t|]|$)", _PAIR.sub("x", line)):
        yield from (
            m["name"] for m in _PAIR.finditer(line) if re.fullmatch(r"[-+\d.,eE]+", m["value"])
        )


def read_pairs(chunks: Iterator[bytes], findings: Findings) -> Table:
    return Table(_frames(chunks, findings), sparse=True)


def _frames(chunks: Iterator[bytes], findings: Findings) -> Iterator[pl.DataFrame]:
    for chunk in chunks:
        records: list[dict[str, Any]] = []
        for line in chunk.decode().split("\n"):
            found = [] if is_comment(line) else list(_PAIR.finditer(line))
            if found:
                record = {pair["name"].strip(): pair["value"].strip('"') for pair in found}
                records.append(_stamp(line[: found[0].start()]) | record)
            elif line.strip():
                findings.skip("no name with a value", 1, line)
        yield from to_frames(records)


def _stamp(opening: str) -> dict[str, str]:
    """The time that a line begins with, which a word such as INFO may follow."""
    words = opening.strip(" \t,;|->").split()[:6]
    while words:
        text = " ".join(words).strip(",;|:[]")
        if is_time(text) or re.fullmatch(r"\d+(?:\.\d+)?", text):
            return {_TIME: text}
        words.pop()
    return {}
