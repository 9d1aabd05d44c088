"""Lines of text: a bare value, CSV, `label:value` pairs or Influx line protocol."""

import csv
import re

from streamcp.errors import InputError
from streamcp.formats import influx
from streamcp.formats.payloads.message import MAX_FIELDS, Fields, Moment, Record, check_fields
from streamcp.formats.payloads.times import (
    CLOCK,
    TIME_NAMES,
    evident_date,
    from_iso,
    from_number,
    moment,
    on_date,
)
from streamcp.formats.payloads.values import HOLES, number, sample

_PAIR = re.compile(r"[\s,;]*+([^\W\d][^:=,;\t]*+)[:=] *+([^\s,;]++)")
_LINE_PROTOCOL = re.compile(r"[^ ]++(?:(?<=\\) [^ ]*+)*+ ++[^ =]++(?:(?<=\\) [^ =]*+)*+=")
_LOCAL_DATE = re.compile(r"[0-9]{1,2}[./-][0-9]{1,2}[./-][0-9]{2,4}\b")


def record(line: str, columns: tuple[str, ...] | None) -> Record:
    """Read a line that isn't JSON."""
    if columns:
        return _named_cells(line, columns)
    if number(line) is not None or line.lower() in HOLES:
        return Record({"": sample(line)})
    if pairs := _pairs(line):
        return _named(pairs)
    if _LINE_PROTOCOL.match(line):
        check_fields(line.count("="))
        return _point(influx.parse_line(line))
    return _bare_cells(line)


def header(line: str) -> tuple[str, ...] | None:
    """The names in a line, if it holds nothing but names.

    >>> header("time;flow, l/s"), header("pump7,0.31")
    (('time', 'flow, l/s'), None)
    """
    if line[:1] in "{[" or _pairs(line) or influx.is_line_protocol(line):
        return None
    try:
        cells = _cells(line)
        data = any(number(cell) is not None or from_iso(cell) is not None for cell in cells)
    except InputError:
        return None
    if data or all(cell.lower() in HOLES for cell in cells):
        return None
    seen: set[str] = set()
    for place, cell in enumerate(cells):
        cells[place] = f"{cell}{place + 1}" if not cell or cell in seen else cell
        seen.add(cell)
    return tuple(cells)


def fits(line: str, columns: tuple[str, ...]) -> bool:
    """Whether a first line of data is the kind of CSV that these names could head."""
    if line[:1] in "{[" or _pairs(line) or influx.is_line_protocol(line):
        return False
    if len(columns) == 1:
        # A device's greeting is a sentence, and a column's name is not.
        is_value = number(_with_decimal_point(line.strip('"'))) is not None or line in HOLES
        return is_value and not columns[0].endswith((".", "!", ":"))
    try:
        return len(_cells(line)) > 1
    except InputError:
        return False


def _cells(line: str) -> list[str]:
    bare = re.sub(r'"[^"]*"', "", line) if '"' in line else line
    delimiter = next((mark for mark in "\t;," if mark in bare), None)
    if delimiter is None:
        words = line.split()
        numeric = len(words) > 1 and number(words[-1]) is not None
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
    return pointed if pointed is not cell and number(pointed) is not None else cell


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
    fields: Fields = {
        "" if name == "value" else name: number(value) for name, value in point.fields.items()
    }
    time = None if point.timestamp is None else from_number(point.timestamp)
    labels = {"measurement": point.measurement, **point.tags}
    return Record(fields, time, key=point.series, labels=labels)


def _named_cells(line: str, columns: tuple[str, ...]) -> Record:
    cells = _cells(line) if len(columns) > 1 else [_with_decimal_point(line.strip('"'))]
    if len(cells) < len(columns) or any(cells[len(columns) :]):
        raise InputError(f"the line has {len(cells)} cells where the header has {len(columns)}")
    return _named(dict(zip(columns, cells, strict=False)))


def _named(cells: dict[str, str]) -> Record:
    rest = dict(cells)
    lowered = {name.lower(): name for name in cells}
    times = [rest.pop(lowered[name]) for name in TIME_NAMES if name in lowered]
    if len(times) > 1:
        times[0] = on_date(times[0], times[-1])
    time = moment(times[0]) if times else None
    if not times:
        dates = (from_iso(cell) for cell in rest.values())
        time = next((date for date in dates if date is not None), None)
    stream = rest.pop(lowered["stream"]) if "stream" in lowered else ""
    fields: Fields = {name: number(cell) for name, cell in rest.items()}
    if "value" in lowered:
        del fields[lowered["value"]]
        fields[""] = sample(rest[lowered["value"]])
    return Record(fields, time, stream, labels=cells)


def _bare_cells(line: str) -> Record:
    """Without a header: a name and a time in either order, both optional, then the values."""
    cells = _cells(line)
    if len(cells) > 2 and CLOCK.match(cells[1]) and from_iso(cells[0]) is not None:
        cells[:2] = [f"{cells[0]} {cells[1]}"]
    time: Moment | None = None
    names: list[str] = []
    while len(cells) > 1:
        cell = cells[0]
        if time is None and (time := evident_date(cell)) is not None:
            pass
        elif CLOCK.match(cell) or _LOCAL_DATE.match(cell) or cell[4:8:3] == "--":
            time = moment(cell)
        elif number(cell) is None and cell.lower() not in HOLES and len(names) < 4:
            names.append(cell)
        else:
            break
        del cells[0]
    if len(cells) == 1:
        return Record({"": sample(cells[0])}, time, key="/".join(names))
    fields: Fields = {str(place): number(cell) for place, cell in enumerate(cells, 1)}
    return Record(fields, time, key="/".join(names))
