"""Turn records, as JSON and line protocol give them, into frames."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import chain
from typing import Any

import polars as pl

from streamcp.formats.table import check_width, literal_name
from streamcp.formats.vocabulary.names import is_sensor_name

_MOST_CELLS = 4_000_000


def to_frames(records: Sequence[dict[str, Any]]) -> Iterator[pl.DataFrame]:
    """A column for each key. Nested keys are joined by dots."""
    names = dict.fromkeys(chain.from_iterable(records))
    check_width(len(names))
    step = _MOST_CELLS // max(len(names), 1)
    for first in range(0, len(records), step):
        columns = dict(_columns(records[first : first + step], "", 0))
        if columns:
            yield pl.DataFrame(columns)


def _columns(
    records: Sequence[dict[str, Any]], prefix: str, depth: int
) -> Iterator[tuple[str, pl.Series]]:
    names = dict.fromkeys(chain.from_iterable(records))
    check_width(len(names))
    for key in names:
        name = literal_name(prefix + to_text(key))
        cells = [record.get(key) for record in records]
        types = set(map(type, cells))
        if types & {dict, list}:
            if depth < 8:
                yield from _columns(list(map(_members, cells)), f"{name}.", depth + 1)
            cells = [None if isinstance(cell, dict | list) else cell for cell in cells]
            if not types - {dict, list, type(None)}:
                continue
        yield name, _column(cells)


def _members(cell: Any) -> dict[str, Any]:
    if isinstance(cell, list):
        return _by_name(cell) or {str(position): item for position, item in enumerate(cell)}
    return cell if isinstance(cell, dict) else {}


def _by_name(items: list[Any]) -> dict[str, Any]:
    """Readings that each carry their name needn't come in the same order every time."""
    if items and all(isinstance(item, dict) for item in items):
        for key in filter(_names_a_reading, items[0]):
            named = {
                str(item.get(key)): {k: x for k, x in item.items() if k != key} for item in items
            }
            if len(named) == len(items):
                return named
    return {}


@lru_cache(maxsize=1024)
def _names_a_reading(key: str) -> bool:
    return is_sensor_name(key) or key.lower() in ("name", "key", "type")


def _column(cells: list[Any]) -> pl.Series:
    """Typed where the cells are all numbers, and text otherwise."""
    types = set(map(type, cells)) - {type(None)}
    if types and types <= {int, float}:
        try:
            return pl.Series(cells, dtype=pl.Float64 if float in types else pl.Int64)
        except (TypeError, OverflowError):
            pass  # An integer past 64 bits.
    return pl.Series([None if cell is None else to_text(cell) for cell in cells], dtype=pl.String)


def to_text(cell: Any) -> str:
    """JSON can spell half of a surrogate pair, which UTF-8 can't."""
    text = str(cell)
    return text if text.isascii() else text.encode(errors="replace").decode()
