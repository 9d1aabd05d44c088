"""How large a change is in each kind, and which kinds the caller is told."""

import math
from typing import NamedTuple

from streamcp.engine.ar.spectrum import POINTS, spread_between, study_spectrum
from streamcp.engine.case import Case
from streamcp.engine.findings import Finding
from streamcp.engine.kernels import lean, lean_entry
from streamcp.engine.locate.records import KIND_BITS, NO_LEAD, TREND, Why
from streamcp.engine.locate.sides import is_clear, strongest
from streamcp.engine.records import LEVEL, SPECTRUM, VARIANCE, Record
from streamcp.engine.tuning import CLEAR
from streamcp.engine.vectors import scratch
from streamcp.settings import EFFECTS, KINDS, Settings

LARGEST_EFFECT = 1e12  # JSON has no infinity, and a constant side has no spread
TINIEST = math.ulp(0)
TURN = SPECTRUM + 1  # the place of a trend's effect


class Wants(NamedTuple):
    """What is worth telling."""

    kinds: int  # a bit for each of `KINDS`; 0 for every finding, even one of no kind
    level: float  # the least effects
    variance: float
    spectrum: float
    shift: float  # in the signal's units


ANYTHING = Wants(0, 0.0, 0.0, 0.0, 0.0)


def wants_of(settings: Settings) -> Wants:
    kinds = sum(1 << KINDS.index(kind) for kind in settings.kinds)
    least = (float(settings.min_effect[kind]) for kind in EFFECTS)
    return Wants._make((kinds, *least, float(settings.min_shift)))


def weighed(finding: Finding, wants: Wants) -> Finding:
    """With its effects and kinds."""
    case = Case()
    case.write(finding)
    weigh_effects(case.record, wants)
    return case.read()


@lean_entry
def weigh_effects(case: Record, wants: Wants) -> bool:
    """Fill in the case's effects, peaks and kinds, and say whether it is wanted."""
    before, after, effect = case.before, case.after, case.effect
    old, new = scratch()[: POINTS + 1], scratch()[: POINTS + 1]
    before.peak, _ = study_spectrum(before.ar[: before.order], old)
    after.peak, _ = study_spectrum(after.ar[: after.order], new)
    varies = before.std or after.std or before.spikes or after.spikes
    ratio = after.noise / before.noise if varies else 1.0
    effect[LEVEL] = in_spreads(after.mean - before.mean, before.std, after.std)
    effect[VARIANCE] = min(max(ratio, 1 / LARGEST_EFFECT), LARGEST_EFFECT)
    effect[SPECTRUM], effect[TURN] = spread_between(old, new), math.nan
    case.kinds = 0
    if case.cause not in (Why.ROUTINE, Why.ROUNDING):
        name_kinds(case, wants)
    return bool(case.kinds or not wants.kinds)


@lean
def in_spreads(shift: float, first: float, second: float) -> float:
    spread = max(math.hypot(first, second) / math.sqrt(2), abs(shift) / LARGEST_EFFECT, TINIEST)
    return shift / spread if shift else 0.0


@lean
def name_kinds(case: Record, wants: Wants) -> None:
    """The kinds that clearly changed and are wanted: what the eye sees, then by evidence."""
    before, after, effect, lead = case.before, case.after, case.effect, case.lead
    parts, shift = scratch(), abs(after.mean - before.mean)
    # How far the new slope has led from the old line. What a counter adds is its total's slope.
    turn = (after.mean - before.mean if case.counted else after.slope - before.slope) * case.rows
    large = (
        shift >= wants.shift and abs(effect[LEVEL]) >= wants.level,
        max(effect[VARIANCE], 1 / effect[VARIANCE]) >= wants.variance,
        effect[SPECTRUM] >= wants.spectrum,
    )
    for part in range(3):
        parts[part] = case.parts[part] * large[part]
    if case.counted and lead == NO_LEAD and changes_rate(case):
        lead, parts[LEVEL], effect[TURN] = TREND, strongest(case) * large[LEVEL], effect[LEVEL]
    elif lead == TREND:
        noise = max(before.rough, after.rough)
        effect[TURN] = in_spreads(turn, noise, noise)
    enough = max(min(CLEAR, strongest(case)), 1e-9)
    if lead == TREND:
        plain = abs(turn) >= wants.shift and abs(effect[TURN]) >= wants.level
    elif case.cause == Why.SPIKE:
        plain = shift >= wants.shift
    else:
        clear = max(parts[LEVEL], parts[VARIANCE], parts[SPECTRUM]) >= enough
        plain = clear or case.cause not in (Why.DEPARTURE, Why.RETURN)
    if lead != NO_LEAD and plain:
        add_kind(case, SPECTRUM + lead, wants)
    for _ in range(3):
        best = LEVEL
        for part in (VARIANCE, SPECTRUM):
            best = part if parts[part] > parts[best] else best
        if parts[best] >= enough:
            add_kind(case, best, wants)
        parts[best] = 0.0


@lean
def changes_rate(case: Record) -> bool:
    """A count's noise follows from its rate, so the rate is what is told."""
    moved = is_clear(case, LEVEL) or abs(case.effect[LEVEL]) > 0.25
    return bool(moved and case.cause != Why.SPIKES)


@lean
def add_kind(case: Record, kind: int, wants: Wants) -> None:
    if wants.kinds >> kind & 1:
        case.kinds = (case.kinds << KIND_BITS) + kind + 1
