"""Give each of a table's columns a meaning: time, label, signal, or none."""

import re
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
import polars as pl

from streamcp.block import Floats
from streamcp.errors import InputError
from streamcp.formats.columns.clocks import Clock
from streamcp.formats.columns.numbers import NumberReader, decimal_mark, tidy
from streamcp.formats.columns.parts import stray_parts
from streamcp.formats.columns.selection import Selection, resolve
from streamcp.formats.columns.sensors import find_labels, takes_turns
from streamcp.formats.columns.timing import Timing
from streamcp.formats.options import Options
from streamcp.formats.table import SERIES, Findings, Table, check_width, listed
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

    def __init__(
        self,
        table: Table,
        frame: pl.DataFrame,
        later: Callable[[], Iterable[pl.DataFrame]] | None,
        whole: bool,
        options: Options,
        findings: Findings,
    ) -> None:
        """`later` reads the table again, and `whole` says that this frame is all of it."""
        self._table, self._options, self._findings = table, options, findings
        self._selection = Selection(options, frame.columns)
        self.clock: Clock | None = None
        self.axis: str | None = None
        self.labels: tuple[str, ...] = ()
        self.signals: dict[str, NumberReader] = {}
        self.ignored: dict[str, str] = {}
        if table.only_signals:
            self.signals = {name: self._reader(name) for name in frame.columns}
            return

        if asides := table.asides.intersection(frame.columns):  # They must rename no other stream.
            points = frame.filter(pl.all_horizontal(pl.col(*asides).is_null()))
            frame = points if points.height else frame
        sample = _sample(frame)
        self._note_decimal_mark(sample)
        asked_time, asked_labels = (
            asked and tuple(resolve(name, frame.columns) for name in asked)
            for asked in (options.time_column, options.stream_column)
        )
        numbers = self._numbers(sample, [n for n in frame.columns if n not in (asked_labels or ())])
        timed = replace(options, time_column=asked_time)
        timing = Timing(table, frame, sample, numbers, later or list, timed, findings)
        self.clock = timing.find()
        clock = self.clock.columns if self.clock else ()
        spare = [name for columns, _ in timing.sources for name in columns if name not in clock]
        numbers = {n: x for n, x in numbers.items() if n not in clock}
        self._ignore(dict.fromkeys(spare, "a time"))
        self._ignore(dict.fromkeys(stray_parts(numbers), "part of a date"))
        numbers = {n: x for n, x in numbers.items() if n not in self.ignored}

        labels = asked_labels if asked_labels is not None else (SERIES,) if table.tagged else None
        if labels is None:
            labels = self._find_labels(frame if whole else None, sample, numbers)
        self.labels = labels
        numbers = {n: x for n, x in numbers.items() if n not in labels}
        self._ignore_counters(sample, numbers)
        self.signals = {name: self._reader(name) for name in numbers if name not in self.ignored}
        first = frame.columns[0]
        blank = names.is_time_name(first) and not _is_text(sample[first]) and first not in numbers
        if blank or self.ignored.get(first) == "a counter":
            self.axis = first
        self._warn_of_sentinels({name: numbers[name] for name in self.signals})
        if asked_labels is None and not labels:
            self._warn_of_turns(sample)
        self._warn_of_own_times(sample, spare)
        self._warn_of_samples_across(frame.height if whole else None)

    def admit(self, frame: pl.DataFrame) -> None:
        """Judge the columns that hold their first values in this frame."""
        known = {*self.signals, *self.ignored, *self.labels}
        known.update(self.clock.columns if self.clock else ())
        for name in frame.columns:
            if name in known:
                continue
            if not _is_plain(frame[name]):
                self.ignored[name] = "not numbers"
                continue
            cells = frame[name].drop_nulls()
            cells = tidy(cells, self._options.missing).drop_nulls() if len(cells) else cells
            # Some sensors of a long table may report words, in the column where others measure.
            forced = self._selection.names(name) or (self.labels and names.is_value_name(name))
            if forced or self._numbers(cells.head(_RUN_LENGTH).to_frame(), [name]):
                self.signals[name] = self._reader(name)
            elif len(cells):
                self.ignored[name] = "text"
        check_width(len(self.signals) + len(self.ignored))

    def _find_labels(
        self, whole: pl.DataFrame | None, sample: pl.DataFrame, numbers: dict[str, Floats]
    ) -> tuple[str, ...]:
        taken = {*(self.clock.columns if self.clock else ()), *self.ignored, *numbers}
        texts = [name for name in sample.columns if name not in taken and _is_text(sample[name])]
        if self._table.sparse and SERIES in sample and tidy(sample[SERIES]).count():
            texts = list(dict.fromkeys([SERIES, *texts]))
        texts = [name for name in texts if not self._selection.excludes(name)]
        constant = (name for name in texts if sample[name].n_unique() == 1)
        alike = whole is not None and all(whole[name].n_unique() == 1 for name in constant)
        if self.clock:  # A radio repeats each reading, which would hide that senders take turns.
            once = sample.select(pl.struct(pl.all()).rle_id().is_first_distinct()).to_series()
            sample = sample.filter(once)
            numbers = {name: values[once.to_numpy()] for name, values in numbers.items()}
        labels = find_labels(sample, texts, numbers, self.clock, alike)
        if guessed := [name for name in labels if not names.is_sensor_name(name)]:
            self._findings.say(f"{guessed[0]} was taken to name the sensor; see --stream-column.")
        return labels

    def _reader(self, name: str, findings: Findings | None = None) -> NumberReader:
        return NumberReader(name, self._options, self._table.decimal, findings or self._findings)

    def _ignore(self, reasons: dict[str, str]) -> None:
        self.ignored |= {n: why for n, why in reasons.items() if not self._selection.names(n)}

    def _note_decimal_mark(self, sample: pl.DataFrame) -> None:
        texts = [column.head(200) for column in sample if column.dtype == pl.String][:50]
        shown = decimal_mark(pl.concat(texts).str.strip_chars(' "')) if texts else None
        if mark := self._options.decimal or shown:
            self._table.decimal = self._findings.facts["decimal mark"] = mark

    def _numbers(self, sample: pl.DataFrame, columns: list[str]) -> dict[str, Floats]:
        """The values of those columns in which most of the filled cells are numbers."""
        numbers = {}
        for name in columns:
            cells = sample[name]
            if cells.dtype.is_temporal() or not _is_plain(cells):
                continue
            try:
                values, unread = self._reader(name, Findings())(cells)
            except InputError:  # An ambiguous mark matters only if the column is read.
                pointed = replace(self._options, decimal=".")
                values, unread = NumberReader(name, pointed, ".", Findings())(cells)
            if cells.dtype == pl.String and cells.str.contains(LISTED).all():
                continue
            found = np.isfinite(values).sum()
            if found and found >= (0 if unread is None else unread.sum()):
                numbers[name] = values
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
            named = name == "0" or (self._table.named and names.is_counter_name(name))
            parts = [values, values[one_sensor]] if self.labels else [values]
            kept = meaning_of(name)[0] is Role.BOOKKEEPING and not self._table.untidy
            kept = kept and len(numbers) > 1
            if kept or any(_counts(part, first, named) for part in parts):
                self._ignore({name: "a counter"})
            elif _identifies(name, values):
                self._ignore({name: "an identifier"})
            elif (valued or names.may_be_sensor_name(name)) and self.labels and name not in valued:
                sensors = sample.select(self.labels).n_unique()
                if sample.select(*self.labels, name).n_unique() == sensors < sample.height / 2:
                    self._ignore({name: "fixed for each sensor"})

    def _warn_of_sentinels(self, numbers: dict[str, Floats]) -> None:
        marked: dict[float, list[str]] = {}
        for name, values in numbers.items():
            values = values[np.isfinite(values)]
            for sentinel in {values.min(), values.max()} & set(_SENTINELS):
                others = values[values != sentinel]
                if len(others) and (others / sentinel).max() < 0.5:
                    marked.setdefault(sentinel, []).append(name)
        for sentinel, columns in marked.items():
            self._findings.say(
                f"{sentinel:g} in {listed(columns, 5)} looks like a mark for no reading; "
                f"if it is, give --missing={sentinel:g}."
            )

    def _warn_of_turns(self, sample: pl.DataFrame) -> None:
        for name in sample.columns:
            timed = names.calendar_parts([name]) or (self.clock and name in self.clock.columns)
            unexplained = name not in self.ignored and not timed
            if unexplained and _is_plain(sample[name]) and takes_turns(sample[name]):
                self._findings.say(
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
                self._findings.say(
                    f"Every stream was given the times in {used}. If {name} times the columns "
                    "after it, read those with --time-column and --column."
                )
                return

    def _warn_of_samples_across(self, rows: int | None) -> None:
        """Many columns beside few rows, or named by times or by their places in a list."""
        signals = list(self.signals)
        placed = sum(bool(is_time(name) or re.search(r"\D\.\d+$", name)) for name in signals)
        if placed >= _MANY or (rows and len(signals) >= max(_MANY, 4 * rows)):
            self._findings.say(
                f"Each of {len(signals):,} columns, from {signals[0]} to {signals[-1]}, was read "
                "as a stream. If they are one signal's samples, save them one to a row."
            )


def _sample(frame: pl.DataFrame) -> pl.DataFrame:
    """Runs of rows from all over a frame, with categories as text."""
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
    coded = _CODED.fullmatch(names.words(name))
    return names.is_identifier_name(name) or bool(constant and coded)
