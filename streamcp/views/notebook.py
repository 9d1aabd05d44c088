"""Changes and incidents as HTML tables, for notebooks."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from html import escape

from streamcp.change import Change, Event, Time
from streamcp.incident import Incident, IncidentEvent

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
    return _table(columns, len(found), "changes")


def incidents_table(records: Sequence[Incident], most_rows: int | None = _MOST_ROWS) -> str:
    """One row for each record."""
    shown = records[:most_rows]
    columns = {
        "group": [record.group if isinstance(record, IncidentEvent) else "" for record in shown],
        "incident": [str(record.number) for record in shown],
        "state": [str(record.state) for record in shown],
        "row": [str(record.detected_index) for record in shown],
        "time": [_when(record.detected_time) for record in shown],
        "severity": [str(record.severity) for record in shown],
        "what happened": [record.summary for record in shown],
    }
    return _table(columns, len(records), "records")


def _table(columns: dict[str, list[str]], count: int, what: str) -> str:
    shown = max(map(len, columns.values()))
    columns = {title: cells for title, cells in columns.items() if any(cells)}
    body = "".join(_row("td", cells) for cells in zip(*columns.values(), strict=True))
    table = f"<table><thead>{_row('th', list(columns))}</thead><tbody>{body}</tbody></table>"
    if shown < count:
        table += f"<p>The first {shown:,} of {count:,} {what}.</p>"
    # The classes stop notebooks from typesetting a name with dollar signs as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{table}</div>'


def _row(tag: str, cells: Sequence[str]) -> str:
    inner = "".join(f'<{tag} style="text-align:left">{escape(cell)}</{tag}>' for cell in cells)
    return f"<tr>{inner}</tr>"


def _when(time: Time) -> str:
    if isinstance(time, datetime):
        return time.isoformat(sep=" ")
    return "" if time is None else f"{time:.13g}"
