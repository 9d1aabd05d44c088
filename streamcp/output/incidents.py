"""Print incidents' records as a table, JSON Lines or CSV."""

from typing import Any

from streamcp.incident import IncidentEvent
from streamcp.output.printer import Printer, short_time, write_line
from streamcp.output.terminal import printable


class IncidentPrinter(Printer):
    """Writes the records of incidents to standard output as they come."""

    columns = (
        *("group", "number", "state", "index", "time", "detected_index", "detected_time"),
        *("streams", "changes", "severity", "log10_p", "summary", "id"),
        *("end_index", "end_time"),
    )

    def _cells(self, event: IncidentEvent) -> dict[str, Any]:
        return event.to_dict() | {
            "streams": ", ".join(event.streams),
            "changes": len(event.changes),
        }

    def _write_table(self, event: IncidentEvent) -> None:
        time = short_time(event.detected_time, self._zone)
        if not self._headed:
            self._headed = True
            self.make_room([event.group])
            heading = self._time_column(event.detected_time)
            self._write_line("group", "#", "state", "row", heading, "severity", "incident")
        row = str(event.detected_index)
        self._write_line(
            event.group, str(event.number), event.state, row, time, event.severity, event.summary
        )

    def _write_line(self, *cells: str) -> None:
        group, number, state, row, time, severity, text = map(printable, cells)
        when = f"{time:<{self._time_width}}  " if time or self._time_width else ""
        group = group.ljust(self._name_width)
        write_line(f"{group}  {number:>3}  {state:<9}  {row:>8}  {when}{severity:<8}  {text}")
