"""Files of InfluxDB's line protocol."""

import re
from collections.abc import Iterator

import polars as pl

from streamcp.errors import InputError
from streamcp.formats.delimited.cells import is_comment
from streamcp.formats.influx import is_line_protocol, parse_line
from streamcp.formats.records import to_frames
from streamcp.formats.table import Findings, Table

_SERIES, _TIME = "series", "timestamp"


def looks_like_line_protocol(head: bytes) -> bool:
    lines = head[:20_000].decode(errors="replace").split("\n")
    lines = [line for line in lines if line.strip() and not is_comment(line)][:20]
    # A log such as "12:00:01 temp=21.5" also parses, with its time as the measurement.
    # So does "a=1 b=2".
    points = sum(is_line_protocol(line) and not re.match(r"\[?\d|[^, ]*=", line) for line in lines)
    return 2 * points > len(lines)


def read_line_protocol(chunks: Iterator[bytes], findings: Findings) -> Table:
    return Table(
        _frames(chunks, findings), labels=(_SERIES,), sparse=True, stream_name=_stream_name
    )


def _stream_name(series: str, field: str) -> str:
    """As the service names it."""
    return series if field == "value" else f"{series}/{field}"


def _frames(chunks: Iterator[bytes], findings: Findings) -> Iterator[pl.DataFrame]:
    digits = 0
    for chunk in chunks:
        records = []
        for line in chunk.decode().split("\n"):
            if not line.strip() or is_comment(line):
                continue
            try:
                point = parse_line(line)
            except InputError:
                findings.skip("not line protocol", 1, line)
                continue
            length = 0 if point.timestamp is None else len(str(point.timestamp))
            if length < digits and not chunk.endswith(b"\n"):
                findings.skip("the last line is cut short", 1, line)
                continue
            digits = length
            fields = {
                f"{name} (field)" if name in (_SERIES, _TIME) else name: value
                for name, value in point.fields.items()
                if not isinstance(value, str)
            }
            time = {_TIME: point.timestamp} if length else {}
            records.append({_SERIES: point.series, **time, **fields})
        yield from to_frames(records)
