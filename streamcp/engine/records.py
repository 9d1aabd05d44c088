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
NO_VERDICT, REVIEW, ZONE, SPIKE = range(4)  # why the compiled loop stops, and the candidates of:
SPLIT, RESHAPED = 4, 5  # the scan, and a cycle's shape
STEPPED, MOVED, SHAKEN, STILL, STIRRED = range(6, 11)  # the extremes
SHIFTED, SCALED, RETIMED = range(11, 14)  # the ladder
DEPARTED, RETURNED, OVERDUE, RESUMED = range(14, 18)  # the calendar, and a cycle's strokes

RUNGS, KEPT = 8, 48  # blocks of 8, 32, 128 ... samples, and how many of each size
STROKES = RUNGS  # one more rung, whose blocks are the strokes of a cycle
RAW = -1  # in place of a rung: the samples themselves
MEAN, SPREAD, ROUGH, WILD, STEPS, INDEX, TIME = range(7)  # what a block holds
LENGTH, SHARE, POSITION = ROUGH, WILD, STEPS  # what a stroke holds in their place
STEP, SHAKE, HOLD, MOVES = range(4)  # the extremes; each rung has two of MOVES
SLOT, SLOTS, DAYS = 1800, 48, 22  # the calendar: seconds, slots in a day, and days kept
LATEST_SLOTS = 16
REMEMBERED = 8  # regimes
LONGEST_RUN = 255  # a sample's run counts the samples just before it with no gap among them


def record_of(*fields: tuple[Any, ...]) -> np.dtype[np.void]:
    return np.dtype(list(fields), align=True)


MODEL = record_of(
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

CLOCK = record_of(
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
    ("beat", "f8"),  # the step of which the others may be multiples
    ("steady", "f8"),  # the share of steps that are one beat, less thrice that of those off it
    ("skips", "f8"),  # above 0, long steps are missing samples; below, times that were rounded
    ("span_missed", "f8"),  # the beats without a sample in `span`
)

GRID = record_of(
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

READING = record_of(
    ("wraps_at", "f8"),
    ("counter", "?"),
    ("repeats", "i8"),  # how many times, at most, each reading of the sensor comes
    ("per_reading", "f8"),  # and on average
    ("held", "i8"),  # times that the last reading has come
    ("hasty", "f8"),  # readings that came too soon, lately
    ("given", "f8"),  # the last usable sample as it was given
    ("surely", "?"),  # whether it is one is settled
    ("unwound", "f8"),  # the last angle, with its whole turns
)

STRAYS = MOVES + 2 * RUNGS  # and the first two have one of these
_EXTREMES = (STRAYS + 2,)
EXTREMES = record_of(
    ("most", "f8", _EXTREMES),
    ("waiting", "f8", _EXTREMES),  # the most in the last round and in this, not yet learned
    ("fresh", "f8", _EXTREMES),
    ("windows", "f8", _EXTREMES),  # the chances that `most` has had
    ("told", "f8"),  # the largest move that was reported lately
    ("trial_at", "i8"),  # when to see whether the last one lasted; its size, and where it led
    ("trial_of", "i8"),
    ("trial", "f8"),
    ("landed", "f8"),
    ("hold", "i8"),  # samples since the value last changed
    ("stuck", "f8"),  # the evidence for a hold that was reported and has not ended
    ("stirred_at", "i8"),
    ("sudden", "f8"),  # a step this large is looked at as soon as it has held
    ("alert_at", "i8"),
)

LADDER = record_of(
    ("base", "i8"),  # the position at which block 0 of each rung begins
    ("closed", "i8", (RUNGS + 1,)),  # blocks so far
    ("first", "i8", (RUNGS + 1,)),  # the first block after the last long gap
    ("lost", "f8"),  # sampling steps lost since the last tick
    ("steps", "f8"),  # sampling steps so far, and in a usual tick
    ("pace", "f8"),
    ("slowest", "f8"),  # the pace that the extremes allow for
    ("outliers", "i8"),
    ("habit", "f8", (RUNGS + 1, 4, 3)),  # each series' largest t: learned, waiting and fresh
    ("blocks", "f8", (RUNGS + 1, 7, KEPT)),
)

STROKE = record_of(
    ("pace", "f8"),  # of the smoothing; 0 while no cycle is followed
    ("by_level", "?"),
    ("rise", "f8"),  # a stroke begins above this, and the next can't until it is below `fall`
    ("fall", "f8"),
    ("smooth", "f8"),
    ("least", "f8"),  # of that, in this stroke
    ("most", "f8"),
    ("on", "?"),
    ("began", "i8"),  # the positions at which this stroke began, and last rose or fell
    ("turned", "i8"),
    ("idle", "i8"),  # changes since a stroke last came on time
    ("sums", "f8", (3,)),  # ticks on; and the level and its square, in units of rise - fall
    ("centre", "f8"),
    ("index", "f8"),
    ("time", "f8"),
    ("reach", "f8", (2, 3)),  # the lowest, highest and widest tick: in this stroke, and lately
    ("steady", "i8"),  # strokes in a row of about the same length
    ("period", "f8"),
    ("jitter", "f8"),
    ("known", "?"),
    ("stopped", "f8"),  # the evidence that it has
)

CALENDAR = record_of(
    ("offset", "f8"),  # of local time, and the times between which that holds
    ("zone_from", "f8"),
    ("zone_until", "f8"),
    ("slot_end", "f8"),
    ("slot", "i8"),  # the open slot, counted from 1970
    ("base", "f8"),  # the rest is in units of (x - base) / unit
    ("unit", "f8"),
    ("last", "f8"),
    ("members", "i8"),
    ("sums", "f8", (2,)),  # pairs are for the level and the roughness
    ("mean", "f8", (2,)),
    ("swing", "f8", (2,)),  # how far a slot lies from the mean, and from what is usual then
    ("miss", "f8", (2,)),
    ("idle", "?"),  # it has shown no rhythm, so few slots are judged and none is tested
    ("judged", "i8"),  # slots so far that had something to be set against
    ("latest", "f8", (2, 3, LATEST_SLOTS)),  # their surprise, departure and usual value
    ("starts", "i8", (LATEST_SLOTS,)),  # and their first positions
    ("start", "i8"),
    ("usual_square", "f8", (2, 4)),  # of the mean surprise over 2, 4, 8 and 16 slots
    ("away", "f8"),  # an open departure's size, the value that it reached, and its evidence
    ("away_value", "f8"),
    ("away_evidence", "f8"),
    ("away_series", "i8"),
    ("away_slot", "i8"),  # when it was last seen
    ("dates", "i4", (DAYS,)),
    ("days", "f4", (2, SLOTS, DAYS)),
    ("errors", "f4", (2, 2, SLOTS)),  # the usual miss, by series, kind of day and slot
    ("visits", "u1", (2, SLOTS)),
)

REGIMES = record_of(
    ("current", "i8"),  # its number, the next new one, and the one before an open departure
    ("next", "i8"),
    ("left", "i8"),
    ("began", "i8"),
    ("owed", "i8"),  # the regime that the last reported change left, until it returns
    ("numbers", "i8", (REMEMBERED,)),
    ("lived", "i8", (REMEMBERED,)),  # samples in all; 0 for an empty place
    ("sizes", "f8", (REMEMBERED, 3)),  # mean, standard deviation and noise
    ("ar", "f4", (REMEMBERED, MAX_ORDER)),
)

SPIKES = record_of(
    ("wanted", "?"),
    ("latest", "f8", (12,)),  # samples as they came
    ("large_at", "i8"),  # the last plain one
    ("sizes", "f8", (2, 3)),  # the largest spikes lately, upward and downward
)


class Samples(NamedTuple):
    """The buffer: each usable sample's value and run, and the caller's index and time for it."""

    x: Floats
    run: Runs
    index: Indices  # type: ignore[assignment]
    time: Floats


class Place(NamedTuple):
    """A change's position, between the ends of its interval."""

    lowest: int
    split: int
    highest: int


class Verdict(NamedTuple):
    """Why the compiled loop stopped: the stretch that was tested, and the split in it."""

    kind: int
    low: int
    split: int
    high: int
    evidence: float  # minus the logarithm of the p-value
    margin: float = 0.0  # by which it passed
    rung: int = 0
    series: int = 0
    size: float = 0.0  # of a move, in the signal's units


VERDICT = record_of(*Verdict.__annotations__.items())

STREAM = record_of(
    # Settings
    ("max_order", "i8"),
    ("window", "i8"),
    ("budget_samples", "f8"),
    ("budget_seconds", "f8"),
    ("least_budget", "f8"),
    ("given_rate", "f8"),
    ("routines", "?"),
    ("watching", "?"),  # hindsight takes samples in without looking at them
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
    ("reading", READING),
    # Positions: start <= cursor <= watched <= settled <= count
    ("origin", "i8"),  # usable samples that have left the buffer
    ("start", "i8"),  # of the current regime
    ("cursor", "i8"),  # the scan has come this far
    ("watched", "i8"),  # the ladder has come this far
    ("settled", "i8"),  # checked for wild values
    ("count", "i8"),
    ("earliest", "i8"),  # the next change comes after this
    ("refit_at", "i8"),
    ("closed_at", "i8"),  # where the last look at an ended stream was taken
    ("scored", "i8"),  # these two count ticks
    ("learned", "i8"),
    # The regime
    ("model", MODEL),
    ("since", "i8"),  # these count usable samples since the stream began: the last change,
    ("level_since", "i8"),  # the last of level, and of noise
    ("noise_since", "i8"),
    ("told_at", "i8"),  # the last that was reported
    ("last_shift", "f8"),  # how far it moved the level
    ("reached", "f8"),  # and to where, so far
    ("regimes", REGIMES),
    ("studied", "i8"),  # up to here, samples are only learned from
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
    ("adopted_at", "i8"),  # the last search for a cycle
    ("review_at", "i8"),  # all three count usable samples since the stream began
    ("renew_at", "i8"),
    ("cycle", "i8"),
    ("span", "i8"),  # a window shorter than this sees only part of the routine
    ("habit", "f8", (OCTAVES,)),  # the evidence that the routine itself reaches
    # The scan
    ("scan", "f8"),
    ("pending", "i8"),
    ("splits", "i8", (MAX_CANDIDATES,)),
    ("dues", "i8", (MAX_CANDIDATES,)),
    ("hurdles", "f8", (MAX_CANDIDATES,)),  # the scan statistic that earns another test
    ("strengths", "f8", (MAX_CANDIDATES,)),
    ("verdict", VERDICT),
    # The other detectors
    ("extremes", EXTREMES),
    ("spikes", SPIKES),
    ("stroke", STROKE),
    ("calendar", CALENDAR),
    ("ladder", LADDER),
)
