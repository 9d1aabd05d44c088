"""What one run of a command has to show."""

from collections.abc import Sequence
from dataclasses import dataclass

from streamcp.incident import IncidentEvent
from streamcp.views.sketch import Sketch


@dataclass(frozen=True, slots=True)
class Run:
    """The streams that were read, and what was said of them.

    Attributes:
        notes: Sentences about the whole run.
        records: Those of its groups' incidents, or None if the streams were not run as groups.
        failures: Why each file that couldn't be read to its end couldn't.
        zone: The time zone in which to give dates; UTC without one.
    """

    sketches: Sequence[Sketch]
    title: str = ""
    notes: Sequence[str] = ()
    records: Sequence[IncidentEvent] | None = None
    failures: Sequence[str] = ()
    zone: str | None = None
