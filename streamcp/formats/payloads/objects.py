"""Turn a message's JSON, or its rows of named cells, into samples."""

import math
from collections.abc import Iterator
from itertools import chain, repeat
from typing import Any

import numpy as np

from streamcp.errors import InputError
from streamcp.formats.payloads import records, senml
from streamcp.formats.payloads.message import Fields, Message, Record, check_fields, check_records
from streamcp.formats.payloads.records import Row
from streamcp.formats.payloads.values import index_of, name_of, rate_of, sample, samples
from streamcp.formats.vocabulary.fields import Cells, Layout, identity_of, is_signal, layout_of
from streamcp.formats.vocabulary.numbers import quantity

_EXACT = 2**63  # A larger integer may not fit a float.
_FLOATS = frozenset({float, type(None)})
_PLAIN = frozenset({"stream", "time", "value"})
_RADIO_IDENTITY = ("model", "subtype", "channel", "id")


def read_document(document: Any, message: Message) -> list[Record]:
    if type(document) is dict:
        if "value" in document and _is_plain(document):
            return [_plain(document, message)]
        if "store_id" in document and ("log10_p" in document or "v" in document):
            return []  # One of our own changes, come back through a wildcard.
        if "e" not in document:
            return _object(document, message)
        items = [document]
    elif type(document) is not list:
        return [Record({"": sample(document)})]
    elif document and type(document[0]) is dict:
        check_records(len(document))
        items = [item for item in document if type(item) is dict]
    elif document and records.is_point(document[0]):
        items = [{"values": document}]
    else:
        return [Record({"": samples(document)})] if document else []
    if "value" in items[0] and all(map(_is_plain, items)):
        return [_plain(item, message) for item in items]
    if pack := senml.pack_in(document):
        topic = message.topic, message.key
        return list(map(senml.record, senml.rows_of(pack, message.senders, topic)))
    rows = [_rows(item, layout_of(tuple(item)).value) for item in items]
    origins = (item for item, own in zip(items, rows, strict=True) for _ in own)
    return _read_rows(list(chain.from_iterable(rows)), origins, message)


def _is_plain(document: Cells) -> bool:
    kinds = type(document.get("value")) is float and type(document.get("time")) is not list
    return kinds and _PLAIN.issuperset(document)


def _plain(document: Cells, message: Message) -> Record:
    """The commonest message, read as `read_row` would read it but in half the time."""
    stream = name_of(document.get("stream"))
    time = message.senders.moment(document.get("time"), message, stream, "")
    return Record({"": document["value"]}, time, stream, "", document)


def _object(document: Cells, message: Message) -> list[Record]:
    layout = layout_of(tuple(document))
    if "tags" in document or "model" in document or type(document.get(layout.value or "")) is dict:
        rows = _rows(document, layout.value)
    else:
        block = records.as_block(document, layout.value) if layout.value else document
        cells, lists = records.flattened(block)
        layout = layout if cells is block else layout_of(tuple(cells))
        # Most messages are one row, whose time the names settle.
        if not lists and layout.clock is not None:
            return [_record(cells, layout, cells.get(layout.clock), "", document, message)]
        rows = records.rows_from(cells, lists)
    if len(rows) == 1:
        return [read_row(rows[0], document, message)]
    return _read_rows(rows, repeat(document), message)


def _rows(document: Cells, lone: str | None) -> list[Row]:
    if "tags" in document and (row := records.metric(document)):
        check_fields(len(row.cells))
        return [row]
    if lone and type(value := document[lone]) is dict:
        document = value | {key: cell for key, cell in document.items() if key != lone}
    elif lone:
        document = records.as_block(document, lone)
    rows = records.rows_of(document)
    # rtl_433 sends every radio in range to one topic.
    if "model" in document and ("id" in document or "channel" in document):
        cells = rows[0].cells = rows[0].cells.copy()
        rows[0].key = "/".join([str(cells.pop(key)) for key in _RADIO_IDENTITY if key in cells])
    return rows


def _read_rows(rows: list[Row], origins: Iterator[Cells], message: Message) -> list[Record]:
    check_records(len(rows))
    if len(known := [(row.key, x) for row in rows[:500] if (x := identity_of(row.cells))]) > 1:
        topic = message.topic, message.key
        message.senders.rehearse(lambda trial: [trial.key(topic, *one) for one in known])
    return [read_row(row, origin, message) for row, origin in zip(rows, origins, strict=False)]


def read_row(row: Row, document: Cells, message: Message) -> Record:
    """`document` is what the row came from, which names its stream and fills templates."""
    return _record(row.cells, layout_of(tuple(row.cells)), row.time, row.key, document, message)


def _record(
    cells: Cells, layout: Layout, time: Any, key: str, document: Cells, message: Message
) -> Record:
    senders = message.senders
    lone, signals, doubtful, naming, _, _, _, _ = layout
    stream = name_of(document["stream"]) if "stream" in document else ""
    if doubtful:
        identity = identity_of(cells) if naming and not stream else {}
        key = senders.key((message.topic, message.key), key, identity) if identity else key
        for path in doubtful:
            if path not in identity and is_signal(path, cells[path]):
                signals += (path,)
    fields: Fields = {}
    for path in signals:
        value = cells[path]
        if type(value) is int and -_EXACT < value < _EXACT:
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
        _time_each(record, [senders.moment(each, message, stream, key) for each in time])
    elif time is not None:
        record.time = senders.moment(time, message, stream, key)
    return record


def _value(cell: Any, strict: bool, message: Message, field: tuple[str, ...]) -> Any:
    """A sample or a run of them. What holds no number is None, or an error if `strict`."""
    if type(cell) is tuple:
        if _FLOATS.issuperset(map(type, cell)):
            return np.fromiter(cell, float, len(cell))
        run = [_value(each, False, message, field) for each in cell]
        if run.count(None) < len(run):
            return np.array(run, float)
        return samples(cell) if strict else None
    value, unit = quantity(cell)
    if unit and not message.senders.is_usual((message.topic, message.key, field), unit):
        return math.nan
    return sample(cell) if strict and value is None else value


def _time_each(record: Record, times: list[Any]) -> None:
    """Keep the arrays that go with an array of times. A lone value beside them has no time."""
    kinds = set(map(type, times))
    if {int, float} <= kinds:
        raise InputError("the times mix dates with relative seconds")
    arrays = {name: value for name, value in record.fields.items() if type(value) is np.ndarray}
    timeless = not arrays and any(value is not None for value in record.fields.values())
    if timeless or any(len(values) != len(times) for values in arrays.values()):
        raise InputError(f"there are {len(times):,} times, but not as many values")
    record.fields, record.time = dict(arrays), np.array(times, "M8[ns]" if int in kinds else float)
