"""Everything the engine remembers about a stream, as records with named fields.

A position is a place in the buffer of usable samples; an index counts the caller's samples.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamcp.settings import MAX_ORDER

Record = Any  # one element of a structured array, whose fields numba offers as attributes
Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
Runs = NDArray[np.uint8]

TICK = 8  # samples between looks
SHORTEST = 16  # rows on either side of a split
WARM_UP = 256  # samples gathered before the first look
MAX_CANDIDATES = 12
HIGH_ORDER = 6  # a model with this many lags stands in for something else
OCTAVES = 14  # time scales: SHORTEST, twice that, ...
LEVEL, VARIANCE, SPECTRUM = range(3)
NO_VERDICT, SPLIT, JUMP, REVIEW, OVERDUE, RESHAPED, FADED, SHIFTED, STRAYED, RESIZED = range(10)
LONGEST_RUN = 255  # a sample's run counts the samples just before it with no gap among them


def _record(*fields: tuple[Any, ...]) -> np.dtype[np.void]:
    return np.dtype(list(fields), align=True)


MODEL = _record(
    ("centre", "f8"),  # the rest is in units of (x - centre) / unit
    ("unit", "f8"),
    ("floor", "f8"),  # the variance that rounding could hide
    ("resolution", "f8"),  # the sensor's step, in its own units
    ("eager", "?"),  # choose the order by AIC, not BIC
    ("order", "i8"),
    ("intercept", "f8"),
    ("ar", "f8", (MAX_ORDER,)),
    ("skew", "f8"),  # the correlation between the level and variance parts
    ("size", "f8"),  # the mean absolute error
    ("energy", "f8"),  # the mean squared error
    ("reach", "f8"),  # the squared error whose row has half weight
    ("noise", "f8"),  # the mean weighted squared error
    ("score_variance", "f8"),  # of weighted errors, as a share of what least squares expects
    ("mean_weight", "f8"),
    ("score_gain", "f8"),  # these three standardise a weighted error, and the first lag
    ("lag_mean", "f8"),
    ("lag_gain", "f8"),
    ("gamma_gain", "f8"),  # these two fit a gamma law to the weighted squared errors
    ("gamma_shape", "f8"),
)

CLOCK = _record(
    ("last", "f8"),  # the latest time accepted
    ("before_leap", "f8"),  # the time before the last step, if that step was a long gap
    ("step", "f8"),  # the usual step between distinct times
    ("jitter", "f8"),
    ("steps", "i8"),
    ("ties", "i8"),  # samples since the time last moved
    ("span", "f8"),  # the seconds, samples and steps behind the rate
    ("span_samples", "f8"),
    ("span_steps", "f8"),
    ("behind", "i8"),  # late samples in a row, and the last one's time
    ("behind_time", "f8"),
)

GRID = _record(
    ("every", "f8"),
    ("fill", "i8"),
    ("slot", "f8"),  # the number of the open slot
    ("target", "f8"),  # the slot that the clock has reached
    ("mean", "f8"),
    ("members", "i8"),
    ("first_index", "i8"),
    ("first_time", "f8"),
    ("closed", "i8"),  # slots so far, and those of them that were empty
    ("fills", "i8"),
    ("void", "?"),  # the present silence is not to be filled
    ("held", "f8"),
    ("held_index", "i8"),
    ("held_time", "f8"),
    ("doubted", "?"),  # a sample whose time leapt ahead waits for the next one
    ("doubted_value", "f8"),
    ("doubted_index", "i8"),
    ("doubted_time", "f8"),
)


class Verdict(NamedTuple):
    """Why the compiled loop stopped: the stretch that was tested, and the split in it."""

    kind: int
    low: int
    split: int
    high: int
    evidence: float  # minus the logarithm of the p-value


VERDICT = _record(*Verdict.__annotations__.items())

STREAM = _record(
    # Settings
    ("max_order", "i8"),
    ("window", "i8"),
    ("budget_samples", "f8"),
    ("budget_seconds", "f8"),
    ("least_budget", "f8"),
    ("given_rate", "f8"),
    # Counts of the caller's samples
    ("samples", "i8"),
    ("missing", "i8"),
    ("late", "i8"),
    ("outliers", "i8"),
    ("latest", "i8"),  # the index and time of the sample that arrived last
    ("latest_time", "f8"),
    ("timed", "?"),  # until a time comes, the buffer of times is not kept up
    ("clock", CLOCK),
    ("grid", GRID),
    # Intake
    ("skipped", "f8"),  # sampling steps lost since the last usable sample
    ("stride", "f8"),  # the usual distance between usable samples
    ("next_stride", "f8"),
    ("fresh_at", "i8"),  # where the stride changed, in usable samples since the stream began
    ("roughness", "f8"),  # the mean absolute difference between neighbours
    ("last_wild", "f8"),
    ("graded", "?"),  # a rounded signal has taken more than two neighbouring values
    # Positions: start <= cursor <= settled <= count
    ("origin", "i8"),  # usable samples that have left the buffer
    ("start", "i8"),  # of the current regime
    ("cursor", "i8"),  # the scan has come this far
    ("settled", "i8"),  # checked for wild values
    ("count", "i8"),
    ("earliest", "i8"),  # the next change comes after this
    ("refit_at", "i8"),
    ("closed_at", "i8"),  # where the last look at an ended stream was taken
    ("scored", "i8"),  # these two count ticks
    ("learned", "i8"),
    # The regime
    ("model", MODEL),
    # Calibration
    ("totals", "f8", (OCTAVES, 3)),
    ("windows", "f8", (OCTAVES,)),
    ("inflation", "f8", (OCTAVES, 3)),
    ("unrest", "f8", (3,)),  # inflation that short-lived regimes have shown, and when
    ("unrest_at", "i8"),
    ("bar", "f8"),
    ("discoveries", "i8", (3,)),
    ("bars", "f8", (OCTAVES,)),  # the evidence that confirms a change
    ("per_needed", "f8", (OCTAVES, 3)),  # one over the scan statistics that match it
    ("deflation", "f8", (OCTAVES, TICK)),  # what makes each of a glance's scores chi-squared
    # The routine
    ("warm_up", "i8"),  # usable samples gathered before the first look
    ("adopted_at", "i8"),  # these four count usable samples since the stream began
    ("review_at", "i8"),
    ("renew_at", "i8"),
    ("due_at", "i8"),
    ("cycle", "i8"),
    ("span", "i8"),  # a window shorter than this sees only part of the routine
    ("habit", "f8", (OCTAVES,)),  # the evidence that the routine itself reaches
    ("swing", "f8"),  # how far the signal ranges in a cycle
    ("slow_swing", "f8"),  # the same for its moving mean, if that is alike in every cycle
    # The scan
    ("scan", "f8"),
    ("pending", "i8"),
    ("splits", "i8", (MAX_CANDIDATES,)),
    ("dues", "i8", (MAX_CANDIDATES,)),
    ("hurdles", "f8", (MAX_CANDIDATES,)),  # the scan statistic that earns another test
    ("strengths", "f8", (MAX_CANDIDATES,)),
    ("verdict", VERDICT),
)
