"""Turn a message's JSON, or its rows of named cells, into samples."""

import math
from typing import Any

import numpy as np

from streamcp.errors import InputError
from streamcp.formats.payloads import records, senml
from streamcp.formats.payloads.message import Fields, Message, Record, check_fields, check_records
from streamcp.formats.payloads.records import Row
from streamcp.formats.payloads.senders import Senders
from streamcp.formats.payloads.values import index_of, name_of, rate_of, sample, samples
from streamcp.formats.vocabulary.fields import Cells, identity_of, is_signal, layout_of
from streamcp.formats.vocabulary.numbers import quantity

_PLAIN = frozenset({"stream", "time", "value"})
_RADIO_IDENTITY = ("model", "subtype", "channel", "id")


class Reading:
    """The reading of one message."""

    __slots__ = ("_arrival", "_senders", "_topic")

    def __init__(self, message: Message) -> None:
        self._senders: Senders = message.senders or Senders()
        self._topic, self._arrival = (message.topic, message.key), message.arrival

    def document(self, document: Any) -> list[Record]:
        if type(document) is dict:
            value, time = document.get("value"), document.get("time")
            # The commonest message, read as `record` would read it but in a third of the time.
            if type(value) is float and type(time) is not list and document.keys() <= _PLAIN:
                stream = name_of(document.get("stream"))
                time = self._senders.moment((self._topic, stream, ""), time, self._arrival)
                return [Record({"": value}, time, stream, "", document)]
            if "store_id" in document and ("log10_p" in document or "v" in document):
                return []  # One of our own changes, come back through a wildcard.
            if "e" not in document:
                return self._objects([document])
        elif type(document) is not list:
            return [Record({"": sample(document)})]
        elif document and records.is_point(document[0]):
            return self._objects([{"values": document}])
        elif not (document and type(document[0]) is dict):
            return [Record({"": samples(document)})] if document else []
        check_records(len(document))
        if pack := senml.pack_in(document):
            return list(map(senml.record, senml.rows_of(pack, self._senders, self._topic)))
        items = document if type(document) is list else [document]
        return self._objects([item for item in items if type(item) is dict])

    def _objects(self, documents: list[Cells]) -> list[Record]:
        rows = [(row, document) for document in documents for row in _rows(document)]
        if len(rows) == 1:
            return [self.record(*rows[0])]
        check_records(len(rows))
        if known := [(row.key, x) for row, _ in rows[:500] if (x := identity_of(row.cells))]:
            self._senders.rehearse(lambda trial: [trial.key(self._topic, *one) for one in known])
        return [self.record(row, document) for row, document in rows]

    def record(self, row: Row, document: Cells) -> Record:
        """`document` is what the row came from, which names its stream and fills templates."""
        cells, key, senders = row.cells, row.key, self._senders
        lone, signals, doubtful, naming, _, _ = layout_of(tuple(cells))
        stream = name_of(document["stream"]) if "stream" in document else ""
        if doubtful:
            identity = identity_of(cells) if naming and not stream else {}
            key = senders.key(self._topic, key, identity)
            if len(identity) < len(doubtful):
                signals += tuple(
                    [x for x in doubtful if x not in identity and is_signal(x, cells[x])]
                )
        sender = (self._topic, stream, key)
        fields: Fields = {}
        for path in signals:
            value = cells[path]
            if type(value) is tuple:
                value = samples(value, lenient=path != lone)
            elif type(value) is not float:
                value, unit = quantity(value)
                if unit and not senders.is_usual((sender, path), unit):
                    value = math.nan
                elif path == lone and value is None:
                    # A word here must not cost other fields and items their samples.
                    alone = len(signals) == 1 and not key
                    value = sample(cells[path]) if alone or cells[path] is None else None
            fields["" if path == lone else path] = value
        record = Record(
            fields, None, f"{stream}/{key}" if stream and key else stream, key, document
        )
        blocked = type(row.time) is tuple or (lone and (stream or type(cells[lone]) is tuple))
        if blocked and "rate" in fields:  # Elsewhere it is as likely a flow rate.
            record.rate = rate_of(cells["rate"])
            del fields["rate"]
        if "first_index" in cells:
            record.first_index = index_of(cells["first_index"])
        if type(row.time) is tuple:
            _time_each(record, [senders.moment(sender, time, self._arrival) for time in row.time])
        elif row.time is not None:
            record.time = senders.moment(sender, row.time, self._arrival)
        return record


def _rows(document: Cells) -> list[Row]:
    check_fields(len(document))
    if row := records.metric(document):
        return [row]
    lone = layout_of(tuple(document)).value or "value"
    if type(value := document.get(lone)) is dict:
        document = value | {key: cell for key, cell in document.items() if key != lone}
    elif type(value) is list and not (
        (value and type(value[0]) is dict) or records.is_point(next(iter(value), None))
    ):
        document = {**document, lone: tuple(value)}
    rows = records.rows_of(document)
    # rtl_433 sends every radio in range to one topic.
    if "model" in document and ("id" in document or "channel" in document):
        rows[0].key = "/".join(str(document[key]) for key in _RADIO_IDENTITY if key in document)
        rows[0].cells = {n: x for n, x in rows[0].cells.items() if n not in _RADIO_IDENTITY}
    return rows


def _time_each(record: Record, times: list[Any]) -> None:
    """Keep the arrays that go with an array of times. A lone value beside them has no time."""
    kinds = set(map(type, times))
    if {int, float} <= kinds:
        raise InputError("the times mix dates with relative seconds")
    arrays = {name: value for name, value in record.fields.items() if type(value) is np.ndarray}
    if not arrays or any(len(values) != len(times) for values in arrays.values()):
        raise InputError(f"there are {len(times):,} times, but not as many values")
    record.fields, record.time = dict(arrays), np.array(times, "M8[ns]" if int in kinds else float)
