"""One plain sentence for an incident: what moved first, what followed, and for how long."""

import math
import re

from streamcp.change import Change
from streamcp.engine.api import Sighting
from streamcp.grouping.case import Case, Onset, Shift
from streamcp.grouping.tuning import CLEAR


def sighted(name: str, seen: Sighting) -> str:
    subject = f"the rate of {name}" if seen.rate else name
    if not math.isfinite(seen.after - seen.before) or seen.after == seen.before:
        return f"{subject} left its usual behaviour"
    rose = seen.after > seen.before
    if seen.rough and seen.relation:
        return f"{subject} stopped agreeing with the other streams"
    if seen.rough:
        if not seen.after or not seen.before:
            return f"{subject} {'began to vary' if rose else 'stuck'}"
        factor = max(seen.after / seen.before, seen.before / seen.after)
        times = f"about {factor:.{int(factor < 2)}f}x" if factor < 1000 else "over 1,000x"
        return f"{subject} became {times} {'noisier' if rose else 'quieter'}"
    if seen.relation:
        before, after = _figures(seen.before, seen.after)
        return f"{subject} read {after} where the other streams imply {before}"
    return moved(name, Shift(seen.before, seen.after, seen.rate), noisy=seen.score < CLEAR)


def moved(name: str, shift: Shift, noisy: bool = False) -> str:
    """An estimate from a few `noisy` readings has no digit that its change would then correct."""
    before, after = _figures(shift.before, shift.after, noisy)
    way = "rose" if shift.after > shift.before else "fell"
    return f"{'the rate of ' * shift.rate}{name} {way} from {before} to about {after}"


def changed(name: str, change: Change) -> str:
    return f"{name}: {change.summary[:1].lower()}{change.summary[1:].removesuffix('.')}"


def measured(name: str, change: Change) -> str:
    """As `changed`, but a level's move is the stream's own."""
    if moved := re.match(r"The level ((rose|fell) .*)\.$", change.summary):
        return f"{name} {moved[1]}"
    return changed(name, change)


def crowded(names: list[str]) -> str:
    return f"{_listed(names)} moved together, each too little to tell alone"


def ongoing(case: Case, relapsed: bool = False) -> str:
    story = _story(case)
    return f"It is back: {story}." if relapsed else f"{re.sub('^the rate ', 'The rate ', story)}."


def ended(case: Case, end: Onset) -> str:
    lasted = _span(case.onset, end)
    if case.settled:
        return f"Taken as the new normal after {lasted}: {_story(case)}."
    return f"Back to normal after {lasted}: {_story(case)}."


def _story(case: Case) -> str:
    followers = [name for name, onset in case.streams.items() if onset.row > case.onset.row]
    along = [name for name, onset in case.streams.items() if onset.row <= case.onset.row][1:]
    story = case.lead
    if case.shift and case.reached is not None:
        story += f", then on to {_figures(case.shift.before, case.reached)[1]}"
    if along and not case.lead.endswith("to tell alone"):
        story += f"; {_listed(along)} moved with it"
    if followers:
        last = max(case.streams[name] for name in followers)
        story += f"; {_listed(followers)} followed within {_span(case.onset, last)}"
    return story


def _listed(names: list[str]) -> str:
    return " and ".join(names) if len(names) < 3 else f"{names[0]} and {len(names) - 1} more"


def _span(start: Onset, end: Onset) -> str:
    seconds, rows = end.seconds - start.seconds, max(end.row - start.row, 1)
    if not seconds > 0:
        return f"{rows:,} row{'s' * (rows > 1)}"
    for unit, length in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds:.3g} s"


def _figures(before: float, after: float, noisy: bool = False) -> list[str]:
    """Both, rounded to two figures of the distance between them, or one if they can spare it."""
    places = 1 - math.floor(math.log10(abs(after - before)))
    steps, least = (x * 10.0**places for x in (abs(after - before), min(abs(before), abs(after))))
    places -= noisy and steps >= 20 and least >= 100
    return [f"{round(number, places) + 0:,.15g}" for number in (before, after)]
