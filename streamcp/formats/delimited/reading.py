"""Delimited text: CSV and its many relatives."""

import re
from collections.abc import Iterator
from functools import partial
from itertools import chain

from streamcp.errors import InputError
from streamcp.formats.delimited.cells import Kind, kind
from streamcp.formats.delimited.layout import Layout, Row, find_layout
from streamcp.formats.delimited.parser import Parser, join_quoted_lines
from streamcp.formats.delimited.separator import aligned, find_separator, split
from streamcp.formats.delimited.wrapping import find_wrappers
from streamcp.formats.options import SEPARATORS
from streamcp.formats.table import Frames, Table, quoted

_SAMPLE_LINES, _SAMPLE_BYTES = 2000, 200_000
# A terminal puts "12:00:01.250 -> " or "[2024-03-25 12:00:01] " before whatever it receives.
_STAMPED = r"(?m)^(?:([\d:.]+) -> |\[([\w ./-]*\d:\d[\w :.+-]*)\] *(?![ ,;|\t]))"


def read_delimited(chunks: Iterator[bytes], table: Table) -> Frames:
    """`chunks` are whole lines of UTF-8."""
    options, head = table.options, next(chunks, b"")
    if len(head) < _SAMPLE_BYTES and head.count(b"\n") < 8:  # All there is, or nearly.
        head += next(chunks, b"")
    end = head.find(b"\n", max(_SAMPLE_BYTES, 12 * head.find(b"\n"))) + 1 or len(head)
    sample = join_quoted_lines(head[:end])
    head = sample + head[end:]
    lines = sample.decode().removesuffix("\n").split("\n")[:_SAMPLE_LINES]
    if not options.separator:
        for unwrap in find_wrappers(lines):
            head, chunks = unwrap(head), map(unwrap, chunks)
            lines = head.decode().split("\n")[: len(lines)]
    stamped = 2 * len(re.findall(_STAMPED, "\n".join(lines))) > len(lines)
    separator = options.separator or find_separator(
        [re.sub(_STAMPED, "", line) for line in lines] if stamped else lines
    )
    if stamped:
        split_off = partial(_split_off_stamps, separator=separator.encode())
        head, chunks = split_off(head), map(split_off, chunks)
        lines = head.decode().split("\n")[: len(lines)]
    names = {mark: name for name, mark in SEPARATORS.items()}
    table.facts |= {"format": "delimited text", "separator": names.get(separator, separator)}

    rows = [split(line, separator) for line in lines]
    layout = find_layout(rows, options)
    if _mend_header(lines, rows, layout, separator):
        layout = find_layout(rows, options)
    if separator == "," and not (options.decimal or options.separator):
        _check_commas(rows, layout, table)
    body = head.split(b"\n", layout.start)[layout.start :]
    table.decimal = {";": ",", ",": "."}.get(separator)
    layout.describe(table, rows)
    return Parser(layout, separator, table).frames(chain(body, chunks))


def _split_off_stamps(chunk: bytes, separator: bytes) -> bytes:
    """Make each line's stamp a cell of its own."""
    return re.sub(_STAMPED.encode(), lambda found: (found[1] or found[2]) + separator, chunk)


def _mend_header(lines: list[str], rows: list[Row], layout: Layout, separator: str) -> bool:
    """Line up a header that splits differently from its data. Says whether any row changed."""
    if layout.start >= len(rows):
        return False
    before, data = list(rows[: layout.start]), rows[layout.start]
    for position in range(max(layout.start - 4, 0), layout.start):
        line = lines[position]
        rows[position] = aligned(line, separator, data)
        # R's write.table gives its row names no heading.
        numbered = lines[layout.start].startswith('"1"') and line.startswith('"')
        if numbered and len(rows[position]) == len(data) - 1:
            rows[position] = ["", *rows[position]]
    return rows[: layout.start] != before


def _check_commas(rows: list[Row], layout: Layout, table: Table) -> None:
    """Unquoted decimal commas would pass for twice as many whole numbers."""
    data = rows[layout.start :][:50]
    numbers = [cell for row in data for cell in row if kind(cell) is Kind.NUMBER]
    if not numbers or not all(re.fullmatch(r"-?\d+", cell) for cell in numbers):
        return
    names = rows[layout.start - 1] if layout.start else []
    width, example = sum(usual is not Kind.EMPTY for usual in layout.kinds), ",".join(data[0])
    if 1 < len(names) < width <= 2 * len(names) and all(kind(x) is Kind.TEXT for x in names):
        raise InputError(
            f"the header has {len(names)} names, but {quoted(example)} has {width} cells; if some "
            "commas are decimal, save it with semicolons, and if none is, give --decimal ."
        )
    if layout.header is None and len(numbers) == 2 * len(data) and width == 2:
        table.say(f"{quoted(example)} was read as two numbers; for one, give --separator none.")
