"""What a record's fields are: signals, times, or the names of sensors."""

import re
from collections.abc import Callable
from enum import IntEnum, auto
from typing import Any, NamedTuple, TypeVar

from streamcp.formats.vocabulary import names
from streamcp.formats.vocabulary.numbers import MISSING, SWITCHES, plain
from streamcp.formats.vocabulary.times import CLOCK, is_date

Cells = dict[str, Any]
LONE = frozenset({"value", "values", "Value", "Values", "VALUE", "VALUES"})
NO_FIELD = "\0no field"
_MOST_REMEMBERED = 4_000_000
_Found = TypeVar("_Found")

# A time under such a key is that of something else.
_OTHER_EVENT = r"\b(?:last|next|prev\w*|start\w*|boot|config|firmware|update|alarm|error)\b"
_READINGS = MISSING.union(SWITCHES)
_MEASURED = re.compile(r"-?\d+[.,]\d+ ?\D{1,6}$|-?\d+ ?[°%]")
_NAME = re.compile(r"(?i)(?:name|key|id|parameter|variable|metric|field|tag)$")
_CODE = re.compile(r"(?i)(?:id|alias|channel|address|serial|no|number|eui)$")


class Role(IntEnum):
    SIGNAL = auto()
    TIME = auto()
    BOOKKEEPING = auto()
    SENSOR = auto()
    PERHAPS_SENSOR = auto()
    IDENTIFIER = auto()


_ROLES = re.compile(
    rf"(?P<BOOKKEEPING>{names.BOOKKEEPING})"
    rf"|(?P<SENSOR>(?!channel$){names.SENSOR}|(?:.* )?(?:device|sensor|writer|node) id|dev eui)"
    rf"|(?P<PERHAPS_SENSOR>{'|'.join(names.PERHAPS_SENSOR)})"
    rf"|(?P<IDENTIFIER>{names.IDENTIFIER}|label|value (?:type|name))"
    rf"|(?P<TIME>.*\b(?:{names.TIME})\b.*|.* at)"
)


def remembered(work: Callable[[Any], _Found]) -> Callable[[Any], _Found]:
    """A cache that is bounded in bytes, since a sender chooses how long its keys are."""

    class Cache(dict[Any, Any]):
        size = 0

        def __missing__(self, key: Any) -> Any:
            if self.size > _MOST_REMEMBERED:
                self.clear()
                self.size = 0
            found = self[key] = work(key)
            self.size += len(repr((key, found))) + 100
            return found

    return Cache().__getitem__


@remembered
def meaning_of(path: str) -> tuple[Role, int]:
    """A field's role by its path alone, and its rank among those of that role: 0 is the best."""
    holder, _, leaf = path[-200:].removesuffix(".$date").rpartition(".")
    holder, rank, leaf = holder and names.words(holder), names.time_rank(leaf), names.words(leaf)
    stale = holder and (leaf.endswith((" at", "date", "seen")) or re.search(_OTHER_EVENT, holder))
    if rank is not None:
        return Role.TIME, -1 if stale else rank
    role = Role[found.lastgroup or ""] if (found := _ROLES.fullmatch(leaf)) else Role.SIGNAL
    if holder in ("tags", "labels", "metric") and role is not Role.BOOKKEEPING:
        return Role.SENSOR, 0
    if role is not Role.PERHAPS_SENSOR:
        return role, -1
    if holder:  # "device.name" names the sensor, and "wifi.channel" doesn't.
        own = names.is_sensor_name(holder)
        return Role.SENSOR if own else Role.IDENTIFIER if leaf == "id" else Role.SIGNAL, 0
    return role, names.PERHAPS_SENSOR.index(leaf)


class Layout(NamedTuple):
    """The parts that a record's fields play.

    Attributes:
        value: The field of a lone value, if there is one.
        signals: Those that are signals whatever they hold.
        doubtful: Those that are, unless they hold a date or name something.
        naming: Those that may name the sensor, best first, and whether any whole number does.
        listing: The same for an item of a list, which more may name.
        times: Those that can time readings, best first: the path of the object that each is in,
            its own path, and whether it is the time whatever it holds.
        clock: The field of the time where the names alone settle it, which may be `NO_FIELD`.
        timeless: No field's name speaks of time.
    """

    value: str | None
    signals: tuple[str, ...]
    doubtful: tuple[str, ...]
    naming: dict[str, bool]
    listing: dict[str, bool]
    times: tuple[tuple[str, str, bool], ...]
    clock: str | None
    timeless: bool


@remembered
def layout_of(paths: tuple[str, ...]) -> Layout:
    having: dict[Role, list[str]] = {role: [] for role in Role}
    for path in paths:
        if path != "stream" and path != "first_index":
            having[meaning_of(path)[0]].append(path)
    times = tuple(
        (path[: path.rfind(".") + 1], path, rank < names.SURELY_TIME and "." not in path)
        for rank, path in sorted((meaning_of(path)[1], path) for path in having[Role.TIME])
        if rank >= 0
    )
    names_of = (*having[Role.SENSOR], *sorted(having[Role.PERHAPS_SENSOR], key=meaning_of))
    unsure = set(having[Role.TIME]).difference(path for _, path, sure in times if sure)
    value = next((path for path in paths if path in LONE), None)
    signals = tuple(having[Role.SIGNAL])
    valued = value is not None or "v" in paths or "val" in paths
    naming = {x: valued for x in names_of if valued or x.lower() not in ("type", "key", "signal")}
    numbered = ("sensor", "device", "node") if signals else ()
    listing = {x: valued or x.lower() in numbered for x in (*names_of, *having[Role.IDENTIFIER])}
    doubtful = (*listing, *sorted(unsure))
    clock = NO_FIELD if not times else times[0][1] if len(times) == 1 and times[0][2] else None
    return Layout(value, signals, doubtful, naming, listing, times, clock, not having[Role.TIME])


def is_signal(path: str, cell: Any, layout: Layout) -> bool:
    """For a field whose name leaves it open: `{"probe": 21}` and `{"run_time": 5}` are signals."""
    return not (_names_something(path, cell, False) if path in layout.listing else is_date(cell))


def _names_something(path: str, cell: Any, valued: bool) -> bool:
    if type(cell) is str and (cell[:1].isalpha() or plain(cell) is None):
        if cell.lower() in _READINGS:  # Beside a value, a name of "NO" is a gas.
            return valued and cell.lower() in SWITCHES and _NAME.search(path) is not None
        return cell[0] > "9" or not _MEASURED.match(cell)
    if type(cell) is float:  # Some programs write every number with a point.
        return cell.is_integer() and path.endswith(("id", "Id", "ID"))
    whole = type(cell) is int or (type(cell) is str and cell.isdigit())
    return whole and (valued or _CODE.search(path) is not None)


def identity_of(cells: Cells, listed: bool = False) -> Cells:
    """The cells that may name the sensor, best first. More may for an item that is `listed`."""
    layout, found = layout_of(tuple(cells)), {}
    for path, valued in (layout.listing if listed else layout.naming).items():
        if _names_something(path, cells[path], valued):
            found[path] = cells[path]
    return found


def times_of(cells: Cells) -> Cells:
    """The best time of each object as it was written, by the object's path, the nearest first.

    A date is better than anything else, and a time of day is joined to the date beside it.
    """
    layout = layout_of(tuple(cells))
    if layout.clock is not None:
        return {"": cells[layout.clock]} if layout.times else {}
    dated: Cells = {}
    other = None
    for holder, path, sure in layout.times:
        if holder in dated or (cell := cells[path]) is None:
            continue
        if other is not None and path.lower() == "date":
            other = f"{cell} {other}" if CLOCK.fullmatch(str(other)) else other
        elif is_date(cell):
            dated[holder] = cell
        elif sure and other is None:
            other = cell
    if other is not None and (not dated or is_date(other)):
        dated.setdefault("", other)
    return dict(sorted(dated.items(), key=lambda entry: entry[0].count(".")))
