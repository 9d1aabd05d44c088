"""How much evidence confirms a change: Benjamini and Hochberg's step-up rule, for a rate."""

import math

from streamcp.engine.clock import rate_of
from streamcp.engine.compiling import kernel
from streamcp.engine.state import Record

LOOKS_PER_SAMPLE = 3.0  # independent tests, in effect; set by simulation on Gaussian noise
RECENT = 2000  # samples for which a discovery counts
LONG_WINDOW_RELIEF = 0.5
LEAST_BAR = 4.0


@kernel
def budget(s: Record) -> float:
    """The samples allowed for each false alarm."""
    rate = rate_of(s)
    if rate > 0 and s.budget_seconds > 0:
        return max(float(s.least_budget), float(s.budget_seconds * rate))
    return float(s.budget_samples)


@kernel
def set_bar(s: Record) -> None:
    rank = 1
    for discovery in s.discoveries:
        rank += 0 < discovery > s.origin + s.cursor - RECENT
    s.bar = math.log(LOOKS_PER_SAMPLE * budget(s) / rank)


@kernel
def bar_at(s: Record, octave: int) -> float:
    """Long windows give fewer independent looks, so each may spend more of the budget."""
    relieved = s.bar - LONG_WINDOW_RELIEF * math.log(2) * min(octave, 4)
    return float(max(relieved, s.habit[octave], LEAST_BAR))
