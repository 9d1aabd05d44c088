"""Everything that is remembered about a group, as records with named fields.

A sensor gives two series: its own readings, and its error, which is what the other sensors can't
explain. Each series is judged in three ways at four time scales, in the sensor's own units.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Record = Any  # one element of a structured array, whose fields numba offers as attributes
Floats = NDArray[np.float64]

OWN, ERROR = range(2)
LEVEL, MOVE, ROUGHNESS = range(3)  # a moving mean; its lead on the next slower; the mean wobble
ACCUSED, ACCEPTED = 1, 2  # an accepted sensor stays out of the relations until they are relearned
RELATED, OUTDATED = 1, 2  # an outdated sensor's weights are for readings of another kind
SCALES = 4  # moving means over 4, 16, 64 and 256 readings
PER_SERIES = 3 * SCALES
STATISTICS = 2 * PER_SERIES  # numbered series * PER_SERIES + way * SCALES + scale

_EACH = ("f8", (STATISTICS,))

TALLY = np.dtype(
    [("count", "f8", (2,)), ("sum", *_EACH), ("squares", *_EACH), ("high", *_EACH), ("low", *_EACH)]
)

SENSOR = np.dtype(
    [
        ("raw", "f8"),  # the latest reading
        ("rises", "f8"),
        ("falls", "f8"),
        ("counter", "i8"),
        ("readings", "i8"),
        ("held", "f8"),  # the latest reading that was no spike; of a counter, its rate
        ("step", "f8"),  # the usual distance between readings
        ("odd", "i8"),  # readings in a row that were far from the one held
        ("silent", "i8"),  # rows since the latest reading
        ("gap", "f8"),  # the usual rows from one reading to the next
        ("fresh", "i8"),  # this row has a reading to judge
        ("related", "i8"),  # 0, RELATED or OUTDATED
        ("centre", "f8"),
        ("spread", "f8"),
        ("stand_in", "f8"),  # what the others take it to read, less the centre
        ("last", "f8", (2,)),  # each series' latest value
        ("raw_two", "f8", (2, 2)),  # each series' latest two values, before the median
        ("value", *_EACH),
        ("newer", TALLY),  # the two blocks that are not learned yet
        ("older", TALLY),
        ("learned", "f8", (2,)),  # readings of each series
        ("wander", "f8", (2,)),  # for how many readings each strays from its mean
        ("mean", *_EACH),
        ("variance", *_EACH),
        ("high", *_EACH),  # the records
        ("low", *_EACH),
        ("peak", *_EACH),  # the extremes of the rows that were not learned
        ("trough", *_EACH),
        ("freedom", *_EACH),  # the independent stretches learned
        ("precision", *_EACH),  # about 1 / variance, and 0 for a statistic that isn't judged
        ("per_rise", *_EACH),  # 1 / the distance from the mean to the bar above
        ("per_fall", *_EACH),
        ("weight", "f8"),  # what its scores are multiplied by
        ("accused", "i8"),  # 0, ACCUSED or ACCEPTED
        ("cause", "i8"),  # the statistic that accused it
        ("log_p", "f8"),  # of that statistic then
        ("accused_at", "i8"),  # in rows
        ("trusted_from", "i8"),  # the first row that may be learned
        ("worst", *_EACH),  # each statistic's highest score since
        ("since", "i8"),  # readings since it was accused, and since it was last loud
        ("calm", "i8"),
        ("before", "f8", (2,)),  # each series' level before the fault
        ("leap", "f8"),  # how far its readings went from there at first
        ("habit", "f8"),  # incidents that it was accused in
    ]
)

GROUP = np.dtype(
    [
        ("rows", "i8"),
        ("budget", "f8"),  # rows for each false alarm
        ("judged", "i8", (3,)),  # which ways count
        ("least_shift", "f8"),
        ("least_effect", "f8"),
        ("routines", "i8"),
        ("counters", "i8"),  # a sensor that only rises is judged by its rate
        ("frozen", "i8"),  # an incident is open
        ("trusted_from", "i8"),  # the first row that the relations may learn
        ("learned", "i8"),  # rows
        ("kept", "i8"),  # rows ever put in the memory
        ("credit", "f8"),  # toward keeping the next
        ("fit_due", "i8"),  # in rows learned
        ("voices", "i8"),  # the sensors that the crowd's statistics were learned from
    ]
)


class State(NamedTuple):
    """A group's arrays. Tables have a column for each sensor, and rings a row for each row."""

    group: NDArray[np.void]  # one GROUP
    sensors: NDArray[np.void]  # a SENSOR for each, and a last one for the crowd of them all
    weights: Floats  # [j, k] is what a unit of sensor j adds to the error of sensor k
    memory: Floats  # healthy rows, for fitting
    recent: Floats  # a ring of the readings
    held: Floats  # a ring of the same, without spikes or short holes
    errors: Floats  # room for one row's errors: as read, and with the accused left out
