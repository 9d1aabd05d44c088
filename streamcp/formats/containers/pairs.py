"""Lines that name each value: "12:00:01 temp: 21.5 C, hum=40%", or line protocol."""

import re
from collections.abc import Iterator

from streamcp.errors import InputError
from streamcp.formats import influx
from streamcp.formats.containers.frames import to_frames
from streamcp.formats.delimited.cells import is_comment
from streamcp.formats.delimited.parser import closing_quotes
from streamcp.formats.table import SERIES, Frames, Table, distinct_names
from streamcp.formats.vocabulary.dates import is_time

# A name has one word, or more where they begin a line or follow a comma: "Heat index".
_EARLIER_WORDS = r"(?:^|(?<=[,;|\t])|(?<=  )) *(?:[^\W\d]\w{0,20} ){0,3}"
_NAME = rf"(?:{_EARLIER_WORDS})?\b[^\W\d][\w.]{{0,40}}(?: \d\d?(?=: ))?(?: ?\([^)]{{1,12}}\))?"
_NUMBER = r"[-+]?[\d.]+(?:,\d+(?![\d.:]))?(?:[eE][-+]?\d+)?(?![\w:.-]*[\d:])"
# In "dht: temp=21", "temp=21" is no value.
_WORD = r"""(?![^\W\d][\w.]* ?[=:])[^\s,;|"'{}]+|"+[^"]*"+|'[^']*'"""
_PAIR = re.compile(rf"(?P<name>{_NAME}) ?(?:=|(?<!T\d\d):) *(?P<value>{_NUMBER}|{_WORD})")
_QUOTED_NAME = re.compile(r"""["']{1,2}([^\W\d][\w .]{0,40})["']{1,2} ?:""")
_LEVEL = r"(?i)\b(?:trace|debug|info|notice|warn(?:ing)?|error|critical)\b"


def looks_like_pairs(head: bytes) -> bool:
    """Judged from later lines, where settings have ended and the same names come again."""
    lines = head[:200_000].decode(errors="replace").split("\n")[:-1][:2000]
    lines = [line for line in lines if line.strip() and not is_comment(line)]
    later = [_unquoted(line[:500]) for line in lines[len(lines) // 2 :][-30:]]
    names = [tuple(_numbered(line)) for line in later if "=" in line or ":" in line]
    names = [found for found in names if found]
    return 2 * len(names) > len(later) and 2 * len(set(names)) <= len(names)


def _numbered(line: str) -> Iterator[str]:
    """The names that have a number, unless the line also has numbers in columns."""
    if not re.search(r'[,;\t|][ "]*-?[\d.]+[ "]*(?:[,;\t|]|$)', _PAIR.sub("x", line)):
        yield from (name for name, x in _PAIR.findall(line) if re.fullmatch(r"[-+\d.,eE]+", x))


def read_pairs(chunks: Iterator[bytes], table: Table) -> Frames:
    table.facts["format"], table.sparse = "named values", True
    for chunk in chunks:
        records = []
        for line in chunk.decode().split("\n"):
            if not is_comment(line) and (record := _record(_unquoted(line))):
                records.append(record)
            elif line.strip():
                table.skip("no name with a value", 1, line)
        yield from to_frames(records)


def _unquoted(line: str) -> str:
    """A JSON object or a Python dictionary, with its names as bare as a log's."""
    return _QUOTED_NAME.sub(r"  \1:", line) if "{" in line else line


def _record(line: str) -> dict[str, str]:
    if not (pairs := list(_PAIR.finditer(line))):
        return {}
    names = distinct_names(list(_in_full(pair["name"].strip() for pair in pairs)))
    record = {name: pair["value"].strip("\"'") for name, pair in zip(names, pairs, strict=True)}
    stamp, source = _opening(line[: pairs[0].start()])
    # ping has a "time" of its own, and begins with "64 bytes" unless it stamps its lines.
    clock = "timestamp" if "time" in record and len(stamp) > 5 else "time"
    return {name: text for name, text in ((clock, stamp), ("source", source)) if text} | record


def _in_full(names: Iterator[str]) -> Iterator[str]:
    """After "Gyro X", "Y" means "Gyro Y"."""
    group = ""
    for name in names:
        if axis := re.fullmatch(r"(.+ )?[xyzXYZ]", name):
            group = axis[1] or group
            name = group + name[-1]
        yield name


def _opening(text: str) -> tuple[str, str]:
    """The time that a line begins with, and the words after it, which may name the sensor."""
    words = re.sub(r"[;|\"{]|(?<=\d),(?!\d)(?! \d)|->", " ", text).strip(" \t,->").split()
    stamp = ""
    for count in range(min(len(words), 6), 0, -1):
        start = " ".join(words[:count]).strip(",:[]")
        if re.fullmatch(r"\d+(?:\.\d+)?", start) or is_time(start):
            stamp, words = start, words[count:]
            break
    source = re.sub(_LEVEL, "", " ".join(words)).strip(" ,:[]-")
    return stamp, source if re.search(r"[^\W\d]", source) else ""


def looks_like_points(head: bytes) -> bool:
    lines = influx.split_lines(head[:20_000].decode(errors="replace"))
    lines = [line for line in lines if line.strip() and not is_comment(line)][:20]
    # A log such as "12:00:01 temp=21.5" also parses, with its time as the measurement.
    # So does "a=1 b=2".
    points = sum(influx.is_line_protocol(x) and not re.match(r"\[?\d|[^, {]*=", x) for x in lines)
    return 2 * points > len(lines) or bool(re.search(rb"(?m)^# TYPE \S+ \w+$", head[:20_000]))


def read_points(chunks: Iterator[bytes], table: Table) -> Frames:
    table.sparse = table.tagged = True
    digits, parse = 0, influx.parse_line
    for chunk in closing_quotes(chunks):
        records = []
        for line in filter(str.strip, influx.split_lines(chunk.decode())):
            if is_comment(line):
                parse = influx.parse_sample if line.startswith("# TYPE ") else parse
                continue
            try:
                point = parse(line)
            except InputError:
                table.skip("not line protocol", 1, line)
                continue
            length = 0 if point.timestamp is None else len(str(point.timestamp))
            if length < digits and not chunk.endswith(b"\n"):
                table.skip("the last line is cut short", 1, line)
                continue
            digits = length
            fields = {
                f"{name} (field)" if name in (SERIES, "timestamp") else name: value
                for name, value in point.fields.items()
                if not isinstance(value, str)
            }
            time = {"timestamp": point.timestamp} if length else {}
            records.append({SERIES: point.series, **time, **fields})
        yield from to_frames(records)
