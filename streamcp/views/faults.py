"""Which streams' departures are one fault, where no group was run to say so."""

from collections.abc import Iterable, Iterator, Sequence

from streamcp.views.departures import TOGETHER, Departure

BEYOND_DOUBT = -20.0  # a log10 p that no false alarm comes near
_SPREAD = 128  # samples in which a fault that never ends can reach the next stream


def faults(found: Iterable[Departure]) -> list[list[Departure]]:
    """Those that began together, joined further where they were plainly away together."""
    joined: list[list[Departure]] = []
    ongoing: list[list[Departure]] = []
    for together in _bursts(found):
        if plain := _plain(together):
            ongoing = [fault for fault in ongoing if _end(_plain(fault)) > plain[0].start]
            if fault := next((f for f in ongoing if _coincide(_plain(f), plain)), None):
                fault += together
                continue
            ongoing.append(together)
        joined.append(together)
    return joined


def _bursts(found: Iterable[Departure]) -> Iterator[list[Departure]]:
    together: list[Departure] = []
    for each in sorted(found, key=lambda each: each.start):
        if together and not _follows(each, together):
            yield together
            together = []
        together.append(each)
    if together:
        yield together


def _follows(departure: Departure, earlier: Sequence[Departure]) -> bool:
    """Soon after the last, and not so long after the first that a busy file is one incident."""
    reach = TOGETHER * max(each.lane.timeline.step for each in (departure, earlier[-1]))
    low = departure.lane.timeline.mark(departure.changes[0])[0]
    return bool(low - earlier[-1].start <= reach and low - earlier[0].start <= 10 * reach)


def _coincide(earlier: Sequence[Departure], later: Sequence[Departure]) -> bool:
    """Whether both were away for half of the time that either was.

    Any two that never end come to that, so those must also begin near each other.
    """
    shorter, longer = sorted([_end(earlier), _end(later)])
    if shorter - later[0].start < (longer - earlier[0].start) / 2:
        return False
    over = all(each.returned is not None for each in (*earlier, *later))
    return over or later[0].start - earlier[-1].start <= _SPREAD * later[0].lane.timeline.step


def _plain(fault: Iterable[Departure]) -> list[Departure]:
    return [each for each in fault if each.log10_p <= BEYOND_DOUBT]


def _end(fault: Iterable[Departure]) -> float:
    return max(each.end for each in fault)
