"""Lines of text: a bare value, CSV, `label:value` pairs or Influx line protocol."""

import csv
import math
import re
from contextlib import suppress

from streamcp.errors import InputError
from streamcp.formats import influx
from streamcp.formats.payloads.message import MAX_FIELDS, Fields, Message, Record, check_fields
from streamcp.formats.payloads.objects import read_row
from streamcp.formats.payloads.records import Row
from streamcp.formats.payloads.values import sample
from streamcp.formats.vocabulary.fields import times_of
from streamcp.formats.vocabulary.numbers import MISSING, SWITCHES, number, plain, quantity
from streamcp.formats.vocabulary.times import CLOCK, is_date, read_time

_UNIT = r"(?<=\d) [^\s\d,;:=]{1,6}+(?=[,;\t]|$| +[^\s:=]++[:=])"
_PAIR = re.compile(rf"[\s,;]*+([^\W\d][^:=,;\t]*+)[:=] *+([^\s,;]++(?:{_UNIT})?)")
_WITH_UNIT = re.compile(r"[-\d.]+(?: \D+|[°%]\w?)$")
# Without a unit, "1,234" and "1 234" are two cells.
_NUMERIC_CELLS = re.compile(r"[-\d.]++[, ;\t]++[-\d., ;\t]++")
_LINE_PROTOCOL = re.compile(r"[^ ]++(?:(?<=\\) [^ ]*+)*+ ++[^ =]++(?:(?<=\\) [^ =]*+)*+=")


def record(line: str, columns: tuple[str, ...] | None, exposed: bool, message: Message) -> Record:
    """Read a line that isn't JSON. `exposed` says that it is among Prometheus's."""
    if columns:
        cells = _cells(line) if len(columns) > 1 else [_with_decimal_point(line.strip('"'))]
        if len(cells) < len(columns) or any(cells[len(columns) :]):
            raise InputError(f"the line has {len(cells)} cells where the header has {len(columns)}")
        return _named(dict(zip(columns, cells, strict=False)), message)
    if exposed or ("{" in line and influx.has_labels(line)):
        return _point(influx.parse_sample(line))
    if "=" in line or ":" in line:
        if pairs := _pairs(line):
            return _named(pairs, message)
        if _LINE_PROTOCOL.match(line):
            check_fields(line.count("="))
            return _point(influx.parse_line(line))
    elif not _NUMERIC_CELLS.fullmatch(line):
        value, unit = quantity(line)
        if unit:
            return read_row(Row({"value": line}), {}, message)
        if value is not None and "," not in line and " " not in line:
            return Record({"": value})
        if line.lower() in MISSING:
            return Record({"": math.nan})
    return read_row(_bare_cells(line), {}, message)


def header(line: str) -> tuple[str, ...] | None:
    """The names in a line, if it holds nothing but names.

    >>> header("time;flow, l/s"), header("pump7,0.31")
    (('time', 'flow, l/s'), None)
    """
    cells = _cells_if_csv(line)
    data = any(_is_value(cell) or is_date(cell) for cell in cells)
    lone = len(cells) == 1 and number(cells[0]) is not None
    if data or lone or all(cell.lower() in MISSING for cell in cells):
        return None
    seen: set[str] = set()
    for place, cell in enumerate(cells):
        cells[place] = f"{cell}{place + 1}" if not cell or cell in seen else cell
        seen.add(cell)
    return tuple(cells)


def fits(line: str, columns: tuple[str, ...]) -> bool:
    """Whether a first line of data is the kind of CSV that these names could head."""
    if len(columns) > 1:
        return len(_cells_if_csv(line)) > 1
    # A device's greeting is a sentence, and a column's name is not.
    is_value = number(_with_decimal_point(line.strip('"'))) is not None or line in MISSING
    return is_value and not columns[0].endswith((".", "!", ":"))


def _cells_if_csv(line: str) -> list[str]:
    with suppress(InputError):
        if not (line[:1] in "{[" or _pairs(line) or influx.is_line_protocol(line)):
            return _cells(line)
    return []


def _cells(line: str) -> list[str]:
    bare = re.sub(r'"[^"]*"', "", line) if '"' in line else line
    delimiter = "\t" if "\t" in bare else ";" if ";" in bare else "," if "," in bare else None
    if delimiter is None:
        words = line.split()
        numeric = len(words) > 1 and (_is_value(words[-1]) or words[-1] in SWITCHES)
        cells = words if numeric else [line.strip('"')]
    elif bare is line:
        cells = line.split(delimiter)
    else:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"broken CSV: {error}") from None
    check_fields(len(cells))
    if delimiter in (";", "\t"):
        cells = [_with_decimal_point(cell) for cell in cells]
    return [cell.strip() for cell in cells]


def _with_decimal_point(cell: str) -> str:
    pointed = cell.replace(",", ".")
    return pointed if pointed is not cell and plain(pointed) is not None else cell


def _pairs(line: str) -> dict[str, str] | None:
    """Read `temp:21.5 hum:40`, as sketches print for a serial plotter."""
    pairs: dict[str, str] = {}
    at = 0
    while found := _PAIR.match(line, at):
        label = found[1].strip()
        if " " in label and "=" in found[0]:
            return None
        pairs[label], at = found[2], found.end()
        if len(pairs) > MAX_FIELDS:
            return None
    # `air,site=roof temp=1` stops at its first comma, so line protocol is not mistaken.
    whole = not line[at:].strip(" ,;\t")
    return pairs if whole and any(number(text) is not None for text in pairs.values()) else None


def _point(point: influx.Point) -> Record:
    fields: Fields = {}
    for name, value in point.fields.items():
        read = value if isinstance(value, float) else number(value) if _is_value(value) else None
        fields["" if name == "value" else name] = read
    labels = {"measurement": point.measurement, **point.tags}
    return Record(fields, read_time(point.timestamp)[0], key=point.series, labels=labels)


def _named(cells: dict[str, str], message: Message) -> Record:
    row = Row(cells, times_of(cells).get(""))
    if row.time is None:
        row.time = next((x for x in filter(is_date, cells.values()) if plain(x) is None), None)
    for name in ("Stream", "STREAM"):
        if name in cells:
            cells["stream"] = cells.pop(name)
    return read_row(row, cells, message)


def _is_value(cell: str) -> bool:
    """Stricter than `number`: "No" and "10m" are likelier to be names."""
    return plain(cell) is not None or cell.lower() in ("on", "off", "true", "false")


def _is_reading(cell: str) -> bool:
    return _is_value(cell) or cell.lower() in MISSING or _WITH_UNIT.match(cell) is not None


def _bare_cells(line: str) -> Row:
    """Without a header: a name and a time in either order, both optional, then the values."""
    cells = _cells(line)
    if len(cells) > 2 and CLOCK.match(cells[1]) and is_date(cells[0]):
        cells[:2] = [f"{cells[0]} {cells[1]}"]
    time, names = None, list[str]()
    while len(cells) > 1:
        if time is None and (is_date(cells[0]) or CLOCK.match(cells[0])):
            time = cells.pop(0)
        elif len(names) < 4 and not _is_reading(cells[0]):
            names.append(cells.pop(0))
        else:
            break
    if time is None and names and len(cells) == 2 and is_date(cells[1]):
        time = cells.pop()  # As Graphite and Prometheus write it.
    if len(cells) == 1:
        sample(cells[0])  # A line of words is refused, whatever names it begins with.
    places = ["value"] if len(cells) == 1 else map(str, range(1, len(cells) + 1))
    return Row(dict(zip(places, cells, strict=True)), time, "/".join(names))
