"""Turn a message's JSON, or its rows of named cells, into samples."""

import math
import operator
from itertools import chain, cycle, groupby
from typing import Any

import numpy as np

from streamcp.errors import InputError
from streamcp.formats.payloads import records, senml
from streamcp.formats.payloads.message import Fields, Message, Record, check_records, read_each
from streamcp.formats.payloads.records import Lists, Row, Runs
from streamcp.formats.payloads.senders import SHORT_LIST
from streamcp.formats.payloads.values import index_of, name_of, rate_of, sample, samples
from streamcp.formats.vocabulary.fields import (
    LONE,
    Cells,
    Layout,
    identity_of,
    is_signal,
    layout_of,
)
from streamcp.formats.vocabulary.numbers import quantity
from streamcp.formats.vocabulary.times import from_number

_MOST_BITS = 64  # A larger integer may not fit a float.
_PLAIN = frozenset({"stream", "time", "value"})
_RADIO_IDENTITY = ("model", "subtype", "channel", "id")


def read_document(document: Any, message: Message) -> list[Record]:
    if type(document) is not dict:
        return _not_an_object(document, message)
    # The commonest message, read as `_record` would read it but in half the time.
    value = document.get("value")
    if type(value) is int and value.bit_length() <= _MOST_BITS:
        value = float(value)
    plain = type(value) is float and _PLAIN.issuperset(document)
    if plain and type(time := document.get("time")) not in records.NESTED:
        stream = name_of(document.get("stream"))
        time = None if time is None else message.senders.moment(time, message, stream, "")
        return [Record({"": value}, time, stream, "", document)]
    if "store_id" in document and ("log10_p" in document or "v" in document):
        return []  # One of our own changes, come back through a wildcard.
    if "e" in document and (pack := senml.pack_in(document)):
        return senml.records(pack, message)
    if "tags" in document and (row := records.metric(document)):
        return [read_row(row, document, message)]
    cells, radio = document, ""
    # rtl_433 sends every radio in range to one topic.
    if "model" in document and ("id" in document or "channel" in document):
        cells = document.copy()
        radio = "/".join([str(cells.pop(key)) for key in _RADIO_IDENTITY if key in cells])
    for lone in cells:
        if lone in LONE:
            if type(cells[lone]) is dict:  # It holds the message's own fields.
                cells = cells.copy()
                cells = cells.pop(lone) | cells
            elif type(cells[lone]) is list:
                if 1 < len(cells[lone]) <= records.MAX_CHANNELS and records.unmarked(cells):
                    message.senders.warn(SHORT_LIST, message)
                cells = records.as_block(cells, lone)
            break
    cells, lists = records.flattened(cells)
    layout = layout_of(tuple(cells))
    # Most messages are one row whose time the names settle, and perhaps one list of such rows.
    if not lists and layout.clock is not None:
        return [_record(cells, layout, cells.get(layout.clock), radio, document, message)]
    if len(lists) == 1 and not radio and (found := _listed(cells, lists, document, message)):
        return found
    rows = records.rows_of(cells, lists)
    if len(rows) > 1:
        message.senders.tell_apart((message.topic, message.key), rows)
    records.prefix(radio, rows)
    _introduce(rows, message)
    return _oldest_first(read_each(rows, lambda x, _: [read_row(x, document, message)], message))


def _listed(cells: Cells, lists: Lists, document: Cells, message: Message) -> list[Record]:
    """The records of a message with one list of timed items, unless they have to become rows."""
    [(path, items, runs, _)] = lists
    own, layout = layout_of(tuple(cells)), layout_of(tuple(runs))
    if own.clock is None or "id" in map(str.lower, own.naming):  # An id may split the topic.
        return []
    if not (known := records.item_keys(cells, path, runs, layout)):
        return []
    series = _series(runs, layout, known[0][0], document)
    if not (series or layout.listing) and len(items) > records.MAX_CHANNELS:
        return []
    try:
        found = [_record(cells, own, cells.get(own.clock), "", document, message)] if cells else []
    except InputError:
        return []
    if series:
        return [*found, series]
    check_records(len(items))
    for item, (key, kept) in zip(items, cycle(known)):
        try:  # As `read_each`, without a call for each.
            found.append(_record(item, kept, item[layout.clock], key, document, message))
        except InputError as error:
            message.flaw = message.flaw or error
    return found if layout.listing else _oldest_first(found)


def _series(runs: Runs, layout: Layout, key: str, document: Cells) -> Record | None:
    """Points that hold only numbers, and run forward on one kind of clock, as arrays."""
    if layout.doubtful or "stream" in document or not records.BLOCK_FIELDS.isdisjoint(runs):
        return None
    if not {int, float}.issuperset(map(type, chain(*runs.values()))):
        return None
    try:
        times = list(map(from_number, runs[layout.times[0][1]]))
    except InputError:
        return None
    if len(kinds := set(map(type, times))) > 1 or times[0] > times[-1]:
        return None
    fields: Fields = {"" if x == layout.value else x: samples(runs[x]) for x in layout.signals}
    return Record(fields, np.array(times, "M8[ns]" if int in kinds else float), "", key, document)


def _not_an_object(items: Any, message: Message) -> list[Record]:
    if type(items) is not list:
        return [Record({"": sample(items)})]
    if not items or type(items[0]) is not dict:
        if items and records.is_point(items[0]):
            return read_document({"values": items}, message)
        return [Record({"": samples(items)})] if items else []
    check_records(len(items))
    if pack := senml.pack_in(items):
        return senml.records(pack, message)
    items = [item for item in items if type(item) is dict]
    if identity_of(records.flattened(items[0])[0]):
        _introduce([Row(records.flattened(item)[0]) for item in items[:500]], message)
    return _oldest_first(read_each(items, read_document, message))


def _oldest_first(found: list[Record]) -> list[Record]:
    """Some senders list their newest point first, after which the others would count as late."""
    if len(found) < 2 or found[-2].stream != found[-1].stream:
        return found
    if not _runs_back([found[-2].time, found[-1].time]):
        return found
    runs = (list(run) for _, run in groupby(found, lambda x: (x.stream, x.key, *x.fields)))
    return [x for run in runs for x in run[:: -1 if _runs_back([x.time for x in run]) else 1]]


def _runs_back(times: list[Any]) -> bool:
    back = (kind := type(times[0])) in (int, float) and kind is type(times[-1])
    back = back and times[0] > times[-1] and set(map(type, times)) == {kind}
    return back and all(map(operator.ge, times, times[1:]))


def _introduce(rows: list[Row], message: Message) -> None:
    """Look at who shares a message, so that even its first row gets its lasting name."""
    check_records(len(rows))
    if len(known := [(row.key, x) for row in rows[:500] if (x := identity_of(row.cells))]) > 1:
        topic = message.topic, message.key
        message.senders.rehearse(lambda trial: [trial.key(topic, *one) for one in known])


def read_row(row: Row, document: Cells, message: Message) -> Record:
    """`document` is what the row came from, which names its stream and fills templates."""
    return _record(row.cells, layout_of(tuple(row.cells)), row.time, row.key, document, message)


def _record(
    cells: Cells, layout: Layout, time: Any, key: str, document: Cells, message: Message
) -> Record:
    senders, lone, signals = message.senders, layout.value, layout.signals
    stream = name_of(document["stream"]) if "stream" in document else ""
    if layout.doubtful:
        identity = identity_of(cells) if layout.naming and not stream else {}
        key = senders.key((message.topic, message.key), key, identity) if identity else key
        for path in layout.doubtful:
            if path not in identity and is_signal(path, cells[path], layout):
                signals += (path,)
    fields: Fields = {}
    for path in signals:
        value = cells[path]
        if type(value) is int and value.bit_length() <= _MOST_BITS:
            value = float(value)
        elif type(value) is not float:
            # A word must not cost other fields and items their samples.
            strict = path == lone and (value is None or (len(signals) == 1 and not key))
            value = _value(value, strict, message, (stream, key, path))
        fields["" if path == lone else path] = value
    record = Record(fields, None, f"{stream}/{key}" if stream and key else stream, key, document)
    # Outside a block, it is as likely a flow rate.
    if "rate" in fields and (
        type(time) is tuple or (lone and (stream or type(cells[lone]) is tuple))
    ):
        record.rate = rate_of(cells["rate"])
        del fields["rate"]
    if "first_index" in cells:
        record.first_index = index_of(cells["first_index"])
    if type(time) is tuple:
        _time_each(record, time, stream, message)
    elif time is not None:
        record.time = senders.moment(time, message, stream, key)
    return record


def _value(cell: Any, strict: bool, message: Message, field: tuple[str, ...]) -> Any:
    """A sample or a run of them. What holds no number is None, or an error if `strict`."""
    if type(cell) is tuple:
        return samples(cell, strict, lambda each: _value(each, False, message, field))
    value, unit = quantity(cell)
    if unit and not message.senders.is_usual((message.topic, message.key, field), unit):
        return math.nan
    return sample(cell) if strict and value is None else value


def _time_each(record: Record, written: tuple[Any, ...], stream: str, message: Message) -> None:
    """Keep the arrays that go with an array of times. A lone value beside them has no time."""
    times, bad = [], list[int]()
    for time in written:
        try:
            times.append(message.senders.moment(time, message, stream, record.key))
        except InputError as error:
            message.flaw = message.flaw or error
            bad.append(len(times) + len(bad))
    kinds = set(map(type, times))
    if {int, float} <= kinds:
        raise InputError("the times mix dates with relative seconds")
    arrays = {name: value for name, value in record.fields.items() if type(value) is np.ndarray}
    timeless = not arrays and any(value is not None for value in record.fields.values())
    if timeless or any(len(values) != len(written) for values in arrays.values()):
        raise InputError(f"there are {len(written):,} times, but not as many values")
    if bad:
        arrays = {name: np.delete(values, bad) for name, values in arrays.items() if times}
    if times and record.first_index is None and _runs_back(times):
        times, arrays = times[::-1], {name: values[::-1].copy() for name, values in arrays.items()}
    record.fields, record.time = dict(arrays), np.array(times, "M8[ns]" if int in kinds else float)
