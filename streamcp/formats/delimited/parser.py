"""Cut the lines of delimited text into cells, once its layout is known."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from streamcp.formats.delimited.cells import COMMENT, Kind, is_comment, kind
from streamcp.formats.delimited.layout import Layout
from streamcp.formats.delimited.separator import WORD, split
from streamcp.formats.options import ONE_COLUMN
from streamcp.formats.table import Frames, Table, check_width

_COMMENT_LINE = re.compile(rf"\n{COMMENT}[^\n]*".encode())
_INSIDE = rb'(?:[^"\n]++|"")*+'
# A quoted cell up to its closing quote, which is within a few lines unless this is a stray one.
_OPENED = rb'"(?<![^,;\t|=\n]")' + _INSIDE + rb"(?:\n" + _INSIDE + rb"){0,20}+"
_QUOTED, _UNCLOSED = re.compile(_OPENED + rb'"(?![^,;\t|\n])'), re.compile(_OPENED + rb"\Z")
_LONGEST_CELL = 1 << 17
_MOST_CELLS = 4_000_000
_SURPLUS = "\0surplus"


def join_quoted_lines(chunk: bytes) -> bytes:
    """Put a quoted cell that runs over a few lines on one."""
    return _QUOTED.sub(lambda cell: cell[0].replace(b"\n", b" "), chunk)


def closing_quotes(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Chunks that don't end inside a quoted cell."""
    held = b""
    for chunk in chunks:
        chunk, end = held + chunk, len(held) + len(chunk)
        odd = b'"' in chunk and _count(chunk, '"') % 2
        if odd and (opened := _UNCLOSED.search(chunk, end - _LONGEST_CELL)):
            end = chunk.rfind(b"\n", 0, opened.start()) + 1
        held = chunk[end:]
        yield chunk[:end]
    yield held


def as_frame(rows: Sequence[Sequence[str | None]], names: list[str]) -> pl.DataFrame:
    """Rows of text, each padded or cut to one cell for each name."""
    padding = [None] * len(names)
    cells = [[*row, *padding][: len(names)] for row in rows]
    return pl.DataFrame(cells, schema=dict.fromkeys(names, pl.String), orient="row")


class Parser:
    def __init__(self, layout: Layout, separator: str, table: Table) -> None:
        check_width(len(layout.names))
        self._names = [*layout.names, _SURPLUS]
        numeric = (n for n, usual in enumerate(layout.kinds, 1) if usual is Kind.NUMBER)
        self._valued = max(numeric, default=0)
        self._beside = layout.beside
        self._separator = separator
        self._table = table
        # A remark in the last column may hold the separator. Numbers that overflow are misplaced.
        self._ends_in_text = layout.kinds[-1:] == [Kind.TEXT]

    def frames(self, chunks: Iterator[bytes]) -> Frames:
        recent: list[bytes] = []
        for chunk in closing_quotes(chunks):
            end = chunk.rfind(b"\n") + 1
            if end:
                recent = [*recent, *chunk[max(end - 20_000, 0) : end].split(b"\n")[-21:-1]][-20:]
            if last := chunk[end:].decode():
                cut = self._is_cut_short(last, [line.decode(errors="replace") for line in recent])
                self._table.skip("the last line is cut short", cut, last)
                chunk = chunk[:end] if cut else chunk + b"\n"
            for piece in self._pieces(self._without_comments(chunk)):
                yield self._without_surplus(self._parse(piece))

    def _pieces(self, chunk: bytes) -> Iterator[bytes]:
        """Short lines in a wide table would swell into more empty cells than memory holds."""
        most = _MOST_CELLS // len(self._names)
        if len(chunk) > most and len(self._names) > 4 and _count(chunk, "\n") > most:
            lines = chunk.splitlines(keepends=True)
            yield from (b"".join(lines[n : n + most]) for n in range(0, len(lines), most))
        elif chunk:
            yield chunk

    def _is_cut_short(self, line: str, earlier: list[str]) -> bool:
        """Whether a last line that has no line end is plainly shorter than the ones before it."""
        rows = [split(text, self._separator) for text in earlier if text.strip()]
        cells = split(line, self._separator)
        if not rows or not line.strip() or is_comment(line):
            return False
        if len(cells) < sorted(map(len, rows))[len(rows) // 4] or line.count('"') % 2:
            return True
        endings = {_ending(row[-1]) for row in rows}
        # A zero at the end shows a fixed width, where chance could also give equal ones.
        fixed = len(endings) == 1 and any(re.search(r"0$|[eE:]", row[-1].strip()) for row in rows)
        return len(rows) >= 10 and fixed and 0 <= _ending(cells[-1]) < min(endings)

    def _without_comments(self, chunk: bytes) -> bytes:
        slashes = b"/" in chunk and b"//" in chunk  # A single byte is found much faster.
        if not (slashes or b"#" in chunk or b"%" in chunk or b"`" in chunk):
            return chunk
        chunk, comments = _COMMENT_LINE.subn(b"", b"\n" + chunk)
        self._table.skip("comments", comments)
        return chunk[1:]

    def _parse(self, chunk: bytes) -> pl.DataFrame:
        if self._separator == " ":
            words = pl.Series([chunk.decode()[:-1]]).str.split("\n").explode().str.extract_all(WORD)
            # Between spaces, nothing shows which cell a short row lacks.
            short = words.list.len().is_between(1, max(self._valued - 1, 0))
            if short.any():
                example = " ".join(words.filter(short)[0])
                self._table.skip("too few cells", int(short.sum()), example)
                words = words.filter(~short)
            return pl.DataFrame(
                {name: words.list.get(n, null_on_oob=True) for n, name in enumerate(self._names)}
            )
        quotes = b'"' in chunk
        if not quotes or f'{self._separator} "'.encode() not in chunk:
            header = self._separator.join(map(str, range(len(self._names)))) + "\n"
            try:
                frame = pl.read_csv(
                    header.encode() + chunk,
                    separator=self._separator,
                    infer_schema=False,
                    truncate_ragged_lines=True,
                )
                if not quotes or frame.height == _count(chunk, "\n"):
                    frame.columns = self._names
                    return frame
            except pl.exceptions.PolarsError:
                pass
        # Line by line, so that a stray quote can't swallow the rows after it.
        lines = join_quoted_lines(chunk).decode().split("\n")[:-1]
        return as_frame([split(line, self._separator) for line in lines], self._names)

    def _without_surplus(self, frame: pl.DataFrame) -> pl.DataFrame:
        surplus = frame[_SURPLUS]
        if surplus.count() and not self._ends_in_text:
            overflows = surplus.str.contains(r"^[^\p{L}#]*\d").fill_null(False)
            if overflows.any():
                mark = "" if self._separator == ONE_COLUMN else self._separator
                example = mark.join(cell or "" for cell in frame.filter(overflows).row(0))
                self._table.skip("more cells than columns", int(overflows.sum()), example)
                frame = frame.filter(~overflows)
        return frame.drop(_SURPLUS, *self._names[: self._beside])


def _count(chunk: bytes, character: str) -> int:
    """Several times faster than `bytes.count`, and other threads run meanwhile."""
    return int(np.count_nonzero(np.frombuffer(chunk, np.uint8) == ord(character)))


def _ending(cell: str) -> int:
    """How long a number's fraction and exponent are, or a whole time. -1 for other cells."""
    cell = cell.strip()
    if kind(cell) is Kind.NUMBER:
        return len(re.sub(r"^[-+]?\d*|(?<=[eE])[-+]", "", cell))
    return len(cell) if re.match(r"\d{4}-", cell) else -1
