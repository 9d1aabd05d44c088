"""Give each of a table's columns a meaning: time, label, signal, or none."""

import re
from itertools import chain

import numpy as np
import polars as pl

from streamcp.block import Floats
from streamcp.formats.columns.numbers import NumberReader, decimal_mark, tidy
from streamcp.formats.columns.parts import stray_parts
from streamcp.formats.columns.selection import Selection, resolve
from streamcp.formats.columns.sensors import find_labels, plain_names, tags_in, takes_turns
from streamcp.formats.columns.timing import Timing
from streamcp.formats.table import SERIES, Frames, Table, check_width, listed
from streamcp.formats.vocabulary import names
from streamcp.formats.vocabulary.dates import is_time
from streamcp.formats.vocabulary.fields import Role, meaning_of
from streamcp.formats.vocabulary.numbers import LISTED

_RUNS, _RUN_LENGTH = 8, 250
_MANY = 24
_CODED = re.compile(r".+ (?:(?<!yes )no|nr|number|code)|station|site|device")
_SENTINELS = (-200, -999, -999.9, -999.99, -9999, -9999.9, -99999, -32768, 9999, 99999, 9.9e37)


class Columns:
    """The meanings, judged from the first frame. A column that is empty so far waits.

    Attributes:
        clock: Gives the rows' times, if they have any.
        axis: The first column, if it is there for row numbers or times.
        labels: The columns that name the sensor.
        signals: The reader of each column of samples.
        ignored: Why each other column is no signal.
    """

    def __init__(self, table: Table, frame: pl.DataFrame, later: Frames) -> None:
        """`later` reads the table again, from its second frame."""
        self.table, options = table, table.options
        self.selection = Selection(options, frame.columns)
        self.axis: str | None = None
        self.labels: tuple[str, ...] = ()
        self.ignored: dict[str, str] = {}
        if table.only_signals:
            self.clock = None
            self.signals = {name: NumberReader(name, table) for name in frame.columns}
            return

        if asides := table.asides.intersection(frame.columns):  # They must rename no other stream.
            points = frame.filter(pl.all_horizontal(pl.col(*asides).is_null()))
            frame = points if points.height else frame
        sample = _sample(frame)
        texts = [column.head(200) for column in sample if column.dtype == pl.String][:50]
        shown = decimal_mark(pl.concat(texts).str.strip_chars(' "')) if texts else None
        if mark := options.decimal or shown:
            table.decimal = table.facts["decimal mark"] = mark
        asked_time, asked_labels = (
            asked and tuple(resolve(name, frame.columns) for name in asked)
            for asked in (options.time_column, options.stream_column)
        )
        numbers = self._numbers(sample.drop(asked_labels or ()))
        timing = Timing(table, sample, numbers)
        self.clock = timing.find(asked_time, chain([frame], later))
        if self.clock:
            table.facts["times"] = f"{' + '.join(self.times)} ({self.clock.meaning})"
        spare = [name for name in chain(*timing.sources) if name not in self.times]
        self._ignore(spare, "a time")
        dated = stray_parts({n: x for n, x in numbers.items() if n not in self.times})
        self._ignore(dated, "part of a date")
        self._ignore([name for name in tags_in(sample) if name in numbers], "an identifier")
        numbers = {n: x for n, x in numbers.items() if n not in (*self.times, *self.ignored)}

        labels = asked_labels if asked_labels is not None else (SERIES,) if table.tagged else None
        self.labels = self._find_labels(frame, sample, numbers) if labels is None else labels
        numbers = {n: x for n, x in numbers.items() if n not in self.labels}
        self._ignore_counters(sample, numbers)
        self.signals = {n: NumberReader(n, table) for n in numbers if n not in self.ignored}
        first = frame.columns[0]
        blank = names.is_time_name(first) and not _is_text(sample[first]) and first not in numbers
        if blank or self.ignored.get(first) == "a counter":
            self.axis = first
        self._warn_of_sentinels(numbers)
        if asked_labels is None and not self.labels:
            self._warn_of_turns(sample)
        self._warn_of_own_times(sample, spare)
        self._warn_of_samples_across(frame.height)

    @property
    def times(self) -> tuple[str, ...]:
        return self.clock.columns if self.clock else ()

    def unjudged(self, frame: pl.DataFrame) -> list[str]:
        known = {*self.signals, *self.ignored, *self.labels, *self.times}
        return [name for name in frame.columns if name not in known]

    def admit(self, frame: pl.DataFrame) -> list[str]:
        """Judge the columns that hold their first values in this frame, and give those to read."""
        for name in self.unjudged(frame):
            if not _is_plain(frame[name]):
                self.ignored[name] = "not numbers"
                continue
            cells = frame[name].drop_nulls()
            cells = tidy(cells, self.table.options.missing).drop_nulls() if len(cells) else cells
            # Some sensors of a long table may report words, in the column where others measure.
            forced = self.selection.names(name) or (self.labels and names.is_value_name(name))
            if forced or self._numbers(cells.head(_RUN_LENGTH).to_frame()):
                self.signals[name] = NumberReader(name, self.table)
            elif len(cells):
                self.ignored[name] = "text"
        check_width(len(self.signals) + len(self.ignored))
        # In a long table, a name may also be a sensor's, and any column may be part of that.
        wants, excludes = self.selection.wants, self.selection.excludes
        return [
            name for name in self.signals if wants(name) or (self.labels and not excludes(name))
        ]

    def _find_labels(
        self, frame: pl.DataFrame, sample: pl.DataFrame, numbers: dict[str, Floats]
    ) -> tuple[str, ...]:
        taken = {*self.times, *self.ignored, *numbers}
        texts = [name for name in sample.columns if name not in taken and _is_text(sample[name])]
        if self.table.sparse and SERIES in sample and tidy(sample[SERIES]).count():
            texts = list(dict.fromkeys([SERIES, *texts]))
        texts = [name for name in texts if not self.selection.excludes(name)]
        sample = sample.with_columns(plain_names(sample[name]) for name in texts)
        constant = (frame[name].unique() for name in texts if sample[name].n_unique() == 1)
        alike = self.table.whole and all(plain_names(x).n_unique() == 1 for x in constant)
        if self.clock:  # A radio repeats each reading, which would hide that senders take turns.
            once = sample.select(pl.struct(pl.all()).rle_id().is_first_distinct()).to_series()
            sample = sample.filter(once)
            numbers = {name: values[once.to_numpy()] for name, values in numbers.items()}
        labels = find_labels(sample, texts, numbers, self.clock, alike)
        if guessed := [name for name in labels if not names.is_sensor_name(name)]:
            self.table.say(f"{guessed[0]} was taken to name the sensor; see --stream-column.")
        return labels

    def _ignore(self, columns: list[str], why: str) -> None:
        self.ignored |= {name: why for name in columns if not self.selection.names(name)}

    def _numbers(self, sample: pl.DataFrame) -> dict[str, Floats]:
        """The values of those columns in which most of the filled cells are numbers."""
        numbers = {}
        for cells in filter(_is_plain, sample):
            values, unread = NumberReader(cells.name, self.table, trial=True)(cells)
            found = np.isfinite(values).sum()
            coded = cells.dtype == pl.String and cells.str.contains(LISTED).sum() >= found
            if not coded and found >= max(1, 0 if unread is None else unread.sum()):
                numbers[cells.name] = values
        return numbers

    def _ignore_counters(self, sample: pl.DataFrame, numbers: dict[str, Floats]) -> None:
        """A table's only numbers are its signal, whatever they look like."""
        if len(numbers) < 2 and not any(names.is_counter_name(name) for name in numbers):
            return
        leftmost = sample.columns[0]
        valued = list(filter(names.is_value_name, numbers))
        one_sensor = np.ones(sample.height, bool)
        for label in self.labels:
            one_sensor &= sample[label].eq_missing(sample[label][0]).to_numpy()
        for name, values in numbers.items():
            first = name == leftmost
            named = name == "0" or (self.table.named and names.is_counter_name(name))
            parts = [values, values[one_sensor]] if self.labels else [values]
            kept = meaning_of(name)[0] is Role.BOOKKEEPING and not self.table.untidy
            kept = kept and len(numbers) > 1
            if kept or any(_counts(part, first, named) for part in parts):
                self._ignore([name], "a counter")
            elif _identifies(name, values):
                self._ignore([name], "an identifier")
            elif (valued or names.may_be_sensor_name(name)) and self.labels and name not in valued:
                sensors = sample.select(self.labels).n_unique()
                fixed = sample.select(*self.labels, name).n_unique() == sensors < sample.height / 2
                if fixed and not self.table.tagged:
                    self._ignore([name], "fixed for each sensor")

    def _warn_of_sentinels(self, numbers: dict[str, Floats]) -> None:
        marked: dict[float, list[str]] = {}
        for name in self.signals:
            values = numbers[name][np.isfinite(numbers[name])]
            for sentinel in {values.min(), values.max()} & set(_SENTINELS):
                others = values[values != sentinel]
                if len(others) and (others / sentinel).max() < 0.5:
                    marked.setdefault(sentinel, []).append(name)
        for sentinel, columns in marked.items():
            self.table.say(
                f"{sentinel:g} in {listed(columns, 5)} looks like a mark for no reading; "
                f"if it is, give --missing={sentinel:g}."
            )

    def _warn_of_turns(self, sample: pl.DataFrame) -> None:
        for name in sample.columns:
            explained = name in self.ignored or name in self.times or names.calendar_parts([name])
            if not explained and _is_plain(sample[name]) and takes_turns(sample[name]):
                self.table.say(
                    f"{name} goes round the same few values. If it names the sensor, "
                    "give it to --stream-column."
                )
                return

    def _warn_of_own_times(self, sample: pl.DataFrame, spare: list[str]) -> None:
        """Some exports give each signal a column of times, and those needn't agree."""
        if not self.clock:
            return
        used, place = self.clock.columns[-1], sample.columns.index
        places = list(map(place, self.signals))
        for name in spare:
            between = places and place(used) < min(places) < place(name) < max(places)
            if between and not sample[name].equals(sample[used]):
                self.table.say(
                    f"Every stream was given the times in {used}. If {name} times the columns "
                    "after it, read those with --time-column and --column."
                )
                return

    def _warn_of_samples_across(self, rows: int) -> None:
        """Many columns beside few rows, or named by times or by their places in a list."""
        signals = list(self.signals)
        placed = sum(bool(is_time(name) or re.search(r"\D\.\d+$", name)) for name in signals)
        if placed >= _MANY or (self.table.whole and len(signals) >= max(_MANY, 4 * rows)):
            self.table.say(
                f"Each of {len(signals):,} columns, from {signals[0]} to {signals[-1]}, was read "
                "as a stream. If they are one signal's samples, save them one to a row."
            )


def _sample(frame: pl.DataFrame) -> pl.DataFrame:
    """Runs of rows from all over a frame."""
    if frame.height > _RUNS * _RUN_LENGTH:
        starts = np.linspace(0, frame.height - _RUN_LENGTH, _RUNS).astype(int)
        return pl.concat([frame.slice(start, _RUN_LENGTH) for start in starts], rechunk=True)
    return frame


def _is_plain(cells: pl.Series) -> bool:
    return cells.dtype.is_numeric() or cells.dtype in (pl.String, pl.Boolean, pl.Null)


def _is_text(cells: pl.Series) -> bool:
    return cells.dtype == pl.String and 2 * tidy(cells).count() > len(cells)


def _counts(values: Floats, first: bool, named: bool) -> bool:
    """Whether values go up by one, or evenly in the first column, or just up under such a name."""
    steps = np.diff(values[np.isfinite(values)])
    if len(steps) < 3:
        return named and bool(len(steps) and (steps == 1).all())
    usual = np.median(steps)
    even = usual != 0 and np.isclose(steps, usual, rtol=1e-3, atol=0).mean() >= 0.9
    whole = not (steps % 1).any()
    rising = whole and (steps > 0).mean() >= 0.9
    return bool((even and (first or (whole and abs(usual) == 1))) or (rising and named))


def _identifies(name: str, values: Floats) -> bool:
    if (np.nan_to_num(values) % 1).any():
        return False
    constant = np.nanmin(values) == np.nanmax(values)
    coded = constant and _CODED.fullmatch(names.words(name))
    return bool(coded) or names.is_identifier_name(name) or name.startswith("__index_level_")
