"""What the service found, told beside what was really changed."""

from streamcp.change import Event
from streamcp.demo.machine import GROUP, SENSORS, Mishap
from streamcp.demo.sensors import PLANT, Truth
from streamcp.incident import IncidentEvent

Happening = Truth | Event | Mishap | IncidentEvent

# A change found further than this from the real one is something else.
_TOLERANCE = 2.0  # seconds


class Commentary:
    """Matches events to real changes, and gives the lines to print for each."""

    def __init__(self) -> None:
        self.made = self.found = self.false_alarms = 0
        self._awaited: dict[str, Truth] = {}

    def opening(self) -> str:
        controls = " and ".join(name for name, (_, modes) in PLANT.items() if len(modes) == 1)
        return (
            f"{len(PLANT)} simulated sensors are sending to a service with default settings.\n"
            "Every few seconds one is really changed, and the service must find that by itself.\n"
            f"{controls} drifts and spikes but is never changed.\n"
            f"Once a minute a fault spreads through a {GROUP}'s {len(SENSORS)} sensors, and should "
            "be one incident. Ctrl-C stops."
        )

    def on(self, happening: Happening) -> str:
        if isinstance(happening, Mishap):
            return "\n" + _line(GROUP, "really", happening.row, happening.cause)
        if isinstance(happening, IncidentEvent):
            return _line(GROUP, happening.state, happening.detected_index, happening.summary)
        return self._made(happening) if isinstance(happening, Truth) else self._found(happening)

    def _made(self, truth: Truth) -> str:
        self.made += 1
        missed = self._awaited.get(truth.stream)
        self._awaited[truth.stream] = truth
        line = "\n" + _line(truth.stream, "really", truth.at, truth.cause)
        return _line(missed.stream, "missed", missed.at, missed.cause) + line if missed else line

    def _found(self, event: Event) -> str:
        rate, _ = PLANT[event.stream]
        truth = self._awaited.get(event.stream)
        if truth is None or abs(event.index - truth.at) > _TOLERANCE * rate:
            self.false_alarms += 1
            return _line(event.stream, "false", event.index, event.summary)
        del self._awaited[event.stream]
        self.found += 1
        delay = (event.detected_index - truth.at) / rate
        return _line(event.stream, "found", event.index, f"{event.summary} ({delay:.1f} s later)")

    def tally(self) -> str:
        alarms = f"{self.false_alarms} false alarm{'' if self.false_alarms == 1 else 's'}"
        waiting = f" Still looking for {len(self._awaited)} at the end." if self._awaited else ""
        return f"\nFound {self.found} of {self.made} changes, with {alarms}.{waiting}"


def _line(stream: str, verdict: str, index: int, text: str) -> str:
    return f"{stream:<{max(map(len, PLANT))}}  {verdict:<9}  sample {index:<7,}  {text}"
