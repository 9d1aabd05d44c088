"""JSON Lines, JSON arrays, and JSON objects that hold a table."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice, repeat
from typing import Any

import orjson

from streamcp.errors import InputError
from streamcp.formats.containers.frames import Items, as_list, read_records, to_frames, to_text
from streamcp.formats.containers.source import peek
from streamcp.formats.containers.text import MAX_LINE, whole_lines
from streamcp.formats.containers.workbook import read_rows
from streamcp.formats.delimited.preamble import stated_pace
from streamcp.formats.payloads import records, senml
from streamcp.formats.payloads.records import NESTED, NO_NUMBER, mended, parse, rows_of
from streamcp.formats.table import Frames, Table, quoted

MAX_OBJECT = 64 << 20
_REMARKS = r"(?:\s|//[^\n]*\n|```\w*|/\*.*?\*/)*+"
_OPENING = re.compile(_REMARKS.encode(), re.DOTALL)
_BETWEEN = re.compile(rf"{_REMARKS},?{_REMARKS}", re.DOTALL)
_RECORD_START = re.compile(r'[\s,]*+(\{\s*+"[^"]*+"|\[)')
_SLIP = re.compile(rf"{NO_NUMBER}|,?\s*[}}\]]")
_DECODER = json.JSONDecoder(strict=False)


def looks_like_json(head: bytes) -> bool:
    """True for "[1, 2]" or "{", but not for "[Header]" or "[12:00:01] 5"."""
    text = _content(head[:20_000])
    number = rb"-?[\d.eE+-]+\s*(?:,|\]\s*(?:$|\[))"
    midway = re.match(rb'[^\n]*\}\s*\n\{\s*"', text)  # Recorded from the middle of a line.
    return bool(
        midway
        or re.match(rb'\{\s*["}]|\[\s*(?:$|[\[\]{"]|null|NaN|true|false|' + number + b")", text)
    )


def read_json(chunks: Iterator[bytes], table: Table) -> Frames:
    """`chunks` are UTF-8, cut anywhere: an array is often one long line."""
    head, chunks = peek(chunks, lambda head: len(head) > MAX_LINE or len(_first_lines(head)) > 1)
    head = _content(next(chunks))
    chunks, lined = chain([head], chunks), _is_one_value_a_line(_first_lines(head))
    table.facts["format"] = "JSON Lines" if lined else "JSON"
    if lined:
        return _tabulate(_lines(whole_lines(chunks), table), True, table)
    if head.startswith(b"["):
        return _tabulate(_sequence(chunks, table, inside_array=True), False, table)
    return _tabulate(_objects(chunks, table), False, table)


def _content(text: bytes) -> bytes:
    return _OPENING.sub(b"", text, count=1)


def _first_lines(head: bytes) -> list[bytes]:
    return [x for x in _content(head[: 2 * MAX_LINE]).splitlines()[:50] if x.strip(b"` \t")][:2]


def _is_one_value_a_line(lines: list[bytes]) -> bool:
    if len(lines) < 2 or lines[0].strip() in (b"[", b"{"):
        return False
    # A recording that was started mid-line begins with a fragment.
    midway = lines[1].startswith(b"{") and not lines[0].startswith(b"[")
    return bool(_value_in(lines[0]) or (midway and _value_in(lines[1])))


def _value_in(line: bytes) -> list[Any]:
    """None or one."""
    try:
        return [parse(line.rstrip(b", \t"))]
    except InputError:
        return []


def _lines(chunks: Iterator[bytes], table: Table) -> Items:
    for chunk in chunks:
        items, lines = [], chunk.splitlines()
        with suppress(orjson.JSONDecodeError):
            items, lines = list(map(orjson.loads, lines)), []
        for line in filter(bytes.strip, lines):
            items += (found := _value_in(line))
            if not found:
                why = "not JSON" if chunk.endswith(b"\n") else "the last line is cut short"
                table.skip(why, 1, line.decode())
        yield items


def _sequence(chunks: Iterator[bytes], table: Table, inside_array: bool) -> Items:
    """The values of an array, or values that follow one another, without holding them all."""
    text, at, closed = "", int(inside_array), False
    for chunk in chain(chunks, [None]):
        text += chunk.decode() if chunk else ""
        items: list[Any] = []
        if not closed and (opening := _RECORD_START.match(text, at)):
            # Up to where a record last begins like the first, it parses far faster at once.
            end = text.rfind(opening[1])
            whole = text[opening.start(1) : end].rstrip().rstrip(",")
            with suppress(orjson.JSONDecodeError):
                items, at = orjson.loads(f"[{whole}]"), end
        while (at := _BETWEEN.match(text, at).end()) < len(text):  # type: ignore[union-attr]
            if inside_array and text[at] == "[]"[not closed]:
                at, closed = at + 1, not closed
                continue
            try:
                item, end = _DECODER.raw_decode(text, at)
            except (ValueError, RecursionError) as error:
                if _SLIP.match(text, getattr(error, "pos", at)):
                    text, rest, at = mended(text[at:]), text[at:], 0
                    if text != rest:
                        continue
                if chunk is not None and len(text) - at <= MAX_OBJECT:
                    break
                yield items
                return _give_up(text[at:], error, chunk is None, table)
            unfinished = chunk is not None and isinstance(item, int | float)
            if unfinished and re.fullmatch(r"[\d.eE+-]*", text[end : end + 40]):
                break  # A number may go on in the next chunk.
            items.append(item)
            at = end
        text, at = text[at:], 0
        yield items
    if inside_array and not closed:
        table.say("The JSON array is cut short; what it holds was read.")
    return None


def _give_up(rest: str, error: Exception, at_end: bool, table: Table) -> None:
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
    table.skip("the last record is cut short", 1, rest)


def _objects(chunks: Iterator[bytes], table: Table) -> Items:
    """The table inside one object, or else each of several objects as a record."""
    objects = chain.from_iterable(_sequence(chunks, table, inside_array=False))
    first = list(islice(objects, 2))
    if len(first) == 1 and isinstance(first[0], dict) and not senml.pack_in(first[0]):
        settings = [[key, str(x)] for key, x in first[0].items() if type(x) not in NESTED]
        table.rate, _ = stated_pace(settings)
        return iter([max(_tables(first[0], 0), key=_fullness, default=first)])
    objects = chain(first, objects)
    return iter(lambda: list(islice(objects, 50_000)), [])


class _Series(list[Any]):
    """A record for each key's list of points."""


def _fullness(table: list[Any]) -> tuple[bool, int]:
    """A list with numbers in it beats any description of the columns."""
    size = len(table)
    if isinstance(table, _Series):
        lists = [points for series in table for points in series.values()]
        table, size = [points[0] for points in lists], sum(map(len, lists))
    return bool(re.search(r"[:\[,] ?['\"]?-?\d", str(table[:3]))), size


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
        table = records.named_rows(names, rows)
        if isinstance(index := value.get("index"), list) and len(index) == len(table):
            table = [{"index": key, **row} for key, row in zip(index, table, strict=True)]
        yield table
    if len(series := _Series({key: x} for key, x in value.items() if _are_points(x))) > 1:
        yield series
    made_up = len(value) > 2 and not next(iter(value))[:1].isdigit()
    if made_up and all(type(inner) is dict and _are_points([inner]) for inner in value.values()):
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
        yield list(map(dict, map(zip, repeat(full), zip(*full.values(), strict=True))))
    if value and all(key[:1].isdigit() and isinstance(x, dict) for key, x in value.items()):
        yield [{"index": key, **record} for key, record in value.items()]
    for inner in value.values():
        yield from _tables(inner, depth + 1)


def _is_column(cells: Any) -> bool:
    """A list of plain values, or pandas' object of them by row."""
    if isinstance(cells, dict) and all(key[:1].isdigit() for key in cells):
        cells = list(cells.values())
    return isinstance(cells, list) and bool(cells) and not isinstance(cells[0], dict | list)


def _are_points(cells: Any) -> bool:
    return type(cells) is list and len(rows_of(*records.flattened({"points": cells[:1]}))) > 1


def _tabulate(items: Items, messages: bool, table: Table) -> Frames:
    first: list[Any] = next(filter(None, items), [])
    if not messages and senml.pack_in(first):
        first = [[*first, *chain.from_iterable(items)]]
    items = chain([first], items)
    if not NESTED.intersection(map(type, first)):
        table.named, table.decimal = False, "."
        return chain.from_iterable(to_frames([{"0": x} for x in part]) for part in items)
    if type(first[0]) is list and dict not in map(type, first[0]):
        return read_rows((list(map(_as_text, part)) for part in items), table)
    return read_records(items, first, messages, table)


def _as_text(row: Any) -> list[str]:
    return ["NaN" if cell is None else to_text(cell) for cell in as_list(row)]
