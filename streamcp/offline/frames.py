"""Results as data frames, whose columns and types don't depend on what was found."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, get_args

from streamcp.change import Change, Regime
from streamcp.errors import UsageError
from streamcp.incident import Incident
from streamcp.samples import TimeKind
from streamcp.settings import EFFECTS

if TYPE_CHECKING:
    import pandas
    import polars

Table = Literal["changes", "segments", "candidates"]


def frame(result: object, table: Table, time_kind: TimeKind | None) -> "polars.DataFrame":
    """One of a segmentation's tables."""
    import polars as pl

    if table not in get_args(Table):
        raise UsageError(f"table must be one of {', '.join(get_args(Table))}, not {table!r}")
    records = getattr(result, table)
    columns = partial(_columns, records)
    if table == "candidates":
        return pl.DataFrame(
            columns(pl.Int64(), "index")
            + columns(pl.Float64(), "statistic", "p_value", "adjusted_p_value")
            + columns(pl.Boolean(), "accepted")
        )
    if table == "segments":
        return pl.DataFrame(
            columns(pl.Int64(), "start", "stop")
            + columns(_time_type(time_kind), "start_time", "end_time")
            + _regime_columns("", [segment.model for segment in records])
            + [
                pl.Series(
                    "slope", [part.model and part.model.slope for part in records], pl.Float64
                )
            ]
        )
    return changes_frame(records, time_kind)


def changes_frame(changes: Sequence[Change], time_kind: TimeKind | None) -> "polars.DataFrame":
    import polars as pl

    columns = partial(_columns, changes)
    return pl.DataFrame(
        [
            *columns(pl.Int64(), "index"),
            pl.Series("low", [change.interval[0] for change in changes], pl.Int64),
            pl.Series("high", [change.interval[1] for change in changes], pl.Int64),
            *columns(_time_type(time_kind), "time"),
            pl.Series("kinds", [" ".join(change.kinds) for change in changes], pl.String),
            *(
                pl.Series(f"effect_{k}", [c.effect[k] for c in changes], pl.Float64)
                for k in EFFECTS
            ),
            *columns(pl.Float64(), "log10_p"),
            *columns(pl.String(), "summary"),
            *_regime_columns("before_", [change.before for change in changes]),
            *_regime_columns("after_", [change.after for change in changes]),
            pl.Series("before_slope", [change.before.slope for change in changes], pl.Float64),
            pl.Series("after_slope", [change.after.slope for change in changes], pl.Float64),
            pl.Series("effect_trend", [c.effect.get("trend") for c in changes], pl.Float64),
            *columns(pl.String(), "severity"),
            *columns(pl.Float64(), "value"),
            *columns(pl.Int64(), "regime"),
            *columns(pl.Boolean(), "returned"),
        ]
    )


def streamed_frame(
    changes: Sequence[Change], stream: str, time_kind: TimeKind | None
) -> "polars.DataFrame":
    """Changes with their streams and when they were confirmed. `stream` is for those without."""
    import polars as pl

    streams = pl.Series("stream", [getattr(c, "stream", stream) for c in changes], pl.String)
    return (
        changes_frame(changes, time_kind)
        .insert_column(0, streams)
        .with_columns(
            *_columns(changes, pl.Int64(), "detected_index"),
            *_columns(changes, _time_type(time_kind), "detected_time"),
        )
    )


def incidents_frame(records: Sequence[Incident], time_kind: TimeKind | None) -> "polars.DataFrame":
    import polars as pl

    columns = partial(_columns, records)
    return pl.DataFrame(
        [
            pl.Series("group", [getattr(record, "group", "") for record in records], pl.String),
            *columns(pl.Int64(), "number"),
            *columns(pl.String(), "state"),
            *columns(pl.Int64(), "index", "detected_index"),
            *columns(_time_type(time_kind), "time", "detected_time"),
            pl.Series("streams", [list(record.streams) for record in records], pl.List(pl.String)),
            pl.Series("changes", [len(record.changes) for record in records], pl.Int64),
            *columns(pl.String(), "severity"),
            *columns(pl.Float64(), "log10_p"),
            *columns(pl.String(), "summary"),
            *columns(pl.Int64(), "end_index"),
            *columns(_time_type(time_kind), "end_time"),
        ]
    )


def as_pandas(table: "polars.DataFrame") -> "pandas.DataFrame":
    """polars' own conversion needs pyarrow."""
    try:
        import pandas as pd
    except ModuleNotFoundError:
        raise ModuleNotFoundError(
            "to_pandas() needs pandas: run pip install pandas, or use to_polars()", name="pandas"
        ) from None
    import polars as pl

    converted = {}
    for column in table:
        series = pd.Series(column.to_numpy(), dtype=str if column.dtype == pl.String else None)
        if column.name == "end_index":  # NaN while it lasts, so a float even where none is open
            series = series.astype(float)
        zone = getattr(column.dtype, "time_zone", None)
        converted[column.name] = series.dt.tz_localize(zone) if zone else series
    return pd.DataFrame(converted)


def _time_type(kind: TimeKind | None) -> "polars.DataType":
    import polars as pl

    types = {"zoned": pl.Datetime("us", "UTC"), "naive": pl.Datetime("us"), "whole": pl.Int64()}
    return types.get(kind or "", pl.Float64())


def _columns(records: Sequence[Any], kind: "polars.DataType", *names: str) -> list["polars.Series"]:
    import polars as pl

    return [pl.Series(name, [getattr(record, name) for record in records], kind) for name in names]


def _regime_columns(prefix: str, regimes: Sequence[Regime | None]) -> list["polars.Series"]:
    import polars as pl

    return [
        pl.Series(
            prefix + name,
            [regime and regime.to_dict()[name] for regime in regimes],
            pl.List(pl.Float64) if name == "ar" else pl.Float64,
        )
        for name in ("mean", "std", "ar", "peak_frequency", "peak_hz")
    ]
