"""Describe a spike, beside the samples just before it."""

import math

from streamcp.engine.ar.model import fit_afresh
from streamcp.engine.kernels import lean
from streamcp.engine.locate.records import SPIKED, Why
from streamcp.engine.locate.sides import measure
from streamcp.engine.records import Record, Samples
from streamcp.engine.tuning import DESCRIBED


@lean
def describe_spike(s: Record, samples: Samples, case: Record) -> None:
    split = case.verdict.split
    low = max(split - DESCRIBED // 4, 0)
    fit_afresh(s, samples, case.old, low, split - 2, s.max_order)
    measure(case.old, samples.x[low : split - 2], case.before)
    case.after = case.before
    case.after.mean, case.after.slope = case.verdict.size, 0.0
    case.position, case.rows = s.origin + split, 1
    case.index = case.interval[0] = case.interval[1] = samples.index[split]
    case.time = samples.time[split] if s.timed else math.nan
    case.cause, case.lead, case.regime = Why.SPIKE, SPIKED, s.regimes.current
