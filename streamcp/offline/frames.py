"""A segmentation as data frames, whose columns and types don't depend on what was found."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal, get_args

from streamcp.change import Regime
from streamcp.errors import UsageError
from streamcp.samples import TimeKind
from streamcp.settings import KINDS

if TYPE_CHECKING:
    import polars

Table = Literal["changes", "segments", "candidates"]


def frame(result: object, table: Table, time_kind: TimeKind | None) -> "polars.DataFrame":
    import polars as pl

    if table not in get_args(Table):
        raise UsageError(f"table must be one of {', '.join(get_args(Table))}, not {table!r}")
    records = getattr(result, table)
    time_types = {
        "zoned": pl.Datetime("us", "UTC"),
        "naive": pl.Datetime("us"),
        "whole": pl.Int64(),
    }
    time = time_types.get(time_kind or "", pl.Float64())

    def columns(kind: pl.DataType, *names: str) -> list[pl.Series]:
        return [pl.Series(name, [getattr(r, name) for r in records], kind) for name in names]

    if table == "candidates":
        return pl.DataFrame(
            columns(pl.Int64(), "index")
            + columns(pl.Float64(), "statistic", "p_value", "adjusted_p_value")
            + columns(pl.Boolean(), "accepted")
        )
    if table == "segments":
        return pl.DataFrame(
            columns(pl.Int64(), "start", "stop")
            + columns(time, "start_time", "end_time")
            + _regime_columns("", [segment.model for segment in records])
        )
    return pl.DataFrame(
        [
            *columns(pl.Int64(), "index"),
            pl.Series("low", [change.interval[0] for change in records], pl.Int64),
            pl.Series("high", [change.interval[1] for change in records], pl.Int64),
            *columns(time, "time"),
            pl.Series("kinds", [" ".join(change.kinds) for change in records], pl.String),
            *(pl.Series(f"effect_{k}", [c.effect[k] for c in records], pl.Float64) for k in KINDS),
            *columns(pl.Float64(), "log10_p"),
            *columns(pl.String(), "summary"),
            *_regime_columns("before_", [change.before for change in records]),
            *_regime_columns("after_", [change.after for change in records]),
        ]
    )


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
