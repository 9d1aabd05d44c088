"""JSON in which each sensor has its own list of timed points, as monitoring systems export it."""

from collections.abc import Iterator
from typing import Any

from streamcp.formats.vocabulary.dates import is_time
from streamcp.formats.vocabulary.names import is_identifier_name, is_time_name

Record = dict[str, Any]


def is_timed(record: Any) -> bool:
    return isinstance(record, dict) and any(map(is_time_name, record))


def are_points(cells: Any) -> bool:
    """A list of records that have a time, or of pairs of a time and a value."""
    if not isinstance(cells, list) or not cells:
        return False
    return is_timed(cells[0]) or _time_position(cells[0]) is not None


def with_points(record: Any) -> Any:
    """A series that keeps its times and values in separate lists, with those joined as points."""
    if not isinstance(record, dict):
        return record
    lists = {key: cells for key, cells in record.items() if isinstance(cells, list) and cells}
    rows = lists.get("values", [None])
    if "columns" in lists and all(isinstance(row, list) for row in rows):
        names = list(map(str, lists["columns"]))
    elif times := next((cells for key, cells in lists.items() if _are_times(key, cells)), None):
        columns = {key: cells for key, cells in lists.items() if len(cells) == len(times)}
        names = ["time" if cells is times else key for key, cells in columns.items()]
        rows = list(zip(*columns.values(), strict=True))
    else:
        return record
    points = [dict(zip(names, row, strict=False)) for row in rows]
    return {key: cell for key, cell in record.items() if key not in lists} | {"points": points}


def _are_times(key: str, cells: list[Any]) -> bool:
    if isinstance(cells[0], str):
        return is_time(cells[0])
    return isinstance(cells[0], int | float) and is_time_name(key.removesuffix("s"))


def points_key(record: Any) -> str | None:
    """Where a record keeps its points, if it describes a series and is no sample itself."""
    if not isinstance(record, dict) or is_timed(record):
        return None
    return next((key for key, cells in record.items() if are_points(cells)), None)


def points_of(record: Any, key: str) -> list[Any]:
    """A series' points as rows of a long table, named by the text beside them."""
    if not isinstance(record, dict) or not isinstance(record.get(key), list):
        return [record]
    return named_points("/".join(dict.fromkeys(_labels(record))), record[key])


def named_points(name: str, points: list[Any]) -> list[Any]:
    label = {"series": name} if name else {}
    at = next((n for n in map(_time_position, points) if n is not None), None)
    rows = []
    for point in points:
        if at is not None and isinstance(point, list) and len(point) == 2:
            point = {"time": point[at], "value": point[1 - at]}
        rows.append(label | point if isinstance(point, dict) else point)
    return rows


def _labels(record: Record, nested: bool = False) -> Iterator[str]:
    for key, cell in record.items():
        if isinstance(cell, dict) and not nested:
            yield from _labels(cell, nested=True)
        elif isinstance(cell, int) and is_identifier_name(key):
            yield str(cell)
        elif isinstance(cell, str) and cell and not is_time(cell):
            yield cell


def _time_position(pair: Any) -> int | None:
    """Which of a pair is a date, or a number large enough to count from 1970."""
    if isinstance(pair, list) and len(pair) == 2:
        for position, cell in enumerate(pair):
            if (
                is_time(cell)
                if isinstance(cell, str)
                else isinstance(cell, int | float) and cell > 8e8
            ):
                return position
    return None
