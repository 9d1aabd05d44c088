"""JSON: a sample, an array of them, or an object whose numeric fields are streams."""

import json
from functools import lru_cache
from typing import Any, NamedTuple

import orjson

from streamcp.errors import InputError
from streamcp.formats import influx
from streamcp.formats.payloads import senml
from streamcp.formats.payloads.message import (
    MAX_DEPTH,
    Fields,
    Record,
    check_fields,
    check_length,
    check_records,
)
from streamcp.formats.payloads.times import TIME_NAMES, evident_date, moment, moments, on_date
from streamcp.formats.payloads.values import index_of, name_of, number, rate_of, sample, samples

# An array this short holds channels, such as three phases. A longer one holds samples.
MAX_CHANNELS = 16
_PLAIN = frozenset({"stream", "time", "value"})
_VALUE_NAMES = ("value", "values")
_TELEGRAF = frozenset({"name", "tags", "fields", "timestamp"})
_RADIO_IDENTITY = ("model", "subtype", "channel", "id")


def parse(payload: bytes) -> Any:
    try:
        return orjson.loads(payload)
    except orjson.JSONDecodeError:
        pass
    try:
        # Slower, but it knows the NaN and Infinity that Python and some firmware write.
        return json.loads(payload)
    except RecursionError:
        raise _too_deep() from None
    except ValueError as error:
        raise InputError(f"broken JSON: {error}") from None


def count(document: Any) -> int:
    """About how many records a document holds, without reading them."""
    items = document.get("e") if type(document) is dict else document
    return len(items) if type(items) is list and items and type(items[0]) is dict else 1


def records(document: Any) -> list[Record]:
    if type(document) is dict:
        value, time = document.get("value"), document.get("time")
        # The commonest message, read as `_record` would read it but in half the time.
        if type(value) is float and type(time) is not list and document.keys() <= _PLAIN:
            return [
                Record({"": value}, moment(time), name_of(document.get("stream")), "", document)
            ]
        if "store_id" in document and "log10_p" in document:
            return []  # One of our own changes, come back through a wildcard.
        if "e" in document and senml.is_pack(document["e"]):
            return senml.records([{**document, "e": None}, *document["e"]])
        return [_record(document)]
    if type(document) is not list:
        return [Record({"": sample(document)})]
    check_records(count(document))
    if senml.is_pack(document):
        return senml.records(document)
    if document and all(type(item) is dict for item in document):
        return [_record(item) for item in document]
    return [Record({"": samples(document)})] if document else []


class _Layout(NamedTuple):
    """The part that each of an object's keys plays."""

    time: str | None
    date: str | None
    value: str | None
    identity: tuple[str, ...]
    others: tuple[str, ...]


def _layout(keys: tuple[str, ...]) -> _Layout:
    lowered = {key.lower(): key for key in reversed(keys)}
    times = [lowered[name] for name in TIME_NAMES if name in lowered]
    value = next((lowered[name] for name in _VALUE_NAMES if name in lowered), None)
    # rtl_433 sends every radio in range to one topic.
    radio = "model" in keys and ("id" in keys or "channel" in keys)
    identity = tuple(key for key in _RADIO_IDENTITY if radio and key in keys)
    taken = {"stream", value, *times, *identity}
    others = tuple(key for key in keys if key not in taken)
    return _Layout(times[0] if times else None, lowered.get("date"), value, identity, others)


_known_layout = lru_cache(maxsize=1024)(_layout)


def _record(document: dict[str, Any]) -> Record:
    check_fields(len(document))
    if "tags" in document and document.keys() == _TELEGRAF and (metric := _metric(document)):
        return metric
    keys = tuple(document)
    small = len("".join(keys)) < 2000
    time_key, date_key, value_key, identity, others = (
        _known_layout(keys) if small else _layout(keys)
    )
    if time_key is None and "t" in document and evident_date(document["t"]) is not None:
        time_key, others = "t", tuple(key for key in others if key != "t")
    time = None if time_key is None else document[time_key]
    if date_key:
        time = on_date(time, document[date_key])
    value = None if value_key is None else document[value_key]
    fields: Fields = {}
    record = Record(
        fields,
        moments(time) if type(time) is list else moment(time),
        name_of(document.get("stream")),
        "/".join(str(document[key]) for key in identity) if identity else "",
        document,
    )
    if type(value) is float:
        fields[""] = value
    elif type(value) is list and not (value and type(value[0]) is dict):
        fields[""] = samples(value)
    elif type(value) is list:
        _flatten(fields, {value_key: value}, "", 1, timed=False)
    elif type(value) is dict:
        _flatten(fields, value, "", 2, type(time) is list)
    elif value_key is not None:
        # A word here must not cost the other fields their samples.
        fields[""] = number(value) if others and type(value) is str else sample(value)
    if not others:
        return record
    rest = {key: document[key] for key in others}
    # Beside other fields, a `rate` is as likely a flow rate as a sampling rate.
    if type(value) is list or type(time) is list or ("" in fields and record.stream):
        record.rate = rate_of(rest.pop("rate", None))
    record.first_index = index_of(rest.pop("first_index", None))
    _flatten(fields, rest, "", 1, type(time) is list)
    return record


def _metric(document: dict[str, Any]) -> Record | None:
    """Telegraf's JSON, named as its line protocol is, since only the tags tell senders apart."""
    name, tags, given = document["name"], document["tags"], document["fields"]
    if type(name) is not str or type(tags) is not dict or type(given) is not dict:
        return None
    check_fields(len(tags) + len(given))
    series = influx.Point(name, tags, {}, None).series
    fields: Fields = {"" if key == "value" else key: number(item) for key, item in given.items()}
    labels = {"measurement": name, "name": name, **tags}
    return Record(fields, moment(document["timestamp"]), key=check_length(series), labels=labels)


def _flatten(fields: Fields, node: dict[Any, Any], prefix: str, depth: int, timed: bool) -> None:
    if depth > MAX_DEPTH:
        raise _too_deep()
    check_fields(len(fields) + len(node))
    check_length(prefix)
    for key, value in node.items():
        name = f"{prefix}{key}"
        if type(value) is float:
            fields[name] = value
        elif type(value) is dict and value:
            _flatten(fields, value, f"{name}.", depth + 1, timed)
        elif type(value) is not list:
            fields[name] = number(value)
        elif (timed or len(value) > MAX_CHANNELS) and _is_series(value):
            fields[name] = samples(value)
        elif value and not timed:
            check_fields(len(value))
            _flatten(fields, dict(enumerate(value)), f"{name}.", depth + 1, timed)
        else:
            fields[name] = None  # So that it counts towards the limit.


def _is_series(values: list[Any]) -> bool:
    return all(value is None or number(value) is not None for value in values)


def _too_deep() -> InputError:
    return InputError(f"the JSON is nested more than {MAX_DEPTH} deep")
