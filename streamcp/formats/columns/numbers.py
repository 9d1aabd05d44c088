"""Read a column of numbers."""

from collections.abc import Iterable

import numpy as np
import polars as pl

from streamcp.block import Floats
from streamcp.errors import InputError
from streamcp.formats.table import Table, quoted
from streamcp.formats.vocabulary import numbers as spelling


def tidy(cells: pl.Series, missing: Iterable[str] = ()) -> pl.Series:
    """Text without its padding and quotes, and null where it says that there is no reading."""
    text = cells.cast(pl.String).str.strip_chars(" \t\u00a0\"'")
    absent = text.str.to_lowercase().is_in([*spelling.MISSING, *map(str.lower, missing)])
    return text.set(absent.fill_null(False), None)


def decimal_mark(text: pl.Series) -> str | None:
    """The mark that most of these cells prove to be the decimal one, if any does."""
    sure = text.filter(~text.str.contains(spelling.EITHER_WAY))
    commas = sure.str.contains(r"^[-+]?[\d. ']*,\d+(?:[eE][-+]?\d+)?$|\.\d{3}\.").sum()
    points = sure.str.contains(r"^[-+]?[\d, ']*\.\d+(?:[eE][-+]?\d+)?$|,\d{3},").sum()
    return "," if commas > points else "." if points else None


class NumberReader:
    """Reads one column, keeping to the spelling that its first cells show."""

    def __init__(self, name: str, table: Table, trial: bool = False) -> None:
        """A `trial` says and refuses nothing: a mark matters only if the column is read."""
        self._name, self._table, self._trial = name, table, trial
        self._decimal = table.options.decimal
        marks = (spelling.plain(text.replace(",", ".")) for text in table.options.missing)
        self._sentinels = [mark for mark in marks if mark is not None]
        self._affixes: tuple[str, str] | None = None
        self._first = True

    def __call__(self, cells: pl.Series) -> tuple[Floats, pl.Series | None]:
        """The values, with NaN for missing ones, and which cells held something else, if any."""
        numbers, unread = self._read(cells) if cells.dtype == pl.String else (cells, None)
        values = numbers.cast(pl.Float64).to_numpy(writable=True)
        if self._sentinels:  # A Float32's -999.9 is not the -999.9 that the user typed.
            marks = np.array(self._sentinels, "f4" if numbers.dtype == pl.Float32 else "f8")
            values[np.isin(values, marks)] = np.nan
        return values, unread

    def _read(self, cells: pl.Series) -> tuple[pl.Series, pl.Series | None]:
        if self._first and self._decimal is None and self._table.decimal != ".":
            self._decimal = self._first_mark(cells.head(2000))
        self._first = False
        if self._decimal != ",":
            numbers = cells.cast(pl.Float64, strict=False)
            if numbers.null_count() > cells.null_count():
                numbers = cells.str.strip_chars().cast(pl.Float64, strict=False)
        else:
            unpointed = cells.str.replace_all(".", "_", literal=True)
            numbers = unpointed.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
        if numbers.null_count() == cells.null_count():
            return numbers, None
        odd = (numbers.is_null() & cells.is_not_null()).arg_true()
        text = tidy(cells.gather(odd), self._table.options.missing)
        digits = self._digits(text, numbers.count())
        if self._decimal is None and digits.str.contains(r",|\..*\.").any():
            self._decimal = self._choose_mark(digits, cells)
            return self._read(cells)
        found = self._to_floats(digits)
        unread = pl.repeat(False, len(cells), eager=True)
        unread.scatter(odd, found.is_null() & text.is_not_null())
        return numbers.scatter(odd, found), unread if unread.any() else None

    def _digits(self, text: pl.Series, bare: int) -> pl.Series:
        """Each cell's number without the column's usual unit, and null for other text.

        `bare` is how many more cells are plain numbers.
        """
        text = text.str.normalize("NFKC").str.replace(r"\s+#.*", "")
        text = text.str.replace("\u2212", "-").str.replace(spelling.NEGATIVE, "-${1}${2}")
        text = text.str.to_lowercase().replace_strict(spelling.SWITCHES, default=text)
        parts = text.str.extract_groups(spelling.QUANTITY).struct.unnest()
        before, after = parts.select(pl.col("before", "after").fill_null("").str.strip_chars())
        if self._affixes is None and parts["number"].count():
            found = pl.DataFrame([before, after]).filter(parts["number"].is_not_null())
            usual = found.group_by("before", "after", maintain_order=True).len()
            prefix, unit, count = usual.row(usual["len"].arg_max() or 0)
            self._affixes = (prefix, unit) if count >= bare else ("", "")
        prefix, unit = self._affixes or ("", "")
        # A different unit, as in "1.2 kW" among watts, would be a wrong number.
        other = ((before != prefix) & (before != "")) | ((after != unit) & (after != ""))
        digits = parts["number"].set(other, None)
        return digits.str.replace_all(spelling.SPACERS, "").str.replace("[dD]", "e")

    def _to_floats(self, digits: pl.Series) -> pl.Series:
        thousands = "[.]" if self._decimal == "," else ","
        grouped = digits.str.contains(rf"^[-+]?{spelling.GROUPED.format(thousands)}(?:\D|$)")
        digits = digits.str.replace_all(thousands, "").zip_with(grouped.fill_null(False), digits)
        return digits.str.replace(",", ".").cast(pl.Float64, strict=False)

    def _choose_mark(self, digits: pl.Series, cells: pl.Series) -> str:
        if mark := decimal_mark(digits) or decimal_mark(cells):
            return mark
        example = digits.filter(digits.str.contains(","))[0]
        mark = "." if _among_hundreds(cells) else self._table.decimal or self._ambiguous(example)
        meaning = "the decimal mark" if mark == "," else "a thousands mark"
        if not self._trial:
            self._table.say(
                f"In {self._name}, the comma in {quoted(example)} was read as {meaning}; "
                "see --decimal."
            )
        return mark

    def _first_mark(self, cells: pl.Series) -> str | None:
        """Where commas may be decimal, "987" beside "1.012" suggests a thousands point."""
        marked = cells.filter(cells.str.contains(r"[.,]"))
        if len(marked) and marked.str.contains(r"^-?[1-9]\d{0,2}\.\d{3}$").all():
            if self._table.facts.get("decimal mark") == ",":
                return ","
            return self._ambiguous(marked[0]) if _among_hundreds(cells) else None
        return "," if len(marked) and decimal_mark(marked) == "," else None

    def _ambiguous(self, example: str) -> str:
        if self._trial:
            return "."
        raise InputError(
            f"in {self._name}, {quoted(example)} may have a decimal mark or a thousands mark; "
            "say which mark is decimal with --decimal . or --decimal ,"
        )


def _among_hundreds(cells: pl.Series) -> bool:
    """Whether whole hundreds stand beside numbers such as 1,012, which are then thousands."""
    hundreds = cells.filter(cells.str.contains(r"^-?[1-9]\d\d$"))
    return bool(hundreds.n_unique() > 1 and not cells.str.contains(r"^-?\d{3}[.,]").any())
