"""Excel workbooks, and rows of cells from anywhere else."""

import re
import warnings
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from itertools import chain, islice
from typing import IO, Any
from zipfile import ZipFile

import polars as pl

from streamcp.errors import InputError
from streamcp.formats.delimited.cells import Kind, is_comment
from streamcp.formats.delimited.layout import Layout, Row, find_layout
from streamcp.formats.options import Options
from streamcp.formats.table import Findings, Table, check_width, listed

MAX_UNPACKED = 256 << 20
_SAMPLE_ROWS, _BLOCK_ROWS = 1000, 10_000


def read_workbook(file: IO[bytes], options: Options, findings: Findings) -> Table:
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
    name = _chosen(options.sheet, list(sheets)) if options.sheet else _fullest(sheets, options)
    findings.facts["sheet"] = name
    if len(sheets) > 1 and not options.sheet:
        findings.say(f"Read the sheet {name!r}, of {listed(sheets)}; --sheet picks another.")
    rows = islice(_rows(sheets[name]), options.skip, None)
    return read_rows(iter(lambda: list(islice(rows, _BLOCK_ROWS)), []), options, findings)


def read_rows(blocks: Iterator[list[Row]], options: Options, findings: Findings) -> Table:
    """A table from blocks of rows of text, which may begin with titles and names."""
    first = next(blocks, [])
    sample = first[:_SAMPLE_ROWS]
    layout = find_layout(sample, options)
    frames = _frames(chain([first[layout.start :]], blocks), layout, findings)
    return layout.describe(Table(frames), sample, options.skip or 0, findings)


def _frames(
    blocks: Iterator[list[Row]], layout: Layout, findings: Findings
) -> Iterator[pl.DataFrame]:
    names = layout.names
    padding = [""] * len(names)
    for block in blocks if names else ():
        kept = [row for row in block if not (row and is_comment(row[0]))]
        findings.skip("comments", len(block) - len(kept))
        cells = [[cell or None for cell in [*row, *padding][: len(names)]] for row in kept]
        frame = pl.DataFrame(cells, schema=dict.fromkeys(names, pl.String), orient="row")
        yield frame.drop(names[: layout.beside])


def _chosen(asked: str, names: list[str]) -> str:
    if asked in names:
        return asked
    if asked.isdecimal() and 1 <= int(asked) <= len(names):
        return names[int(asked) - 1]
    raise InputError(f"it has no sheet {asked!r}; its sheets are {listed(names)}")


def _fullest(sheets: dict[str, Any], options: Options) -> str:
    """The first visible sheet with the most rows of numbers, which a cover sheet lacks."""

    def fullness(name: str) -> tuple[bool, int]:
        sample = list(islice(_rows(sheets[name]), 100))
        layout = find_layout(sample, options)
        rows = (len(sample) - layout.start) * (Kind.NUMBER in layout.kinds)
        return rows > 0 and sheets[name].sheet_state == "visible", min(rows, 50)

    return max(sheets, key=fullness)


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some writers state them wrongly.
    cells: Iterable[Any]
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
