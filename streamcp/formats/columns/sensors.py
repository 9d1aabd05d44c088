"""Find the columns of a long table that say which sensor each row is from."""

import re
from collections.abc import Mapping

import numpy as np
import polars as pl

from streamcp.block import Floats
from streamcp.formats.columns.clocks import Clock, as_seconds
from streamcp.formats.vocabulary import names
from streamcp.formats.vocabulary.numbers import SWITCHES


def find_labels(
    sample: pl.DataFrame,
    texts: list[str],
    numbers: Mapping[str, Floats],
    clock: Clock | None,
    whole: bool,
) -> tuple[str, ...]:
    """Labels go by their names, by telling apart rows of one time, or by sorting out the values.

    `whole` says that the sample's constant columns are constant throughout the table.
    """
    codes = [
        name
        for name, values in numbers.items()
        if len(numbers) > 1 and _may_label(name) and not (np.nan_to_num(values) % 1).any()
        if not sample[name].cast(pl.String).str.to_lowercase().is_in([*SWITCHES]).any()
    ]
    texts = [name for name in texts if not names.calendar_parts([name])]
    tags = [name for name in tags_in(sample) if sample[name].n_unique() > 1]
    columns = [name for name in sample.columns if name in texts or name in codes or name in tags]
    signals = {name: values for name, values in numbers.items() if name not in codes}
    if texts and any(map(names.is_value_name, signals)):  # A number that only stands for a text.
        kinds = _distinct(sample, texts)
        fixed = {n for n in signals if _distinct(sample, [*texts, n]) == kinds < sample.height / 2}
        signals = {n: x for n, x in signals.items() if n not in fixed or names.is_value_name(n)}
    repeated = [name for name in columns if 2 * sample[name].n_unique() <= sample.height]
    values_only = len(signals) == 1 and names.is_value_name(next(iter(signals)))

    timed = clock.columns if clock else ()
    seconds = as_seconds(clock.read(sample)) if clock and not clock.carries else None

    labels: list[str] = []
    for name in columns:
        sure = names.is_sensor_name(name) and (name in texts or names.is_identifier_name(name))
        likely = name in repeated and _may_label(name) and name in texts and values_only
        likely = likely and names.words(name) not in ("label", "type")
        shown = name in repeated and (
            _interleaves(sample[name], signals) or _restarts(sample, labels, name, seconds)
        )
        if sure or likely or shown or name in tags:
            if sample[name].n_unique() == 1:
                if not whole or (sure and values_only and not labels):
                    labels.append(name)
            elif not labels or _distinct(sample, [*labels, name]) > _distinct(sample, labels):
                labels.append(name)
    if clock and not _tells_apart(sample, [*timed, *labels]):
        more = [name for name in repeated if name not in labels]
        if _tells_apart(sample, [*timed, *labels, *more]):
            for name in sorted(more, key=_may_label):
                rest = [other for other in more if other != name]
                more = rest if _tells_apart(sample, [*timed, *labels, *rest]) else more
            labels += more
        else:
            labels += _numbered(sample, signals, [*timed, *labels])
    if seconds is not None and all(sample[name].n_unique() == 1 for name in labels):
        labels += _polled(sample, texts, numbers, seconds)
    varied = [name for name in labels if sample[name].n_unique() > 1]
    return tuple(sorted(set(varied if whole and varied else labels), key=sample.columns.index))


def tags_in(sample: pl.DataFrame) -> list[str]:
    """Beside "fields", as in Telegraf's JSON, the name and the tags are what a series is."""
    found = [x.name for x in sample if x.dtype == pl.String and re.match(r"name$|tags\.", x.name)]
    return found if any(name.startswith("fields.") for name in sample.columns) else []


def plain_names(names: pl.Series) -> pl.Series:
    """Without padding and colour codes, which would make two sensors of one."""
    written = names.unique()
    plain = written.str.replace_all(r"\x1b\[[\d;]*m", "").str.replace_all(r"\s+", " ")
    plain = plain.str.strip_chars(' "').str.normalize("NFC")
    return names if plain.equals(written) else names.replace(written, plain)


def _numbered(sample: pl.DataFrame, signals: Mapping[str, Floats], key: list[str]) -> list[str]:
    """A column of sensors' numbers under any name. It must also sort out the values."""
    for name, values in signals.items():
        if _are_whole(values) and 2 * sample[name].n_unique() <= sample.height:
            others = {other: x for other, x in signals.items() if other != name}
            if _tells_apart(sample, [*key, name]) and _interleaves(sample[name], others):
                return [name]
    return []


def _polled(
    sample: pl.DataFrame, texts: list[str], numbers: Mapping[str, Floats], seconds: Floats
) -> list[str]:
    """The column of a logger that asks its sensors in turn, and then waits for the next round."""
    for name in [*texts, *(name for name, x in numbers.items() if _are_whole(x))]:
        if takes_turns(sample[name]):
            waits = pl.DataFrame({"turn": sample[name][1:], "wait": np.abs(np.diff(seconds))})
            usual = waits.drop_nans("wait").group_by("turn").median()["wait"].to_numpy()
            # Numbers may count the samples within a second instead.
            others = (values for other, values in numbers.items() if other != name)
            own = name in texts or any(_follows_own_turn(x, len(usual)) for x in others)
            if own and len(usual) and usual.max() > 0.75 * usual.sum():
                return [name]
    return []


def takes_turns(label: pl.Series) -> bool:
    """Whether a column goes round its few values, one a row."""
    turns = label.n_unique()
    if not 1 < turns <= len(label) / 4:
        return False
    stays, returns = ((label == label.shift(lag)).sum() / (len(label) - lag) for lag in (1, turns))
    return bool(stays < 0.1 and returns >= 0.9)


def _follows_own_turn(values: Floats, turns: int) -> bool:
    """Whether a value is nearer the one a round earlier than the one just before it."""
    own, other = (np.nansum(np.abs(values[lag:] - values[:-lag])) for lag in (max(turns, 1), 1))
    return bool(own < 0.7 * other)


def _are_whole(values: Floats) -> bool:
    return bool((values == values.round()).all())


def _may_label(name: str) -> bool:
    return names.is_sensor_name(name) or names.may_be_sensor_name(name)


def _distinct(sample: pl.DataFrame, columns: list[str]) -> int:
    return sample.select(columns).n_unique()


def _tells_apart(sample: pl.DataFrame, columns: list[str]) -> bool:
    return _distinct(sample, columns) >= 0.9 * sample.height


def _restarts(sample: pl.DataFrame, labels: list[str], name: str, seconds: Floats | None) -> bool:
    """Whether, for the sensors known so far, time turns back just where this column changes."""
    if seconds is None:
        return False
    rows = sample.select(label=name, known=pl.struct(pl.lit(0), *labels), time=seconds)
    steps = rows.select(pl.col("time").diff().over("known"))["time"].to_numpy()
    back = steps < 0 if (steps > 0).sum() >= (steps < 0).sum() else steps > 0
    switches = rows.select(pl.col("label").ne_missing(pl.col("label").shift().over("known")))
    switched = switches["label"].to_numpy() & np.isfinite(steps)
    return bool((back & switched).sum() > 0.7 * (back | switched).sum())


def _interleaves(label: pl.Series, signals: Mapping[str, Floats]) -> bool:
    """Whether rows keep switching label, and either its name or the values say that it matters."""
    switches = (label != label.shift(1)).sum()
    if switches < 0.4 * len(label):
        return False
    worded = not label.cast(pl.Float64, strict=False).count()
    if names.is_identifier_name(label.name) or (worded and _may_label(label.name)):
        return True
    for values in list(signals.values())[:8]:
        frame = pl.DataFrame({"label": label, "x": values})
        frame = frame.filter(pl.col("x").is_finite(), pl.len().over("label") >= 3)
        # By rank too, or one wild value would be all the spread.
        both = pl.col("x", "rank")
        within = (both - both.mean().over("label")).var() / both.var()
        shares = frame.with_columns(rank=pl.col("x").rank()).select(within)
        # A number that never varies within a label is only its code, as 0 is Monday's.
        if frame.height >= 12 and 1e-20 < shares["x"][0] < 0.05 and shares["rank"][0] < 0.3:
            return True
    return False
