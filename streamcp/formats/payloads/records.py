"""The one reader of JSON records, for files and messages alike.

A record becomes flat rows. Nested keys are joined by dots, an item of a list goes by what
identifies it, and whatever has a time of its own becomes a row of its own.
"""

import json
import operator
import re
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import repeat
from typing import Any

import orjson

from streamcp.errors import InputError
from streamcp.formats.influx import series_name
from streamcp.formats.payloads.message import (
    MAX_DEPTH,
    MAX_FIELDS,
    MAX_NAME_LENGTH,
    check_fields,
    check_length,
)
from streamcp.formats.vocabulary import fields, names
from streamcp.formats.vocabulary.dates import DAY
from streamcp.formats.vocabulary.fields import (
    NO_FIELD,
    Cells,
    Layout,
    Role,
    identity_of,
    layout_of,
    meaning_of,
)
from streamcp.formats.vocabulary.numbers import number
from streamcp.formats.vocabulary.times import EARLIEST_DATE, is_date, read_time

# An array this short holds channels, such as three phases. A longer one holds samples.
MAX_CHANNELS = 16
NESTED = frozenset({dict, list})
NO_NUMBER = r"(?i:[-+]?(?:nan|inf(?:inity)?|ovf|undefined))(?=\s*[,}\]])"
_SLIPS = re.compile(rf'("(?:[^"\\]|\\.)*+"?)|({NO_NUMBER})|,(?=\s*+[}}\]])', re.DOTALL)
_SERIAL = re.compile(r"\d+|[0-9a-fA-F]{8}(?:-?[0-9a-fA-F]{4}){4}[0-9a-fA-F]{8}|[0-9A-Z]{26}")
BLOCK_FIELDS = frozenset({"stream", "rate", "first_index"})  # Beside these, `value` is samples.
_TELEGRAF = frozenset({"name", "tags", "fields", "timestamp"})
_TOO_DEEP = f"the JSON is nested more than {MAX_DEPTH} deep"
_PLACES = [f".{place}" for place in range(MAX_CHANNELS)]
_says_nothing = fields.remembered(names.is_container_name)

Runs = dict[str, tuple[Any, ...]]  # What each item of a list has under each key.
Lists = list[tuple[str, list[Any], Runs, int]]  # Each with its path, any runs, and its depth.


@dataclass(slots=True)
class Row:
    """What one sensor said at one time.

    Attributes:
        cells: Each value by its path. Consecutive samples are a tuple.
        time: As it was written, or a tuple of one for each sample.
        key: What identifies the item or the series that it came from.
        times: That of each object in it, while there are several.
    """

    cells: Cells
    time: Any = None
    key: str = ""
    times: Cells | None = field(default=None, repr=False)


def parse(text: bytes) -> Any:
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError:
        pass
    try:
        return json.loads(mended(text.decode()))
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    except ValueError as error:
        raise InputError(f"broken JSON: {error}") from None


def mended(text: str) -> str:
    """JSON without the bare `nan` that firmware writes, or the last commas that people leave."""
    return _SLIPS.sub(lambda slip: slip[1] or ("null" if slip[2] else ""), text)


def rows_of(cells: Cells, lists: Lists, message: bool = True) -> list[Row]:
    """A record's own row, and then others. One that is no `message` may describe a series.

    >>> rows_of(*flattened({"tag": "feed", "samples": [{"ts": 1, "value": 7}]}))[1]
    Row(cells={'ts': 1, 'value': 7}, time=1, key='feed')
    """
    rows = _with_items(cells, lists, message)
    return [part for row in rows for part in (_by_time(row, row.times) if row.times else [row])]


def as_block(record: Cells, lone: str) -> Cells:
    """The record with the array under its `lone` value's key as consecutive samples."""
    value = record.get(lone)
    if type(value) is not list or (value and (type(value[0]) is dict or is_point(value[0]))):
        return record
    return record | {lone: tuple(value)}


def unmarked(record: Any) -> int:
    """The length of a list under its lone value's key, if nothing shows that it holds samples."""
    if type(record) is not dict or not BLOCK_FIELDS.isdisjoint(record):
        return 0
    value: Any = record.get(layout_of(tuple(record)).value)
    listed = type(value) is list and value and type(value[0]) not in NESTED
    return len(value) if listed and not _with_timed_arrays(record)[1] else 0


def prefix(sender: str, rows: list[Row]) -> None:
    for row in rows if sender else ():
        row.key = f"{sender}/{row.key}" if row.key else sender


def metric(record: Cells) -> Row | None:
    """Telegraf's JSON, named as its line protocol is, since only the tags tell senders apart."""
    if record.keys() == _TELEGRAF:
        name, tags, given = record["name"], record["tags"], record["fields"]
        if type(name) is str and type(tags) is dict and type(given) is dict:
            check_fields(len(given))
            return Row(given, record["timestamp"], check_length(series_name(name, tags)))
    return None


def flattened(record: Cells, depth: int = 1) -> tuple[Cells, Lists]:
    """A record's values by their paths, and those of its lists whose items may be timed."""
    for value in record.values():
        if type(value) is dict or type(value) is list:
            cells: Cells = {}
            lists: Lists = []
            _flatten(record, "", depth, cells, lists, False)
            return cells, lists
    check_fields(len(record))
    return record, []


def _item_rows(item: Any, depth: int) -> list[Row]:
    if type(item) is not dict:
        return [Row({})]
    if "tags" in item and (row := metric(item)):
        return [row]
    return _with_items(*flattened(item, depth), message=False)


def _with_items(cells: Cells, lists: Lists, message: bool) -> list[Row]:
    """The record's row, and those of the timed items in it."""
    clock = None if lists else layout_of(tuple(cells)).clock
    if clock is not None and type(time := cells.get(clock)) is not tuple:
        return [Row(cells, time)]
    times = fields.times_of(cells)
    # An array of times in an inner object is that object's alone.
    time = next((x for holder, x in times.items() if not holder or type(x) is not tuple), None)
    own = Row(cells, time, "", times if len(times) > (time is not None) else None)
    if tuple in map(type, times.values()) and not (message and layout_of(tuple(cells)).times[0][2]):
        own.key = _label(cells, describes=not message) if "" in times or not message else ""
    rows, describes, label = [own], not message and time is None, None
    for path, items, runs, level in lists:
        read = [_item_rows(item, level) for item in _as_one_series(items, runs)]
        heads = [item[0] for item in read]
        if heads[0].time is None and len(heads) > 2:
            _time_by_order(heads)
        if max(map(len, read)) == 1 and not _stand_alone(path, heads, own.time is not None):
            _flatten(_by_identity(heads), f"{path}.", level, cells, [], timed=False)
            own.time = heads[0].time if own.time is None else own.time
            continue
        label = _label(cells, describes) if label is None else label
        # Points with a bare value may need the list's key, if other messages bring other lists.
        unsaid = label and len(lists) == 1 and not (message and "value" in heads[0].cells)
        where = "" if unsaid else _telling(path)
        for head, item in zip(heads, read, strict=True):
            head.key = head.key or _take_identity(head)
            for row in item if message else without_description(item):
                row.key = _joined(label, where, row.key)
                row.time = own.time if row.time is None else row.time
                rows.append(row)
    return rows


@fields.remembered
def _telling(path: str) -> str:
    """A list's path, without the keys such as "samples" that say nothing of what it holds."""
    return ".".join(key for key in path.split(".") if not _says_nothing(key))


def item_keys(cells: Cells, path: str, runs: Runs, layout: Layout) -> list[tuple[str, Layout]]:
    """The key and layout that `rows_of` gives each item, for a message with one list of `runs`.

    The points of one series share theirs. There are none where it takes `rows_of` to tell.
    """
    if not (times := runs.get(layout.clock or NO_FIELD)) or None in times:
        return []
    label = _label(cells, describes=False) if cells else ""
    shape = label, "" if label and "value" not in runs else _telling(path), tuple(runs)
    if not layout.listing:
        are_points = times[0] != times[-1] or (len(times) == 1 and layout.value)
        return [_known_as((shape,))] if are_points else []
    naming = [runs[key] for key in layout.listing]
    shapes = zip(repeat(shape), *naming, *[map(type, run) for run in naming])
    if (first := _known_as(next(shapes)))[1] == layout:  # Nothing in it was an identity.
        return []
    known = [first, *map(_known_as, shapes)]
    return known if len(dict(known)) == len(times) else []


@fields.remembered
def _known_as(shape: tuple[Any, ...]) -> tuple[str, Layout]:
    """`shape` ends with the types of the names, since 1, 1.0 and true are one key to a cache."""
    (label, where, keys), *naming = shape
    item = _outline(keys, naming, timed=True)
    return _joined(label, where, _take_identity(item)), layout_of(tuple(item.cells))


def _runs_if_alike(items: list[Any]) -> Runs:
    """The columns of flat items with the same keys, which needn't be read one by one."""
    runs = {}
    try:
        for key in items[0]:
            runs[key] = tuple(map(operator.itemgetter(key), items))
            hash(runs[key])  # Lists and objects have none.
    except (KeyError, TypeError):
        return {}
    return runs if runs and sum(map(len, items)) == len(items) * len(runs) else {}


def _as_one_series(points: list[Cells], runs: Runs) -> list[Cells]:
    """Many timed points that nothing identifies, as one item with a run under each key."""
    layout = layout_of(tuple(runs))
    named = layout.listing or not BLOCK_FIELDS.isdisjoint(runs)
    if named or len(points) <= MAX_CHANNELS or len(layout.times) != 1:
        return points
    series = {x: run for x, run in runs.items() if x == layout.value or run.count(None) < len(run)}
    times: Any = fields.times_of(series).get("") or (None,)
    kinds = set(map(type, times))
    if not (kinds <= {int, float} or kinds == {str}) or times[0] == times[-1]:
        return points
    # A run has one kind of clock, though a sender may be given the date partway.
    relative = str not in kinds and max(times) < EARLIEST_DATE
    return [series] if relative or (is_date(min(times)) and is_date(max(times))) else points


def _name_values(cells: Cells, prefix: str, runs: Runs, count: int, timed: bool) -> None:
    """`_by_identity` for items that are alike, whose names seldom change between records."""
    shape: tuple[Any, ...] = prefix, (keys := tuple(runs)), count, timed
    for key in layout_of(keys).listing:
        shape += (run := runs[key], *map(type, run))
    for at, key, path in _paths(shape):
        cells[path] = runs[key][at]


@fields.remembered
def _paths(shape: tuple[Any, ...]) -> list[tuple[int, str, str]]:
    """The item, key and path of each value, but for those that are now a part of others' paths."""
    prefix, keys, count, timed, *naming = shape
    runs = naming[:: count + 1]  # Each is followed by its types, as for `_known_as`.
    items = [_outline(keys, [run[at] for run in runs], timed) for at in range(count)]
    return [
        (at, key, check_length(f"{prefix}{name}.") + key)
        for at, (name, kept) in enumerate(_by_identity(items).items())
        for key in kept
    ]


def _outline(keys: tuple[str, ...], naming: list[Any], timed: bool) -> Row:
    """An item with only those of its values that may name it."""
    named = dict(zip(layout_of(keys).listing, naming, strict=False))
    return Row(dict.fromkeys(keys) | named, timed or None)


def _time_by_order(items: list[Row]) -> None:
    """Where its name leaves a field in doubt, running forward makes it nameless points' time."""
    doubtful = () if identity_of(items[0].cells) else layout_of(tuple(items[0].cells)).doubtful
    for path in doubtful:
        if meaning_of(path)[0] is Role.TIME and _runs_forward([x.cells.get(path) for x in items]):
            for item in items:
                item.cells = item.cells.copy()
                item.time = item.cells.pop(path)
            return


def _runs_forward(cells: list[Any]) -> bool:
    kinds = set(map(type, cells))
    # A few rising numbers may be chance.
    alike = (kinds <= {int, float} and len(cells) > 8) or (kinds == {str} and is_date(cells[0]))
    return alike and all(map(operator.lt, cells, cells[1:]))


def without_description(rows: list[Row]) -> list[Row]:
    """Untimed numbers beside a series, such as its latitude, only describe it."""
    return rows[len(rows) > 1 and rows[0].time is None :]


def _flatten(node: Cells, prefix: str, depth: int, cells: Cells, lists: Lists, timed: bool) -> None:
    """Put values in `cells`, and lists of objects in `lists`. Beside times, arrays are `timed`."""
    if depth > MAX_DEPTH:
        raise InputError(_TOO_DEEP)
    if len(cells) + len(node) > MAX_FIELDS or len(prefix) > MAX_NAME_LENGTH:
        check_fields(len(cells) + len(node))
        check_length(prefix)
    for key, value in () if timed else node.items():
        if type(value) is list and value and (type(value[0]) is str or _may_time(key)):
            node, timed = _with_timed_arrays(node)
            break
    for key, value in node.items():
        path = prefix + key
        if type(value) not in NESTED:
            cells[path] = value
        elif not value:
            cells[path] = None
        elif type(value) is dict:
            _flatten(value, f"{path}.", depth + 1, cells, lists, timed)
        elif type(value[0]) is dict or (value[0] is None and type(value[-1]) is dict):
            if (runs := _runs_if_alike(value)) and layout_of(tuple(runs)).timeless:
                check_fields(len(cells) + len(value) * len(runs))
                _name_values(cells, path + ".", runs, len(value), timed=False)
            else:
                lists.append((path, value, runs, depth + 1))
        elif type(value[0]) is list and is_point(value[0]):
            order = ("time", "value") if is_date(value[0][0]) else ("value", "time")
            pairs = [x for pair in value if type(pair) is list and len(pair) == 2 for x in pair]
            lists.append((path, [{order[at]: tuple(pairs[at::2]) for at in (0, 1)}], {}, depth))
        elif timed or (len(value) > MAX_CHANNELS and _are_samples(value)):
            cells[path] = tuple(value)
        elif len(value) <= MAX_CHANNELS and NESTED.isdisjoint(map(type, value)):
            for place, channel in enumerate(value):
                cells[path + _PLACES[place]] = channel
            check_fields(len(cells))
        else:
            check_fields(len(value))
            channels = {str(place): channel for place, channel in enumerate(value)}
            _flatten(channels, f"{path}.", depth + 1, cells, lists, timed)


@fields.remembered
def _may_time(key: str) -> bool:
    return key == "columns" or meaning_of(key)[0] is Role.TIME


def _with_timed_arrays(node: Cells) -> tuple[Cells, bool]:
    """An object that holds arrays, and whether one of those is the others' times."""
    firsts = {key: cell[0] for key, cell in node.items() if type(cell) is list and cell}
    if "columns" in firsts and type(firsts.get("values")) is list:
        return node | {
            "columns": None,
            "values": named_rows(node["columns"], node["values"]),
        }, False
    if not NESTED.issuperset(map(type, fields.times_of(firsts).values())):
        return node, True
    if len(firsts) > 1 and len({len(node[key]) for key in firsts}) == 1 and "time" not in node:
        for key in firsts:
            if (key == "times" or type(firsts[key]) is str) and _runs_forward(node[key]):
                return {"time" if x == key else x: cell for x, cell in node.items()}, True
    return node, False


def named_rows(columns: list[Any], rows: list[Any]) -> list[Cells]:
    keys = list(map(str, columns))
    return [dict(zip(keys, row, strict=False)) for row in rows if type(row) is list]


def is_point(item: Any) -> bool:
    """Whether it is a pair such as `[time, value]`."""
    return type(item) is list and len(item) == 2 and any(map(is_date, item))


def _are_samples(values: list[Any]) -> bool:
    some = values[:: len(values) // MAX_CHANNELS]
    return 2 * sum(value is None or number(value) is not None for value in some) > len(some)


def _stand_alone(path: str, items: list[Row], timed: bool) -> bool:
    """Whether a list's items are rows of their own, and not parts of their record's one row."""
    time = items[0].time
    if time is None:
        return 2 * sum(item.time is not None for item in items) >= len(items)
    if items[0].key or type(time) is tuple or any(item.time != time for item in items):
        return True
    # Nameless items of one time are channels. A lone one is a point, unless all speaks against it.
    pointed = _says_nothing(path) or any(map(names.is_value_name, items[0].cells))
    named = identity_of(items[0].cells, True) or identity_of(items[-1].cells, True)
    return bool(named) or (len(items) == 1 and (pointed or not timed))


def members(value: Any) -> Cells:
    """What an object or a list holds, under the names that `rows_of` gives within one row."""
    if type(value) is not list:
        return value if type(value) is dict else {}
    if type(first := value and (value[-1] if value[0] is None else value[0])) is not dict:
        first = {}
    layout = layout_of(tuple(first))
    if layout.listing and (runs := _runs_if_alike(value)):
        cells: Cells = {}
        _name_values(cells, "", runs, len(value), bool(layout.times and fields.times_of(first)))
        return cells
    if not (first and layout_of(tuple(flattened(first)[0])).listing):
        return {str(place): item for place, item in enumerate(value)}
    named = _by_identity([_item_rows(item, 2)[0] for item in value])
    return {f"{name}.{key}": cell for name, cells in named.items() for key, cell in cells.items()}


def _by_identity(items: list[Row]) -> Cells:
    """The items' cells, under the least that tells them apart, or else under their places."""
    whole = [item.cells for item in items]
    keys, kept = list(map(_take_identity, items)), [item.cells for item in items]
    if len({*keys, ""}) <= len(keys) - keys.count(""):
        keys, kept = [_joined(*map(str, identity_of(x, True).values())) for x in whole], whole
    # A nameless item costs the others nothing, and its place must not pass for one's number.
    mark = "#" if any(map(str.isdigit, keys)) else ""
    named = {key or f"{mark}{at}": kept[at] for at, key in enumerate(keys)}
    if len(named) < len(items) or 2 * keys.count("") > len(keys):
        return {str(place): cells for place, cells in enumerate(whole)}
    return named


def _take_identity(item: Row) -> str:
    """Take out of an item what it is known by. A timed point's number or type is not that."""
    if not (found := identity_of(item.cells, listed=True)):
        return ""
    best = [path for path in found if meaning_of(path)[0] is Role.SENSOR]
    for path in () if best else found:
        serial = path[-2:].lower() == "id" and _SERIAL.fullmatch(str(found[path]))
        if item.time is None or not (serial or path.lower().endswith(("type", "label"))):
            best = [path]
            break
    item.cells = item.cells.copy()
    return "/".join([str(item.cells.pop(path)) for path in best])


def _label(cells: Cells, describes: bool) -> str:
    """What names the series in a record: a description's text, or a message's identity."""
    own = identity_of(cells, listed=describes)
    if not describes:
        own = {path: cell for path, cell in own.items() if path.lower() != "id"}
        own = own or {path: cells[path] for path in cells.keys() & {"target", "label"}}
    parts = []
    for path, cell in cells.items():
        worded = path == "unit" or (describes and path.count(".") < 2 and not path[-1:].isdigit())
        worded = worded and type(cell) is str and not is_date(cell)
        if path in own or (worded and meaning_of(path)[0] is not Role.BOOKKEEPING):
            parts.append(str(cell))
    return _joined(*parts)


def _joined(*parts: str) -> str:
    return check_length("/".join(dict.fromkeys(filter(None, parts))))


def _by_time(row: Row, times: Cells) -> list[Row]:
    """A row in parts, one for each object with a time of its own. All keep its identity."""
    with suppress(InputError):  # A count that is years from the record's time only looks like one.
        if now := read_time(row.time)[0]:
            apart = {at: abs((read_time(x)[0] or 0) - now) for at, x in times.items()}
            times = {at: x for at, x in times.items() if apart[at] < 365 * DAY}
    identity = list(identity_of(row.cells).items())[:MAX_CHANNELS]
    parts = {at: Row(dict(identity), time, row.key) for at, time in {"": row.time, **times}.items()}
    for path, cell in row.cells.items():
        holder = path
        while holder not in parts:
            holder = holder[: holder.rfind(".", 0, -1) + 1]
        parts[holder].cells[path] = cell
    return list(parts.values())
