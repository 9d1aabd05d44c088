"""Find the table among titles, settings and units: where its data starts, and its names."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice, takewhile, zip_longest

from streamcp.formats.delimited.cells import Kind, bare, is_comment, kind, uncommented
from streamcp.formats.delimited.preamble import stated_pace
from streamcp.formats.options import Options
from streamcp.formats.table import Table, check_width, distinct_names
from streamcp.formats.vocabulary.names import is_time_name

Row = list[str]

_VALUES = (Kind.NUMBER, Kind.QUANTITY, Kind.TIME)
_RUN = 8  # This many data rows in a row can't be an instrument's settings.
_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[°%].*|[\w^²³µ*]{1,5}(?:/[\w^²³*-]{1,4})+|[a-z:./ -]*(?:hh|yy)[a-z:./ -]*"
    r"|[numµkhc]?(?:v|a|w|wh|m|s|g|n|pa|hz|bar|ohm|l)|[ck]|deg ?[cft]?|degrees?|volts?|amps?|rpm"
    r"|pp[mb]|psi|db|lux|units?|sec(?:ond)?s?|min|utc|ts|rn|avg|smp|max|tot|sequence|celsius|-"
    r"|yr|mo|dy|hr|mn|\d+[dns]",
    re.IGNORECASE,
)


@dataclass(frozen=True, slots=True)
class Layout:
    """Where a table lies among rows.

    Attributes:
        start: The position of the first data row.
        header: The position of the row of names, if there is one.
        names: One for each column.
        units: What is written under each name.
        kinds: What each column mostly holds.
        beside: How many columns on the left hold settings, next to the first rows of data.
    """

    start: int
    header: int | None
    names: list[str]
    units: dict[str, str]
    kinds: list[Kind]
    beside: int = 0

    def describe(self, table: Table, rows: list[Row]) -> None:
        """Complete a table with what the rows above its data say."""
        table.named, table.units, table.untidy = self.header is not None, self.units, True
        settings = rows[: self.start] + [row[: self.beside] for row in rows[self.start :][:50]]
        rate, table.start = stated_pace(settings)
        table.rate = rate or table.rate
        skip = table.options.skip or 0
        header = "none" if self.header is None else f"line {skip + self.header + 1}"
        table.facts |= {"header": header, "data": f"from line {skip + self.start + 1}"}
        if self.header is not None:
            named = len(rows[self.header])
            if Kind.NUMBER in self.kinds[named:]:
                table.say(f"The header names only the first {named} of the rows' columns.")
        if above := self.start - table.named:
            table.count("Passed over {n} line{s} of titles, settings or units", above)


def find_layout(rows: list[Row], options: Options) -> Layout:
    kinds = _usual_kinds(rows)
    start, header = _find_start(rows, kinds), None
    if options.header is not False:
        header = _find_header(rows[:start], kinds)
        first = next((n for n, row in enumerate(rows) if any(map(bare, row))), 0)
        if options.header and (header is None or options.skip is not None):
            header = first
        elif header is None and _is_numbered(rows[start : start + _RUN]):
            header = start
        if header is not None:
            start = max(start, header + 1)
    if header is None:
        worded = start < len(rows) and kind(rows[start][0]) is Kind.TEXT
        beside = len(list(takewhile(lambda usual: usual is Kind.EMPTY, kinds))) if worded else 0
        return Layout(start, None, distinct_names([""] * len(kinds)), {}, kinds, beside)
    cells = _names(rows[header])
    check_width(len(cells))
    names = distinct_names(cells + [""] * (len(kinds) - len(cells)))
    below = rows[header + 1] if header + 1 < start else []
    units = {name: bare(unit) for name, unit in zip(names, below, strict=False) if bare(unit)}
    return Layout(start, header, names, units, kinds + [Kind.EMPTY] * (len(names) - len(kinds)))


def _usual_kinds(rows: list[Row]) -> list[Kind]:
    """Judged from the later rows, which are past any settings."""
    check_width(max(map(len, rows), default=0))
    content = filter(_is_content, reversed(rows))
    valued = (row for row in content if any(kind(cell) in _VALUES for cell in row))
    last = list(islice(valued, 200))
    later = last[: (len(last) + 1) // 2] or list(filter(_is_content, rows))
    widths = sorted(map(len, later))
    width = widths[len(widths) * 3 // 4] if widths else 0
    kinds = []
    for column in list(zip_longest(*later, fillvalue=""))[:width]:
        counts = Counter(map(kind, column))
        del counts[Kind.EMPTY]
        kinds.append(max(Kind, key=counts.__getitem__))
    return kinds


def _is_content(row: Row) -> bool:
    return any(map(bare, row)) and not is_comment(row[0])


def _fit(row: Row, kinds: list[Kind]) -> tuple[int, int]:
    """How many cells hold the values that their columns should, and how many hold other things."""
    pairs = [(kind(cell), usual) for cell, usual in zip(row, kinds, strict=False)]
    pairs = [pair for pair in pairs if pair[1] in _VALUES and pair[0] is not Kind.EMPTY]
    good = sum(pair[0] is pair[1] or pair == (Kind.NUMBER, Kind.QUANTITY) for pair in pairs)
    return good, len(pairs) - good


def _is_data(row: Row, kinds: list[Kind]) -> bool:
    good, bad = _fit(row, kinds)
    if not _is_content(row) or 2 * len(row) <= sum(usual is not Kind.EMPTY for usual in kinds):
        return False
    if Kind.TIME in kinds[: len(row)]:
        return kind(row[kinds.index(Kind.TIME)]) is Kind.TIME and 2 * good >= bad
    if kind(row[0]) is Kind.TEXT and kinds[:2] != [Kind.EMPTY] * 2 and kinds[0] is not Kind.TEXT:
        return False  # "Rate,100" is a setting, and "time,1,2" a header.
    if good == bad == 0:  # Readings that are all missing, unless it is a title or a rule.
        cells = zip(row, kinds, strict=False)
        return any(bare(cell).strip("-") for cell, usual in cells if usual in _VALUES)
    return good >= bad


def _find_start(rows: list[Row], kinds: list[Kind]) -> int:
    """The first data row after the last row of names that comes before a run of data."""
    start, run = None, 0
    seen: set[tuple[str, ...]] = set()
    for position, row in enumerate(rows):
        if _is_data(row, kinds):
            start, run = position if start is None else start, run + 1
            if run == _RUN:
                break
        elif _is_content(row):
            # In a single column, a word among the first numbers is a bad reading.
            stray = len(kinds) == 1 and (seen or run > 1)
            if _could_name(row, kinds) and tuple(row) not in seen and not stray:
                later = rows[position + 1 : position + 2 * _RUN]
                if start is None or any(_is_data(other, kinds) for other in later):
                    start, run = None, 0
            seen.add(tuple(row))
    if start is None:
        return len(rows)
    below = (row for row in rows[start + 1 :] if _is_content(row) and len(row) > 1)
    if run == 1 and any(_could_name(row, kinds) for row in below):
        return len(rows)  # A line of settings, above a header with no data.
    # A first row with one bad cell, straight below the names, is still data.
    if start > 1 and _fit(rows[start - 1], kinds)[0] and _fit(rows[start - 1], kinds)[1] == 1:
        above = rows[start - 2]
        if _is_content(above) and _could_name(above, kinds) and not _fit(above, kinds)[0]:
            return start - (not _could_name(rows[start - 1], kinds, numbers=False))
    return start


def _could_name(row: Row, kinds: list[Kind], numbers: bool = True) -> bool:
    """Whether a row has a name over nearly all the columns that hold values."""
    cells = _names(row)
    wanted = [n for n, usual in enumerate(kinds) if usual in _VALUES]
    over = [cells[n] for n in wanted if n < len(cells) and cells[n]]
    if not over or len(over) < len(wanted) - (len(wanted) > 1 and not cells[0]) - len(wanted) // 4:
        return False
    good, _ = _fit(cells, kinds)
    # Channels may have numbers for names, but "Start time,0" is a setting.
    timed = is_time_name(cells[0]) and (len(over) > 2 or " " not in cells[0].split(" (")[0])
    # sar's header begins with a time, but so does a row with one word for an error in every cell.
    stamped = good == 1 and len(set(over)) == len(over) > 3 and kind(cells[0]) is Kind.TIME
    return not good or (numbers and (timed or stamped))


def _find_header(rows: list[Row], kinds: list[Kind]) -> int | None:
    """Of the rows just above the data, the one most like names and least like units."""
    scores: dict[int, float] = {}
    for position in reversed(range(len(rows))):
        row = rows[position]
        remark = bool(row) and is_comment(row[0]) and row[0] != "#"  # That heads row numbers.
        if remark and re.search(r"=|:(?![a-zA-Z])|```", "".join(row)):
            continue
        if _could_name(row, kinds):
            names = {name for name in _names(row)[: len(kinds)] if re.search(r"\w", name)}
            units = sum(bool(_UNIT.fullmatch(x) or re.search(r" -?\d+\.\d", x)) for x in names)
            timed = any(map(is_time_name, names))
            if names:
                scores[position] = len(names) - 0.6 * units + 0.5 * timed - 0.9 * remark
        elif scores and position < max(scores) - 2:
            break
    # Farther up, a row must be clearly better to win.
    best = max(scores, key=lambda at: scores[at] + 0.3 * at, default=None)
    # Units have names above them, even if those are the channels' numbers.
    only_units = best and len(kinds) > 1 and all(map(_UNIT.fullmatch, _names(rows[best])))
    if best and only_units and sum(map(bool, rows[best - 1])) == len(rows[best]):
        return best - 1
    return best


def _is_numbered(rows: list[Row]) -> bool:
    """Whether the first row is the 0, 1, 2, ... that pandas writes for unnamed columns."""
    if len(rows) < 2:
        return False
    cells = [bare(cell) for cell in rows[0]]
    cells = cells[1:] if not cells[0] else cells if len(cells) > 1 else []
    fractions = all(re.search(r"\d[.,]\d", row[-1]) for row in rows[1:] if row)
    return bool(cells) and fractions and cells == [str(n) for n in range(len(cells))]


def _names(row: Row) -> Row:
    cells = [" ".join(bare(cell).split()) for cell in row]
    if cells and is_comment(cells[0]):
        cells[0] = uncommented(cells[0]) or cells[0]
    return cells
