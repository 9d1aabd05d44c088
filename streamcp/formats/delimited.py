"""Delimited text: CSV and its many relatives."""

import re
from collections.abc import Iterator
from itertools import chain

import numpy as np
import polars as pl

from streamcp.formats.cells import COMMENT, Kind, is_comment, kind
from streamcp.formats.layout import Layout, Row, find_layout
from streamcp.formats.options import ONE_COLUMN, SEPARATORS, Options
from streamcp.formats.separator import WORD, aligned, find_separator, split
from streamcp.formats.table import Findings, Table, check_width

_SAMPLE_LINES, _SAMPLE_BYTES = 2000, 200_000
_COMMENT_LINE = re.compile(rf"\n{COMMENT}[^\n]*".encode())
_OPENS_QUOTE = re.compile(rb'(?:^|[,;\t|])"(?:[^"]|"")*+$')
_QUOTED_LINES = 20
_MOST_CELLS = 4_000_000
_SURPLUS = "\0surplus"


def read_delimited(chunks: Iterator[bytes], options: Options, findings: Findings) -> Table:
    """`chunks` are whole lines of UTF-8."""
    head = next(chunks, b"")
    if len(head) < _SAMPLE_BYTES and head.count(b"\n") < 8:  # All there is, or nearly.
        head += next(chunks, b"")
    end = head.find(b"\n", max(_SAMPLE_BYTES, 12 * head.find(b"\n"))) + 1 or len(head)
    sample = _join_quoted_lines(head[:end])
    head = sample + head[end:]
    lines = sample.decode().removesuffix("\n").split("\n")[:_SAMPLE_LINES]
    told = re.fullmatch(r'"?sep=(.)"?', lines[0])
    separator = options.separator or (told[1] if told and told[1].isascii() else None)
    # A serial monitor puts the time and an arrow before whatever it receives.
    arrows = 2 * sum(bool(re.match(r"[\d:.]+ -> ", line)) for line in lines) > len(lines)
    separator = separator or find_separator(
        [x.partition(" -> ")[2] for x in lines] if arrows else lines
    )
    if arrows:
        lines = [line.replace(" -> ", separator) for line in lines]
        head = head.replace(b" -> ", separator.encode())
        chunks = (chunk.replace(b" -> ", separator.encode()) for chunk in chunks)
    names = {mark: name for name, mark in SEPARATORS.items()}
    findings.facts["separator"] = names.get(separator, separator)

    rows = [split(line, separator) for line in lines]
    layout = find_layout(rows, options)
    if _mend_header(lines, rows, layout, separator):
        layout = find_layout(rows, options)
    if separator == "," and layout.header is None and findings.facts["separator"] == "comma":
        _warn_of_decimal_commas(lines[layout.start :], options, findings)
    body = head.split(b"\n", layout.start)[layout.start :]
    parser = _Parser(layout, separator, findings)
    frames = parser.frames(chain(body, chunks))
    table = Table(frames, decimal={";": ",", ",": "."}.get(separator))
    return layout.describe(table, rows, options.skip or 0, findings)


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


def _warn_of_decimal_commas(lines: list[str], options: Options, findings: Findings) -> None:
    if not options.separator and lines and all(re.fullmatch(r"-?\d+,\d+", x) for x in lines):
        findings.say(f"{lines[0]!r} was read as two numbers; if it is one, give --separator none.")


def _join_quoted_lines(chunk: bytes) -> bytes:
    """Put a quoted cell that runs over a few lines on one."""
    if b'"' not in chunk:
        return chunk
    lines, joined = chunk.split(b"\n"), []
    position = 0
    while position < len(lines):
        line, end = lines[position], position + 1
        if line.count(b'"') % 2 and _OPENS_QUOTE.search(line):
            for last in range(end, min(end + _QUOTED_LINES, len(lines))):
                if lines[last].count(b'"') % 2:
                    if re.match(rb'(?:[^"]|"")*+"(?:[,;\t|]|$)', lines[last]):
                        end = last + 1
                    break
        joined.append(b" ".join(lines[position:end]))
        position = end
    return b"\n".join(joined)


def _closing_quotes(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Chunks that don't end inside a quoted cell."""
    held = b""
    for chunk in chunks:
        chunk, held = held + chunk, b""
        if b'"' in chunk:
            earlier, *lines = chunk.rsplit(b"\n", _QUOTED_LINES)
            lines = lines if b"\n" in earlier else [earlier, *lines]
            odd = [n for n, line in enumerate(lines) if line.count(b'"') % 2]
            if odd and _count(chunk, '"') % 2 and _OPENS_QUOTE.search(lines[odd[-1]]):
                held = b"\n".join(lines[odd[-1] :])
        yield chunk[: len(chunk) - len(held)]
    yield held


class _Parser:
    def __init__(self, layout: Layout, separator: str, findings: Findings) -> None:
        check_width(len(layout.names))
        self._names = [*layout.names, _SURPLUS]
        self._beside = layout.beside
        self._separator = separator
        self._findings = findings
        # A remark in the last column may hold the separator. Numbers that overflow are misplaced.
        self._ends_in_text = layout.kinds[-1:] == [Kind.TEXT]

    def frames(self, chunks: Iterator[bytes]) -> Iterator[pl.DataFrame]:
        recent: list[bytes] = []
        for chunk in _closing_quotes(chunks):
            end = chunk.rfind(b"\n") + 1
            if end:
                recent = [*recent, *chunk[max(end - 20_000, 0) : end].split(b"\n")[-21:-1]][-20:]
            if last := chunk[end:].decode():
                cut = self._is_cut_short(last, [line.decode(errors="replace") for line in recent])
                self._findings.skip("the last line is cut short", cut, last)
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
        return len(rows) >= 10 and len(endings) == 1 and 0 <= _ending(cells[-1]) < min(endings)

    def _without_comments(self, chunk: bytes) -> bytes:
        if not any(mark in chunk for mark in (b"#", b"%", b"`")) and not (
            b"/" in chunk and b"//" in chunk
        ):
            return chunk
        chunk, comments = _COMMENT_LINE.subn(b"", b"\n" + chunk)
        self._findings.skip("comments", comments)
        return chunk[1:]

    def _parse(self, chunk: bytes) -> pl.DataFrame:
        if self._separator == " ":
            words = pl.Series([chunk.decode()[:-1]]).str.split("\n").explode().str.extract_all(WORD)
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
        lines = _join_quoted_lines(chunk).decode().split("\n")[:-1]
        padding = [None] * len(self._names)
        rows = [[*split(line, self._separator), *padding][: len(padding)] for line in lines]
        return pl.DataFrame(rows, schema=dict.fromkeys(self._names, pl.String), orient="row")

    def _without_surplus(self, frame: pl.DataFrame) -> pl.DataFrame:
        surplus = frame[_SURPLUS]
        if surplus.count() and not self._ends_in_text:
            overflows = surplus.str.contains(r"^[^\p{L}#]*\d").fill_null(False)
            if overflows.any():
                mark = "" if self._separator == ONE_COLUMN else self._separator
                example = mark.join(cell or "" for cell in frame.filter(overflows).row(0))
                self._findings.skip("more cells than columns", int(overflows.sum()), example)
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
