"""All that the rest of streamcp may import from the engine."""

from streamcp.engine import regimes
from streamcp.engine.ar.likelihood import compare
from streamcp.engine.ar.model import fit, forget_model, standardised
from streamcp.engine.ar.scores import add_scores, set_whitener, strength
from streamcp.engine.ar.spectrum import FREQUENCIES, study_spectrum
from streamcp.engine.detect.calibration import learn, octave_of
from streamcp.engine.detect.decision import set_bars
from streamcp.engine.driver import NOTHING, Engine
from streamcp.engine.findings import Finding, Moment, Side, Usual
from streamcp.engine.habits import totals
from streamcp.engine.history import History
from streamcp.engine.input import grid
from streamcp.engine.input.clock import rate_of
from streamcp.engine.input.intake import LARGEST, admit
from streamcp.engine.input.stride import note_reading, rates_of, stride_between
from streamcp.engine.input.wild import settle
from streamcp.engine.joint.tuning import RECENT
from streamcp.engine.joint.watch import CROWD, Sighting, Watch
from streamcp.engine.kernels import long_entry
from streamcp.engine.locate.by_models import tempering
from streamcp.engine.locate.place import locate
from streamcp.engine.loop import consume
from streamcp.engine.records import (
    LONGEST_RUN,
    RESHAPED,
    SHIFTED,
    SHORTEST,
    SLOTS,
    SPLIT,
    STEPPED,
    TICK,
    WARM_UP,
    Floats,
    Place,
    Record,
    Runs,
    Verdict,
)
from streamcp.engine.routines import shape, windows
from streamcp.engine.routines.calendar import is_rhythmic, is_weekend
from streamcp.engine.telling.effects import ANYTHING, Wants, wants_of, weighed
from streamcp.engine.telling.examining import examine
from streamcp.engine.tuning import CLEAR, NOVEL, UNTRIED

__all__ = [
    "ANYTHING",
    "CLEAR",
    "CROWD",
    "FREQUENCIES",
    "LARGEST",
    "LONGEST_RUN",
    "NOTHING",
    "NOVEL",
    "RECENT",
    "RESHAPED",
    "SHIFTED",
    "SHORTEST",
    "SLOTS",
    "SPLIT",
    "STEPPED",
    "TICK",
    "UNTRIED",
    "WARM_UP",
    "Engine",
    "Finding",
    "Floats",
    "History",
    "Moment",
    "Place",
    "Record",
    "Runs",
    "Side",
    "Sighting",
    "Usual",
    "Verdict",
    "Wants",
    "Watch",
    "add_scores",
    "admit",
    "compare",
    "consume",
    "examine",
    "fit",
    "forget_model",
    "grid",
    "is_rhythmic",
    "is_weekend",
    "learn",
    "locate",
    "long_entry",
    "note_reading",
    "octave_of",
    "rate_of",
    "rates_of",
    "regimes",
    "set_bars",
    "set_whitener",
    "settle",
    "shape",
    "standardised",
    "strength",
    "stride_between",
    "study_spectrum",
    "tempering",
    "totals",
    "wants_of",
    "weighed",
    "windows",
]
