"""Split lines into cells, and find the mark that separates them."""

import csv
import re
from collections import Counter
from itertools import filterfalse

from streamcp.formats.delimited.cells import Kind, is_comment, kind, uncommented
from streamcp.formats.options import ONE_COLUMN
from streamcp.formats.vocabulary.names import is_time_name

# In order of preference, where two explain the lines equally well.
_CANDIDATES = ("\t", ";", ",", "|", " ", ONE_COLUMN)
WORD = r'"[^"]*"|\d\d?:[\d:.]+ [AaPp][Mm]\b|[^ \t]+'


def split(line: str, separator: str) -> list[str]:
    """One line's cells. A space stands for any run of spaces and tabs."""
    if separator == " ":
        return [word.strip('"') for word in re.findall(WORD, line)]
    if '"' in line:
        try:
            return next(csv.reader([line], delimiter=separator, skipinitialspace=True, strict=True))
        except csv.Error:
            pass  # A stray quote is only a character.
    return line.split(separator)


def find_separator(lines: list[str]) -> str:
    """The separator that makes the later lines into equal rows of numbers and times."""
    content = list(filterfalse(is_comment, filter(re.compile(r"\d").search, lines)))
    later = content[len(content) // 2 :][-60:] or [line for line in lines if line.strip()][:60]
    while len(later) > 3 and sum(map(len, later)) > 20_000:
        later = later[::2]
    scores = {mark: _score(later, mark) for mark in _CANDIDATES}
    best = max(scores, key=scores.__getitem__)
    # Excel's hint holds, unless the rows have been saved since with tabs or spaces instead.
    told = re.fullmatch(r'"?sep=([\t -~])"?', lines[0])
    if told and (best not in "\t " or any(told[1] in line for line in later)):
        return told[1]
    if best in (",", ONE_COLUMN) and min(scores[","], scores[ONE_COLUMN]) > scores[best] - 0.16:
        return ONE_COLUMN if _decimal_commas(lines, later) else ","
    return best


def _score(lines: list[str], separator: str) -> float:
    rows = [split(line, separator) for line in lines]
    widths = Counter(map(len, rows))
    width = max(sorted(widths, reverse=True), key=widths.__getitem__, default=0)
    if width < 2 and separator != ONE_COLUMN:
        return -1
    cells = [cell for row in rows for cell in row if kind(cell) is not Kind.EMPTY]
    texts = [cell for cell in cells if kind(cell) is Kind.TEXT]
    if len(texts) == len(cells):
        return -0.5 if separator in (" ", ONE_COLUMN) else 0
    # Text that holds another separator beside a digit was probably not split where it should be.
    unsplit = sum(bool(re.search(r"\d[;,|\t]|[;,|\t] ?[-\d]|\d +-?\d", cell)) for cell in texts)
    if separator == " ":
        unsplit += sum(len(re.findall(r"[;,|]", cell)) for cell in texts)
    equal = sum(len(row) == width for row in rows) / len(rows)
    return 1 + 0.3 * equal - (unsplit + 0.05 * len(texts)) / len(cells)


def _decimal_commas(lines: list[str], later: list[str]) -> bool:
    """Whether lines such as "12,5" are one number each, rather than two."""
    first = next((n for n, line in enumerate(lines) if kind(line) is Kind.NUMBER), 0)
    above = lines[first - 1] if first else ""
    if above.strip() and not is_comment(above):
        return "," not in above
    return any(re.search(r",0\d", line) or "," not in line for line in later)


def aligned(line: str, separator: str, data: list[str]) -> list[str]:
    """The cells of a line above the data, which may be a header that splits differently."""
    cells, text = split(line, separator), uncommented(line)
    ways = [cells]
    if separator == " " or (len(cells) == 1 and is_comment(line) and len(data) > 1):
        # A name may hold spaces too, as in "Time (s)".
        bracketed = re.findall(r"[^\s(\[]+(?: ?[(\[][^)\]]*[)\]])?", text)
        ways = [split(text, " "), bracketed, re.split(r" {2,}|\t+", text.strip())]
    for names in ways:
        if len(names := _one_for_each(names, data)) == len(data):
            hidden = is_comment(line) and not is_comment(names[0])
            return [f"# {names[0]}", *names[1:]] if hidden else names
    return [line] if separator == " " and is_comment(line) else cells


def _one_for_each(names: list[str], data: list[str]) -> list[str]:
    if len(names) == len(data) + 1 and re.fullmatch(r"(?i)\W*(header|column|field)s\W*", names[0]):
        return names[1:]
    if len(names) == len(data) - 1 > 0 and kind(data[-1]) is not Kind.EMPTY:
        times = [n for n, cell in enumerate(data) if kind(cell) is Kind.TIME]
        # One name over a date and its time of day.
        adjacent = times[1:2] and times[1] == times[0] + 1
        if adjacent and not is_time_name("".join(names[times[1] :][:1])):
            return [*names[: times[1]], "time of day", *names[times[1] :]]
    return names
