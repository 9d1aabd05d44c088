"""SenML (RFC 8428), and LwM2M's older form of it: measurements that share a name and a time."""

import math
from collections.abc import Hashable
from typing import Any

from streamcp.errors import InputError
from streamcp.formats.payloads.message import Message, Record, check_length, read_each
from streamcp.formats.payloads.records import Row
from streamcp.formats.payloads.senders import Senders
from streamcp.formats.payloads.values import name_of, sample
from streamcp.formats.vocabulary.numbers import number, plain
from streamcp.formats.vocabulary.times import from_number

_BASES = frozenset({"bn", "bt", "bu", "bv", "bs", "bver"})
_LABELS = frozenset({"v", "vb", "vs", "vd", "s", "sv", "ov", "vlo"}) | _BASES
_KNOWN = _LABELS - {"bver"} | {"n", "u", "t"}
# Drafts count up to the standard's 10, and RFC 9100 adds 16 for further units.
_VERSIONS = (*range(1, 11), 26)
# The standard counts a smaller time from now.
_FIRST_ABSOLUTE = 2**28


class Ago(float):
    """A time given as seconds from the message's arrival, so usually negative."""


def pack_in(document: Any) -> list[dict[str, Any]] | None:
    """The measurements, in the standard's form, if the document is SenML."""
    older = type(document) is dict
    items = document.get("e") if older else document
    if type(items) is not list or set(map(type, items)) != {dict}:
        return None
    bare = list(filter(_LABELS.isdisjoint, items))  # A resource may have no value to give.
    if bare and (len(bare) == len(items) or not all(map(_KNOWN.issuperset, bare))):
        return None
    if older:  # There the bases are outside, and bv is a boolean value.
        values = ({"vb" if key == "bv" else key: x for key, x in item.items()} for item in items)
        items = [{**document, "e": None}, *values]
    return items if any(type(item.get("n", item.get("bn"))) is str for item in items) else None


def rows_of(pack: list[dict[str, Any]], senders: Senders, topic: Hashable) -> list[Row]:
    """A row of `value` and `unit` for each measurement that has a number, in time order."""
    rows, name, time, unit, offsets = [], "", 0.0, None, {"v": 0.0, "vb": 0.0, "s": 0.0}
    for item in pack:
        if not _KNOWN.issuperset(item):
            _check_understood(item)
        if not _BASES.isdisjoint(item):
            name, unit = name_of(item.get("bn", name)), item.get("bu", unit)
            time = _seconds(item.get("bt", time))
            if "bv" in item or "bs" in item:
                offsets |= {x: sample(item[f"b{x}"]) for x in "vs" if f"b{x}" in item}
        if label := "v" if "v" in item else "vb" if "vb" in item else "s" if "s" in item else None:
            value, own = number(item[label]), item.get("u", unit)
            value = math.nan if value is None else value + offsets[label]
            cells = {"value": value, "unit": check_length(own) if type(own) is str else ""}
            key = check_length(name + name_of(item.get("n")))
            rows.append(Row(cells, time + _seconds(item["t"]) if "t" in item else time, key))
            senders.splits((topic, key), cells["unit"])
    if not rows:
        raise InputError("the SenML pack has no numeric value")
    for row in rows:  # One name can carry several quantities, which only their units tell apart.
        if (topic, row.key) in senders.splitting:
            row.key += f"/{row.cells['unit']}"
    return sorted(rows, key=lambda row: math.inf if math.isnan(row.time) else row.time)


def _seconds(time: Any) -> float:
    """NaN for all but a number, which may be in quotes."""
    found = number(time) if type(time) in (int, float) else plain(str(time))
    return math.nan if found is None else found


def _check_understood(item: dict[str, Any]) -> None:
    if item.get("bver", 10) not in _VERSIONS:
        raise InputError(f"SenML version {str(item['bver'])[:20]} is not understood")
    if needed := [key for key in item if key.endswith("_")]:
        raise InputError(f"the SenML field {needed[0][:40]!r} must be understood, and is not")


def records(pack: list[dict[str, Any]], message: Message) -> list[Record]:
    return read_each(rows_of(pack, message.senders, (message.topic, message.key)), _record, message)


def _record(row: Row, _: Message) -> list[Record]:
    if math.isnan(row.time):
        raise InputError(f"the SenML time of {row.key[:40]!r} is not a number of seconds")
    time = Ago(row.time) if abs(row.time) < _FIRST_ABSOLUTE else from_number(row.time)
    return [Record({row.key: row.cells["value"]}, time, labels=row.cells)]
