"""SenML (RFC 8428): an array of measurements that share a base name, time and value."""

from typing import Any

from streamcp.errors import InputError
from streamcp.formats.payloads.message import Record, check_length, check_records
from streamcp.formats.payloads.times import from_number
from streamcp.formats.payloads.values import name_of, sample

_VALUES = frozenset({"v", "vb", "vs", "vd", "s"})
_BASES = frozenset({"bn", "bt", "bu", "bv", "bs", "bver"})
# The standard counts a smaller time from now.
_FIRST_ABSOLUTE = 2**28


class Ago(float):
    """A time given as seconds from the message's arrival, so usually negative."""


def is_pack(items: Any) -> bool:
    if type(items) is not list or not all(type(item) is dict for item in items):
        return False
    named = any("n" in item or "bn" in item for item in items)
    return named and all(not (_VALUES | _BASES).isdisjoint(item) for item in items)


def records(pack: list[dict[str, Any]]) -> list[Record]:
    check_records(len(pack))
    base: dict[str, Any] = {}
    found = []
    for item in pack:
        base |= {key: item[key] for key in _BASES & item.keys()}
        if "v" in item:
            value = sample(item["v"]) + sample(base.get("bv", 0))
        elif "vb" in item:
            value = sample(item["vb"])
        elif "s" in item:
            value = sample(item["s"]) + sample(base.get("bs", 0))
        else:
            continue
        name = check_length(name_of(base.get("bn")) + name_of(item.get("n")))
        seconds = sample(base.get("bt", 0)) + sample(item.get("t", 0))
        unit = item.get("u", base.get("bu"))
        found.append((seconds, name, check_length(unit) if type(unit) is str else "", value))
    if not found:
        raise InputError("the SenML pack has no numeric value")
    # One name can carry several quantities, which only their units tell apart.
    units: dict[str, set[str]] = {}
    for _, name, unit, _ in found:
        units.setdefault(name, set()).add(unit)
    return [
        Record(
            {f"{name}/{unit}" if len(units[name]) > 1 else name: value},
            Ago(seconds) if abs(seconds) < _FIRST_ABSOLUTE else from_number(seconds),
            labels={"unit": unit},
        )
        for seconds, name, unit, value in sorted(found, key=lambda entry: entry[0])
    ]
