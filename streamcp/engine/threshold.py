"""How much evidence confirms a change: Benjamini and Hochberg's step-up rule, for a rate."""

import math

from streamcp.engine.calibration import octave_of
from streamcp.engine.clock import rate_of
from streamcp.engine.compiling import lean
from streamcp.engine.scores import few_lags
from streamcp.engine.state import OCTAVES, SHORTEST, Record

LOOKS_PER_SAMPLE = 3.0  # independent tests, in effect; set by simulation on Gaussian noise
RECENT = 2000  # samples for which a discovery counts
LONG_WINDOW_RELIEF = 0.5
LEAST_BAR = 4.0


@lean
def budget(s: Record) -> float:
    """The samples allowed for each false alarm."""
    rate = rate_of(s)
    if rate > 0 and s.budget_seconds > 0:
        return max(float(s.least_budget), float(s.budget_seconds * rate))
    return float(s.budget_samples)


@lean
def set_bars(s: Record) -> None:
    rank = 1
    for i in range(len(s.discoveries)):
        rank += 0 < s.discoveries[i] > s.origin + s.cursor - RECENT
    bar = math.log(s.knobs[0] * budget(s) / rank)
    s.bar = bar
    if s.cursor - s.start < 1024 and not s.cycle:
        bar -= s.knobs[2]
    whole_cycles = octave_of(s.span)
    lags = min(few_lags(s.model), s.max_order)
    for octave in range(OCTAVES):
        # Long windows give fewer independent looks, so each may spend more of the budget.
        relief = s.knobs[1] * math.log(2) * min(octave, 5)
        # Skew ties the level to the variance, which short windows don't average away.
        caution = 1 + s.knobs[7] * min(s.model.skew**2, 2.0) / math.sqrt(1 + octave)
        caution *= s.knobs[8] if octave < whole_cycles else 1.0
        s.bars[octave] = max((bar - relief) * caution, s.habit[octave], LEAST_BAR)
        # The square root of a chi-squared quantile is nearly linear in that of its freedom.
        root = math.sqrt(2 * s.bars[octave] - 3) - 0.92
        s.needed[octave, 0] = (root + 0.92) ** 2
        s.needed[octave, 1] = (root + 0.92 * math.sqrt(lags + 2)) ** 2
        s.needed[octave, 2] = (root + 0.2 + 0.92 * math.sqrt(s.max_order + 1)) ** 2
