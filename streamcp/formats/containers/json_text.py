"""JSON Lines, JSON arrays, and JSON objects that hold a table."""

import json
import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

import orjson
import polars as pl

from streamcp.errors import InputError
from streamcp.formats.containers.series import (
    are_points,
    is_timed,
    named_points,
    points_key,
    points_of,
    with_points,
)
from streamcp.formats.containers.text import MAX_LINE, whole_lines
from streamcp.formats.containers.workbook import read_rows
from streamcp.formats.delimited.preamble import stated_pace
from streamcp.formats.options import Options
from streamcp.formats.records import to_frames, to_text
from streamcp.formats.table import Findings, Table, quoted

MAX_OBJECT = 64 << 20
_REMARKS = r"(?:\s|//[^\n]*\n|```\w*|/\*.*?\*/)*+"
_OPENING = re.compile(_REMARKS.encode(), re.DOTALL)
_BETWEEN = re.compile(rf"{_REMARKS},?{_REMARKS}", re.DOTALL)
_DECODER = json.JSONDecoder(strict=False)

Items = Iterator[list[Any]]


def looks_like_json(head: bytes) -> bool:
    """True for "[1, 2]" or "{", but not for "[Header]" or "[12:00:01] 5"."""
    text = _content(head[:20_000])
    number = rb"-?[\d.eE+-]+\s*(?:,|\]\s*(?:$|\[))"
    midway = re.match(rb'[^\n]*\}\s*\n\{\s*"', text)  # Recorded from the middle of a line.
    return bool(
        midway
        or re.match(rb'\{\s*["}]|\[\s*(?:$|[\[\]{"]|null|NaN|true|false|' + number + b")", text)
    )


def read_json(chunks: Iterator[bytes], options: Options, findings: Findings) -> Table:
    """`chunks` are UTF-8, cut anywhere: an array is often one long line."""
    head = b""
    for chunk in chunks:
        head += chunk
        if len(head) > MAX_LINE or _line_count(head) > 1:
            break
    head = _content(head)
    chunks = chain([head], chunks)
    rate = None
    if _is_one_value_a_line(head):
        findings.facts["format"] = "JSON Lines"
        items = _lines(whole_lines(chunks), findings)
    elif head.startswith(b"["):
        items = _sequence(chunks, findings, inside_array=True)
    else:
        items, rate = _objects(chunks, findings)
    table = _tabulate(items, options, findings)
    table.rate = table.rate or rate
    return table


def _content(text: bytes) -> bytes:
    opening = _OPENING.match(text)
    return text[opening.end() :] if opening else text


def _line_count(head: bytes) -> int:
    return len([line for line in _content(head).splitlines()[:50] if line.strip()])


def _is_one_value_a_line(head: bytes) -> bool:
    lines = [line for line in head[: 2 * MAX_LINE].splitlines() if line.strip(b"` \t")][:2]
    if len(lines) < 2 or lines[0].strip() in (b"[", b"{"):
        return False
    # A recording that was started mid-line begins with a fragment.
    whole = [_parse(line) is not _BROKEN for line in lines]
    return whole[0] or (whole[1] and lines[1].startswith(b"{") and not lines[0].startswith(b"["))


_BROKEN = object()


def _parse(line: bytes) -> Any:
    try:
        return orjson.loads(line)
    except ValueError:
        try:  # Python writes NaN, and people leave commas.
            return json.loads(re.sub(rb",\s*(?=[}\]]\s*$)|,\s*$", b"", line))
        except (ValueError, RecursionError):
            return _BROKEN


def _lines(chunks: Iterator[bytes], findings: Findings) -> Items:
    for chunk in chunks:
        items = []
        for line in chunk.splitlines():
            if (item := _parse(line)) is not _BROKEN:
                items.append(item)
            elif line.strip():
                why = "not JSON" if chunk.endswith(b"\n") else "the last line is cut short"
                findings.skip(why, 1, line.decode())
        yield items


def _sequence(chunks: Iterator[bytes], findings: Findings, inside_array: bool) -> Items:
    """The values of an array, or values that follow one another, without holding them all."""
    text, at, closed = "", int(inside_array), False
    for chunk in chain(chunks, [None]):
        text += chunk.decode() if chunk else ""
        items: list[Any] = []
        while (at := _BETWEEN.match(text, at).end()) < len(text):  # type: ignore[union-attr]
            if inside_array and text[at] == "[]"[not closed]:
                at, closed = at + 1, not closed
                continue
            try:
                item, end = _DECODER.raw_decode(text, at)
            except (ValueError, RecursionError) as error:
                if chunk is not None and len(text) - at <= MAX_OBJECT:
                    break
                yield items
                return _give_up(text[at:], error, chunk is None, findings)
            unfinished = chunk is not None and isinstance(item, int | float)
            if unfinished and re.fullmatch(r"[\d.eE+-]*", text[end : end + 40]):
                break  # A number may go on in the next chunk.
            items.append(item)
            at = end
        text, at = text[at:], 0
        yield items
    if inside_array and not closed:
        findings.say("The JSON array is cut short; what it holds was read.")
    return None


def _give_up(rest: str, error: Exception, at_end: bool, findings: Findings) -> None:
    if not isinstance(error, json.JSONDecodeError):
        raise InputError("its JSON is nested too deeply, or holds too long a number")
    unread = error.doc[error.pos :]
    ran_out = error.msg.startswith("Unterminated") or not re.search(r"[,\]}]", unread)
    if not ran_out:
        raise InputError(f"its JSON is broken at {quoted(unread)}: {error.msg.lower()}")
    if not at_end:
        raise InputError(
            f"one JSON value is larger than the limit of {MAX_OBJECT >> 20} MiB; "
            "save the records as an array or as JSON Lines"
        )
    findings.skip("the last record is cut short", 1, rest)


def _objects(chunks: Iterator[bytes], findings: Findings) -> tuple[Items, float | None]:
    """The table inside one object, or else each of several objects as a record."""
    objects = chain.from_iterable(_sequence(chunks, findings, inside_array=False))
    first = list(islice(objects, 2))
    if len(first) == 1 and isinstance(first[0], dict):
        settings = [[key, str(x)] for key, x in first[0].items() if not isinstance(x, dict | list)]
        rate, _ = stated_pace(settings)
        return iter([max(_tables(first[0], 0), key=_fullness, default=first)]), rate
    objects = chain(first, objects)
    return iter(lambda: list(islice(objects, 50_000)), []), None


def _fullness(records: list[Any]) -> tuple[bool, int]:
    """A list with numbers in it beats any description of the columns."""
    return bool(re.search(r"[:\[,] ?['\"]?-?\d", str(records[:3]))), len(records)


def _tables(value: Any, depth: int) -> Iterator[list[Any]]:
    """Every list of records that a value can be read as."""
    if depth > 8 or not isinstance(value, dict | list):
        return
    if isinstance(value, list):
        if value and isinstance(value[0], dict | list):
            yield value
            yield from _tables(value[0], depth + 1) if len(value) == 1 else ()
        return
    rows = value.get("data", value.get("values", value.get("rows")))
    if isinstance(names := value.get("columns"), list) and isinstance(rows, list):
        table = [dict(zip(map(str, names), r, strict=False)) for r in rows if isinstance(r, list)]
        if isinstance(index := value.get("index"), list) and len(index) == len(table):
            table = [{"index": key, **row} for key, row in zip(index, table, strict=True)]
        yield table
    if len(series := {key: cells for key, cells in value.items() if are_points(cells)}) > 1:
        yield [row for key, points in series.items() for row in named_points(key, points)]
    if (
        len(value) > 2
        and all(map(is_timed, value.values()))
        and not next(iter(value))[:1].isdigit()
    ):
        yield list(value.values())  # Records under keys that a database made up.
    columns = {
        key: list(cells.values()) if isinstance(cells, dict) else cells
        for key, cells in value.items()
        if _is_column(cells)
    }
    if columns:
        length = max(map(len, columns.values()))
        full = {key: cells for key, cells in columns.items() if len(cells) == length}
        if isinstance(keyed := value[next(iter(full))], dict):
            full = {"index": list(keyed), **full}
        yield [dict(zip(full, row, strict=True)) for row in zip(*full.values(), strict=True)]
    if value and all(key[:1].isdigit() and isinstance(x, dict) for key, x in value.items()):
        yield [{"index": key, **record} for key, record in value.items()]
    for inner in value.values():
        yield from _tables(inner, depth + 1)


def _is_column(cells: Any) -> bool:
    """A list of plain values, or pandas' object of them by row."""
    if isinstance(cells, dict) and all(key[:1].isdigit() for key in cells):
        cells = list(cells.values())
    return isinstance(cells, list) and bool(cells) and not isinstance(cells[0], dict | list)


def _tabulate(items: Items, options: Options, findings: Findings) -> Table:
    first: list[Any] = next(filter(None, items), [])
    items = chain([first], items)
    if first and isinstance(first[0], list):
        if any(isinstance(cell, dict) for cell in first[0]):  # A list of records for each sensor.
            items = ([x for group in part for x in _as_list(group)] for part in items)
        else:
            return read_rows(([_as_text(row) for row in part] for part in items), options, findings)
    elif first and (key := points_key(with_points(first[0]))):
        items = (
            [row for one in part for row in points_of(with_points(one), key)] for part in items
        )
    named = any(isinstance(item, dict | list) for item in first)
    return Table(_frames(items, named, findings), named=named, decimal=".")


def _as_list(item: Any) -> list[Any]:
    return item if isinstance(item, list) else [item]


def _as_text(row: Any) -> list[str]:
    return ["NaN" if cell is None else to_text(cell) for cell in _as_list(row)]


def _frames(items: Items, named: bool, findings: Findings) -> Iterator[pl.DataFrame]:
    for part in items:
        records = [x for x in part if isinstance(x, dict)] if named else [{"0": x} for x in part]
        findings.skip("not a JSON object, as the others are", len(part) - len(records))
        yield from to_frames(records)
