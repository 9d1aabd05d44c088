"""Describe a spike, beside the samples just before it."""

import math

from streamcp.engine.kernels import lean
from streamcp.engine.locate.records import SPIKED, Why
from streamcp.engine.locate.stretch import choose_stretch, describe
from streamcp.engine.records import Record, Samples
from streamcp.engine.tuning import DESCRIBED


@lean
def describe_spike(s: Record, samples: Samples, case: Record) -> None:
    split = case.verdict.split
    choose_stretch(s, case.stretch, split - DESCRIBED // 4, split, split + 1, 0)
    describe(s, samples, case, case.before, case.stretch.low, split - 2, True)
    case.after = case.before
    case.after.mean, case.after.slope = case.verdict.size, 0.0
    case.position, case.rows = s.origin + split, 1
    case.index = case.interval[0] = case.interval[1] = samples.index[split]
    case.time = samples.time[split] if s.timed else math.nan
    case.cause, case.lead, case.regime = Why.SPIKE, SPIKED, s.regimes.current
