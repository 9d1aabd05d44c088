"""Turn bytes in any usual encoding into chunks of whole UTF-8 lines."""

import codecs
import re
from collections.abc import Iterator

from streamcp.errors import InputError
from streamcp.formats.containers.source import peek
from streamcp.formats.table import Table

MAX_LINE = 1 << 20
# A live pipe's layout is judged from its first lines: fewer than any detector needs to warm up.
_FIRST_LINES = re.compile(rb"(?:[^\r\n]*+(?>\r\n|[\r\n])){32}")
_ENCODINGS = ["utf_16", "utf_32", "cp1252", "cp1251", "cp1253"]
_ENCODINGS += ["cp932", "gb18030", "cp949", "cp950"]
# Rows of digits say nothing of the encoding. A mark does, or the first line that isn't ASCII.
_MARKED = rb"(?s:\A(?=\0*[\xfe\xff]{2})(?:.{4}){1,64})"
_TELLING = re.compile(_MARKED + rb"|[ -~]{0,40}[\x80-\xff].{0,200}\n?")


def to_utf8(chunks: Iterator[bytes], table: Table) -> Iterator[bytes]:
    """Chunks of valid UTF-8, without byte-order marks or the NULs that a power cut leaves."""
    encoding, decoder = table.options.encoding, None
    table.facts["encoding"] = encoding or "utf-8"
    for chunk in chunks:
        if encoding or not chunk.isascii():
            encoding = table.facts["encoding"] = encoding or _encoding_of(chunk, table)
            decoder = decoder or codecs.getincrementaldecoder(encoding)("replace")
            try:
                chunk = decoder.decode(chunk).replace("\ufeff", "").encode(errors="replace")
            except UnicodeError as error:
                raise InputError(f"it is not {encoding} text ({error}); see --encoding") from None
        yield chunk.replace(b"\0", b"") if b"\0" in chunk else chunk


def _encoding_of(chunk: bytes, table: Table) -> str:
    sample = found[0] if (found := _TELLING.search(chunk)) else b""
    if "\ufffd" not in codecs.utf_8_decode(sample, "replace")[0]:
        return "utf-8"
    from charset_normalizer import from_bytes

    matches = from_bytes(sample, threshold=0.5, cp_isolation=_ENCODINGS)
    names = [name for match in matches for name in match.could_be_from_charset]
    # Western text wins wherever it is plausible, since "°C" is also fair Japanese.
    encoding = "cp1252" if "cp1252" in names or not names else codecs.lookup(names[0]).name
    if not encoding.startswith("utf"):
        table.say(f"The text is not UTF-8 and was read as {encoding}; see --encoding.")
    return encoding


def whole_lines(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Chunks that end in "\\n", apart from a last line that lacks one, which comes alone."""
    rest, after_return = b"", False
    _, chunks = peek(chunks, lambda x: len(x) > MAX_LINE or _FIRST_LINES.match(x))
    for chunk in chunks:
        if after_return:
            chunk = chunk.removeprefix(b"\n")
        after_return = chunk.endswith(b"\r")
        if b"\r" in chunk:
            chunk = chunk.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        _check_lengths(text := rest + chunk)
        end = text.rfind(b"\n") + 1
        rest = text[end:]
        if end:
            yield text[:end]
    if last := rest.strip(b"\x1a"):  # The end-of-file mark of DOS.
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
