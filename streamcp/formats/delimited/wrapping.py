"""Take off what a spreadsheet or a script has put around each line of a table."""

import re
from collections.abc import Callable
from functools import partial

from streamcp.formats.delimited.cells import Kind, kind

Unwrap = Callable[[bytes], bytes]

_WRAPPERS = (
    r"^([^;\n]*);+$",  # A spreadsheet that expected semicolons has saved it again,
    r"^([^,\t\n]*\t[^,\n]*),+$",  # or one that expected commas,
    r'^"((?:[^"\n]|"")*)"$',  # or took each line for one cell.
    r"^b'(.*?)(?:\\r)?(?:\\n)?'$",  # Python has printed a serial port's bytes,
    r"^\(([^()\n]*)\)$",  # or tuples,
    r"^\[([^][\n]*)\]$",  # or NumPy's rows.
)
# Exports write ="0.50" to keep a spreadsheet from reformatting it.
_FORMULA = r'(?<![^,;\t\n])(?:="([^"\n]*)"|"=""([^"\n]*)""")(?![^,;\t\n])'


def find_wrappers(lines: list[str]) -> list[Unwrap]:
    """What to do to each chunk, in order. Judged from the later lines, which hold data."""
    later = [line for line in lines[len(lines) // 2 :] if line.strip()][:30]
    found: list[Unwrap] = []
    for wrapper in _WRAPPERS:
        inner = [match[1] for line in later if (match := re.match(wrapper, line))]
        # "12,5" is one number, however it is wrapped.
        texts = (text for text in inner if kind(text) is Kind.TEXT)
        rows = [text for text in texts if re.search(r"[,;\t]|\d\.? +-?\d", text)]
        if 2 * len(inner if "b'" in wrapper else rows) > len(later):
            found.append(partial(re.compile(f"(?m){wrapper}".encode()).sub, _inside))
            later = inner
    if 2 * sum(bool(re.search(_FORMULA, line)) for line in later) > len(later):
        found.append(lambda chunk: re.sub(_FORMULA.encode(), rb'"\1\2"', chunk))
    return found


def _inside(line: re.Match[bytes]) -> bytes:
    return line[1].replace(b'""', b'"') if line[0].endswith(b'"') else line[1]
