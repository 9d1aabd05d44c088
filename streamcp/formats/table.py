"""A file as it is being read: what the user said of it, what it says itself, and what was found."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import polars as pl

from streamcp.errors import InputError
from streamcp.formats.options import Options

MAX_COLUMNS = 4096
CELLS_PER_FRAME = 500_000
_MOST_NOTES = 1000
SERIES = "series"  # The column that names the sensor in a long table made of records.

# A file's rows, a block at a time. Cells are text or typed, and later ones may have other columns.
Frames = Iterator[pl.DataFrame]


@dataclass(slots=True)
class Table:
    """Each format's reader fills this in before it gives its first frame.

    Attributes:
        rows: How many there are, where the file says.
        rate: Samples a second, where the file says.
        start: The first sample's time in seconds, where the file says.
        units: The unit written under each column's name.
        named: Whether the file names its columns. If not, they are "0", "1", ...
        untidy: People or loggers laid it out, so a row may be blank, a remark or a total.
        only_signals: Every column is a signal, as in audio.
        decimal: The likelier decimal mark, for numbers such as 1,234 that don't show it.
        sparse: A null cell is no sample at all, rather than a missing one.
        tagged: `SERIES` alone names the sensor, and each stream's name is the service's.
        timed: The column "time" holds the times, in whatever order.
        asides: The columns of untimed numbers that stood beside lists of points.
        whole: The first frame is known to be the only one.
        facts: The guesses, by name, for `inspect`.
        notes: Sentences that the user should see.
        skipped: How many rows were skipped.
    """

    options: Options
    notify: Callable[[str], None] = lambda _: None
    rows: int | None = None
    rate: float | None = None
    start: float = 0.0
    units: dict[str, str] = field(default_factory=dict)
    named: bool = True
    untidy: bool = False
    only_signals: bool = False
    decimal: str | None = None
    sparse: bool = False
    tagged: bool = False
    timed: bool = False
    asides: set[str] = field(default_factory=set)
    whole: bool = False
    facts: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    skipped: int = 0
    _tallies: dict[str, tuple[int, str | None]] = field(default_factory=dict)

    def say(self, text: str, again: bool = False) -> None:
        if again or text not in self.notes:
            if len(self.notes) < _MOST_NOTES:
                self.notes.append(text)
            self.notify(text)

    def count(self, sentence: str, number: int, example: str | None = None) -> None:
        """Add to a tally that `finish` will say. `{n}` in the sentence is it, `{s}` a plural."""
        if number:
            earlier, example = self._tallies.get(sentence, (0, example))
            self._tallies[sentence] = earlier + number, example

    def skip(self, why: str, number: int, example: str | None = None) -> None:
        self.skipped += number
        self.count(f"Skipped {{n}} row{{s}}: {why}", number, example)

    def finish(self) -> None:
        for sentence, (number, example) in self._tallies.items():
            text = sentence.replace("{n}", f"{number:,}").replace("{s}", "s" * (number != 1))
            self.say(f"{text} ({quoted(example)})." if example else f"{text}.", again=True)
        self._tallies.clear()


def quoted(text: str) -> str:
    """A short quotation from a file."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(names: Iterable[str], most: int = 20) -> str:
    names = list(names)
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def check_width(columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise InputError(
            f"it has {columns:,} columns, and the limit is {MAX_COLUMNS:,}; "
            "samples go down the rows, with a column for each signal"
        )


def rows_per_frame(columns: int) -> int:
    check_width(columns)
    return max(1024, CELLS_PER_FRAME // max(columns, 2))


def literal_name(name: str) -> str:
    """Polars takes the names "*" and "^...$" for patterns, so those are put in brackets."""
    return f"({name})" if name == "*" or (name[:1], name[-1:]) == ("^", "$") else name


def distinct_names(names: Sequence[str]) -> list[str]:
    """Name blank columns by their position, and number the repeats.

    >>> distinct_names(["", "a", "a"])
    ['0', 'a', 'a (2)']
    """
    taken: dict[str, None] = {}
    for position, given in enumerate(names):
        stem = name = literal_name(given) or str(position)
        copy = 1
        while name in taken:
            copy += 1
            name = f"{stem} ({copy})"
        taken[name] = None
    return list(taken)
