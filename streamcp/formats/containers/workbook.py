"""Excel workbooks, and rows of cells from anywhere else."""

import re
import warnings
from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import chain, islice
from typing import IO, Any
from zipfile import ZipFile

from streamcp.errors import InputError
from streamcp.formats.delimited.cells import Kind, is_comment
from streamcp.formats.delimited.layout import Row, find_layout
from streamcp.formats.delimited.parser import as_frame
from streamcp.formats.table import Frames, Table, check_width, listed

MAX_UNPACKED = 256 << 20
_SAMPLE_ROWS, _BLOCK_ROWS = 1000, 10_000


def read_workbook(file: IO[bytes], table: Table) -> Frames:
    import openpyxl

    members = ZipFile(file).infolist()
    if not any(member.filename.startswith("xl/") for member in members):
        raise InputError("it is a zip archive but no xlsx workbook; unpack it, or save it as xlsx")
    # zipfile reads no more of a member than the size that it declares.
    if (size := sum(member.file_size for member in members)) > MAX_UNPACKED:
        raise InputError(
            f"the workbook unpacks to {size >> 20:,} MiB, and the limit is "
            f"{MAX_UNPACKED >> 20} MiB; save the sheet as CSV"
        )
    with warnings.catch_warnings(action="ignore"):  # They are about styles.
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    name = table.options.sheet or max(sheets, key=lambda name: _fullness(sheets[name], table))
    by_number = {str(number): title for number, title in enumerate(sheets, 1)}
    name = table.facts["sheet"] = name if name in sheets else by_number.get(name, name)
    if name not in sheets:
        raise InputError(f"it has no sheet {name!r}; its sheets are {listed(sheets)}")
    if len(sheets) > 1 and not table.options.sheet:
        table.say(f"Read the sheet {name!r}, of {listed(sheets)}; --sheet picks another.")
    rows = islice(_rows(sheets[name]), table.options.skip, None)
    return read_rows(iter(lambda: list(islice(rows, _BLOCK_ROWS)), []), table)


def read_rows(blocks: Iterator[list[Row]], table: Table) -> Frames:
    """A table from blocks of rows of text, which may begin with titles and names."""
    first = next(blocks, [])
    layout = find_layout(first[:_SAMPLE_ROWS], table.options)
    layout.describe(table, first[:_SAMPLE_ROWS])
    for block in chain([first[layout.start :]], blocks) if layout.names else ():
        kept = [[cell or None for cell in row] for row in block if not (row and is_comment(row[0]))]
        table.skip("comments", len(block) - len(kept))
        yield as_frame(kept, layout.names).drop(layout.names[: layout.beside])


def _fullness(sheet: Any, table: Table) -> tuple[bool, int]:
    """The best sheet is visible and has rows of numbers, which a cover sheet lacks."""
    sample = list(islice(_rows(sheet), 100))
    layout = find_layout(sample, table.options)
    rows = (len(sample) - layout.start) * (Kind.NUMBER in layout.kinds)
    return rows > 0 and sheet.sheet_state == "visible", min(rows, 50)


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some writers state them wrongly.
    for cells in sheet.iter_rows(values_only=True):
        row = [_text(cell) for cell in cells]
        while row and not row[-1]:
            row.pop()
        check_width(len(row))
        yield row


def _text(cell: Any) -> str:
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(cell, datetime):
        return cell.isoformat(" ")
    if isinstance(cell, float) and re.fullmatch(r"-?\d+\.\d{3}", str(cell)):
        return f"{cell}0"  # Never to be taken for thousands.
    return "" if cell is None else str(cell)
