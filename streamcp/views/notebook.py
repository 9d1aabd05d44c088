"""Changes as an HTML table, for notebooks."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from html import escape

from streamcp.change import Change, Event, Time

_MOST_ROWS = 200


def changes_table(changes: Iterable[Change], most_rows: int | None = _MOST_ROWS) -> str:
    """One row for each change. The stream and the time have columns only if there are any."""
    found = list(changes)
    if not found:
        return "<p>No changes.</p>"
    shown = found[:most_rows]
    columns = {
        "stream": [change.stream if isinstance(change, Event) else "" for change in shown],
        "index": [str(change.index) for change in shown],
        "95% interval": ["{} to {}".format(*change.interval) for change in shown],
        "time": [_when(change.time) for change in shown],
        "what changed": [change.summary for change in shown],
        "kinds": [", ".join(change.kinds) for change in shown],
        "log10 p": [f"{change.log10_p:.1f}" for change in shown],
    }
    columns = {title: cells for title, cells in columns.items() if any(cells)}
    body = "".join(_row("td", cells) for cells in zip(*columns.values(), strict=True))
    table = f"<table><thead>{_row('th', list(columns))}</thead><tbody>{body}</tbody></table>"
    if len(shown) < len(found):
        table += f"<p>The first {len(shown):,} of {len(found):,} changes.</p>"
    # The classes stop notebooks from typesetting a name with dollar signs as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{table}</div>'


def _row(tag: str, cells: Sequence[str]) -> str:
    inner = "".join(f'<{tag} style="text-align:left">{escape(cell)}</{tag}>' for cell in cells)
    return f"<tr>{inner}</tr>"


def _when(time: Time) -> str:
    if isinstance(time, datetime):
        return time.isoformat(sep=" ")
    return "" if time is None else f"{time:.13g}"
