"""A case: the record in which a verdict is placed, described and judged."""

from enum import IntEnum

from streamcp.engine.records import MODEL, VERDICT, Place, record_of
from streamcp.settings import MAX_ORDER


class Why(IntEnum):
    """What a finding is put down to."""

    TEST, STEP, COURSE, HOLD, SHAPE, SWING, SPIKES, SPIKE = range(8)
    DEPARTURE, RETURN, STOPPED_ROUTINE, RESUMED, RETIMED, ROUTINE, ROUNDING = range(8, 15)


NO_LEAD, TREND, RHYTHM, SPIKED = range(4)  # in the order of `KINDS`, after the three parts
KIND_BITS = 3  # a case's kinds are the digits of one number, each its place in `KINDS` plus 1
INFO, WARNING, CRITICAL = range(3)

SIDE = record_of(
    *((name, "f8") for name in ("mean", "std", "noise", "slope", "rough", "spikes", "peak")),
    ("order", "i8"),
    ("ar", "f8", (MAX_ORDER,)),
)

# Positions are the buffer's, and so are below 0 for what has left it.
STRETCH = record_of(
    ("low", "i8"),
    ("high", "i8"),
    ("rung", "i8"),  # RAW while the buffer holds its samples
    ("width", "i8"),  # of an item: a sample, or a block of that rung
    ("first", "i8"),  # the number of its first block
)

# The lowest, highest, roughest and widest that the stream had been before the change.
SHOWN = record_of(*((name, "f8") for name in ("lowest", "highest", "roughest", "widest")))

# The fields of a `Finding` that the kernels know, but for its sides.
_FINDING = (
    ("position", "i8"),
    ("index", "i8"),
    ("interval", "i8", (2,)),
    ("time", "f8"),
    ("evidence", "f8"),
    ("parts", "f8", (3,)),
    ("rows", "i8"),
    ("cause", "i8"),
    ("lead", "i8"),
    ("period", "i8"),
    ("strokes", "f8", (4,)),
    ("usual", "f8", (4,)),
    ("stride", "f8"),
    ("value", "f8"),
    ("regime", "i8"),
    ("severity", "i8"),
    ("effect", "f8", (4,)),
    ("kinds", "i8"),
    ("latest", "i8"),
    ("latest_time", "f8"),
    ("usable_rate", "f8"),
    ("rate", "f8"),
    ("two_valued", "?"),
    ("counted", "?"),
    ("returned", "?"),
)
FINDING = record_of(*_FINDING)

CASE = record_of(
    ("verdict", VERDICT),
    ("place", record_of(*Place.__annotations__.items())),
    *_FINDING,
    ("before", SIDE),
    ("after", SIDE),
    # Room to work in
    ("stretch", STRETCH),
    ("shown", SHOWN),
    ("old", MODEL),
    ("new", MODEL),
    ("lately", SIDE),
    # A level that is told late may yet be cut short by the next change, until a sample comes.
    ("open_at", "i8"),
    ("former", "f8", (2,)),  # the mean and spread of the regime before it
)
