"""Lets a benchmark rewrite its own part of docs/comparison.md, between two marker comments."""

import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PAGE = ROOT / "docs" / "comparison.md"
DATA = ROOT.parent / "shared" / "data"

Table = dict[str, dict[str, str]]  # row -> column -> cell


def read_table(name: str, page: Path = PAGE) -> Table:
    lines = [line for line in _find(name, page.read_text())[1].splitlines() if line[:1] == "|"]
    rows = [[cell.strip() for cell in line.strip("|").split("|")] for line in lines]
    return {row[0]: dict(zip(rows[0][1:], row[1:], strict=True)) for row in rows[2:]}


def merged(old: Table, new: Table) -> Table:
    """The old cells, except where there are new ones."""
    return {row: old.get(row, {}) | new.get(row, {}) for row in old | new}


def markdown(corner: str, table: Table) -> str:
    columns = list(dict.fromkeys(column for cells in table.values() for column in cells))
    rows = [[corner, *columns], ["---", *["---:"] * len(columns)]]
    rows += [[row, *(cells.get(column, "") for column in columns)] for row, cells in table.items()]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def write(name: str, text: str, page: Path = PAGE) -> None:
    whole = page.read_text()
    start, stop = _find(name, whole).span(1)
    page.write_text(f"{whole[:start]}\n{text}\n\n{whole[stop:]}")


def save(figure, name: str) -> None:
    figure.savefig(PAGE.parent / name, dpi=90)


def _find(name: str, whole: str) -> re.Match[str]:
    if found := re.search(f"<!-- {name} -->\n(.*?)<!-- /{name} -->", whole, re.DOTALL):
        return found
    raise SystemExit(f"the page has no part marked <!-- {name} -->")
