"""From the caller's columns to the four that the executors read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from pyspark.errors import AnalysisException
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from streamcp.errors import InputError, UsageError
from streamcp.formats.vocabulary.numbers import QUANTITY, SWITCHES

Field = str | Column

# The dates that datetime64[ns] can hold, 1678 to 2262, in microseconds.
_LAST_DATE = 2**63 // 1000


@dataclass(frozen=True, slots=True)
class Samples:
    """Rows ready for the detectors.

    Attributes:
        rows: `stream`, `time` (whole microseconds for dates, else seconds), `order` and `value`.
            A row without a key or a time has a null `stream`, and is only counted.
        time_type: The type of a change's times.
    """

    rows: DataFrame
    time_type: T.DataType


def select_samples(
    frame: DataFrame,
    key: Field | None,
    time: Field,
    value: Field | Sequence[str],
    order: Field | None,
    units: Mapping[str, str] | None = None,
) -> Samples:
    """`units` has the unit that follows the numbers in a column of text."""
    moment, time_type = _time(frame, time)
    name = None if key is None else find(frame, "key", key)[0].cast("string")
    place = _order(frame, order)
    if isinstance(value, str) and name is None:
        value = [value]
    if isinstance(value, str | Column):
        if name is None:
            raise UsageError("without a key, give value as a column's name: it names the stream")
        sample = _value(frame, value, units)
    else:
        frame = frame.select(
            moment.alias("time"),
            place.alias("order"),
            F.array(*_fields(frame, name, value, units)).alias("fields"),
        ).select("time", "order", F.inline("fields"))
        name, moment, place, sample = map(F.col, ("stream", "time", "order", "value"))
    rows = frame.select(
        F.when(moment.isNotNull(), name).alias("stream"),
        F.coalesce(moment, F.lit(0)).alias("time"),
        place.alias("order"),
        sample.alias("value"),
    )
    return Samples(rows, time_type)


def find(frame: DataFrame, role: str, field: Field) -> tuple[Column, T.DataType]:
    """A column and its type. A name with dots is a nested field, unless a column has that name."""
    if not isinstance(field, str | Column):
        raise UsageError(f"{role} must be a column or its name, not {field!r}")
    column = field
    if isinstance(column, str):
        column = quoted(column) if column in frame.columns else F.col(column)
    try:
        return column, frame.select(column).schema[0].dataType
    except AnalysisException as error:
        if isinstance(field, Column):
            raise
        raise InputError(
            f"there is no single column {field!r} for the {role}; "
            f"the columns are {', '.join(frame.columns)}"
        ) from error


def quoted(name: str) -> Column:
    return F.col("`" + name.replace("`", "``") + "`")


def _fields(
    frame: DataFrame, key: Column | None, names: Sequence[str], units: Mapping[str, str] | None
) -> list[Column]:
    if not names or len(set(names)) < len(names):
        raise UsageError(f"value must name one or more columns, each once, not {names!r}")
    return [
        F.struct(
            (F.lit(name) if key is None else F.concat(key, F.lit(f"/{name}"))).alias("stream"),
            _value(frame, name, units).alias("value"),
        )
        for name in names
    ]


def _time(frame: DataFrame, field: Field) -> tuple[Column, T.DataType]:
    column, kind = find(frame, "time", field)
    if isinstance(kind, T.NumericType):
        seconds = column.cast("double")
        return F.when(F.abs(seconds) < float("inf"), seconds), T.DoubleType()
    if isinstance(kind, T.TimestampType):
        micros = F.unix_micros(column)
    elif isinstance(kind, T.TimestampNTZType | T.DateType):
        # A cast to a timestamp would bring in the session's zone, and its summer time.
        kind = T.TimestampNTZType()
        since = column.cast(kind) - F.lit("1970-01-01").cast(kind)
        micros = (since.cast("decimal(19,6)") * 1_000_000).cast("long")
    else:
        raise InputError(
            f"the time must be a timestamp, a date or a number of seconds, not "
            f"{kind.simpleString()}; convert it first, as with to_timestamp"
        )
    return F.when(micros.between(-_LAST_DATE, _LAST_DATE), micros), kind


def _value(frame: DataFrame, field: Field, units: Mapping[str, str] | None) -> Column:
    column, kind = find(frame, "value", field)
    if not isinstance(kind, T.NumericType | T.BooleanType | T.StringType):
        raise InputError(f"the value must be a number, not {kind.simpleString()}")
    if not isinstance(kind, T.StringType):
        return column.try_cast("double")
    return from_text(column, units.get(field, "") if units and isinstance(field, str) else "")


def from_text(column: Column, unit: str) -> Column:
    """Numbers, switches, and numbers in this unit. Another unit would give a wrong number."""
    text, pattern = F.trim(column), QUANTITY.replace("?P<", "?<")
    switches = F.create_map(*(F.lit(part) for entry in SWITCHES.items() for part in entry))
    ways = [column, F.try_element_at(switches, F.lower(text))]
    if unit:
        before, digits, after = (F.regexp_extract(text, pattern, group) for group in (1, 2, 3))
        ways.append(F.when(F.trim(F.concat(before, after)) == unit, digits))
    return F.coalesce(*(way.try_cast("double") for way in ways))


def _order(frame: DataFrame, field: Field | None) -> Column:
    if field is None:
        # A streaming frame can't number its rows, but a shuffle keeps each partition's in order.
        return F.spark_partition_id() if frame.isStreaming else F.monotonically_increasing_id()
    column, kind = find(frame, "order", field)
    if not isinstance(kind, T.IntegralType):
        raise InputError(f"the order must be a whole number, not {kind.simpleString()}")
    return F.coalesce(column.cast("long"), F.lit(0))
