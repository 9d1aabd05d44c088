"""Turn bytes in any usual encoding into chunks of whole UTF-8 lines."""

import codecs
import re
from collections.abc import Iterator
from itertools import chain

from streamcp.errors import InputError
from streamcp.formats.table import Findings

MAX_LINE = 1 << 20
# A live pipe's layout is judged from this many lines: fewer than any detector needs to warm up.
_FIRST_LINES = 32
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WINDOWS_PAGES = ["cp1251", "cp932", "gb18030", "cp949", "cp950", "cp1253", "cp1252"]


def to_utf8(chunks: Iterator[bytes], encoding: str | None, findings: Findings) -> Iterator[bytes]:
    """Chunks of valid UTF-8, without byte-order marks or the NULs that a power cut leaves."""
    first = next(chunks, b"")
    encoding = encoding or _wide_encoding(first)
    findings.facts["encoding"] = encoding or "utf-8"
    decoder = codecs.getincrementaldecoder(encoding)("replace") if encoding else None
    for chunk in chain([first], chunks):
        if decoder is None and not chunk.isascii():
            encoding = findings.facts["encoding"] = _narrow_encoding(chunk)
            decoder = codecs.getincrementaldecoder(encoding)("replace")
            if encoding != "utf-8":
                findings.say(f"The text is not UTF-8 and was read as {encoding}; see --encoding.")
        if decoder:
            try:
                chunk = decoder.decode(chunk).replace("\ufeff", "").encode(errors="replace")
            except UnicodeError as error:
                raise InputError(f"it is not {encoding} text ({error}); see --encoding") from None
        yield chunk.replace(b"\0", b"") if b"\0" in chunk else chunk


def _wide_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    head = head[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 3 and min(even, odd) < len(head) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", head)) > len(head) / 50 + 2:
        raise InputError(
            "it is neither text nor Parquet, xlsx, .npy or WAV; if it is text, give --encoding"
        )
    return None


def _narrow_encoding(chunk: bytes) -> str:
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(chunk)
    damaged = text.count("\ufffd")
    if 2 * damaged <= len(text) - len(text.encode("ascii", "ignore")):
        return "utf-8"
    # Western text has an accent here and there. Other scripts come in runs.
    words = re.findall(rb"[^\n\r,;\t]{0,40}[\x80-\xff]{3}[^\n\r,;\t]{0,40}", chunk[:20_000])
    if not words:
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(b" ".join(words), cp_isolation=_WINDOWS_PAGES).best()
    return best.encoding if best else "cp1252"


def whole_lines(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Chunks that end in "\\n", apart from a last line that lacks one, which comes alone."""
    rest, after_return, wanted = b"", False, _FIRST_LINES
    for chunk in chunks:
        if after_return:
            chunk = chunk.removeprefix(b"\n")
        after_return = chunk.endswith(b"\r")
        if b"\r" in chunk:
            chunk = chunk.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        end = chunk.rfind(b"\n") + 1
        if wanted > 0:
            wanted -= chunk.count(b"\n", 0, MAX_LINE) if len(rest) + end < MAX_LINE else wanted
        if end and wanted <= 0:
            lines, rest = b"".join((rest, memoryview(chunk)[:end])), chunk[end:]
            _check_lengths(lines)
            yield lines
        else:
            rest += chunk
        _check_lengths(rest)
    if end := rest.rfind(b"\n") + 1:
        yield rest[:end]
    if last := rest[end:].strip(b"\x1a"):  # The end-of-file mark of DOS.
        yield last


def _check_lengths(text: bytes) -> None:
    start = 0
    while len(text) - start > MAX_LINE:
        start = text.rfind(b"\n", start, start + MAX_LINE + 1) + 1
        if not start:
            raise InputError(f"a line is longer than the limit of {MAX_LINE >> 20} MiB")


def skip_lines(chunks: Iterator[bytes], count: int) -> Iterator[bytes]:
    for chunk in whole_lines(chunks) if count else chunks:
        if count:
            pieces = chunk.split(b"\n", count)
            count -= len(pieces) - 1
            chunk = b"" if count else pieces[-1]
        if chunk:
            yield chunk
