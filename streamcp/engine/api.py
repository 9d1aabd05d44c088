"""All that the rest of streamcp may import from the engine."""

from streamcp.engine.ar.likelihood import compare, surprise
from streamcp.engine.ar.model import fit, standardise
from streamcp.engine.ar.scores import add_scores, set_whitener, strength
from streamcp.engine.detect.calibration import learn, octave_of
from streamcp.engine.detect.threshold import set_bars
from streamcp.engine.driver import NOTHING, Engine
from streamcp.engine.history import History
from streamcp.engine.input import grid
from streamcp.engine.input.clock import rate_of
from streamcp.engine.input.intake import LARGEST, admit
from streamcp.engine.input.wild import settle
from streamcp.engine.joint.tuning import RECENT
from streamcp.engine.joint.watch import CROWD, Sighting, Watch
from streamcp.engine.kernels import entry
from streamcp.engine.locate.explain import UNREPORTED, Finding, Side
from streamcp.engine.locate.place import Place, locate
from streamcp.engine.locate.verdicts import DESCRIBED, examine, near_long_gap, tempering
from streamcp.engine.loop import consume
from streamcp.engine.records import (
    JUMP,
    LONGEST_RUN,
    RESHAPED,
    SHIFTED,
    SHORTEST,
    SPLIT,
    TICK,
    WARM_UP,
    Floats,
    Record,
    Runs,
    Verdict,
)
from streamcp.engine.routines import routine, shape
from streamcp.engine.routines.pace import Pace
from streamcp.engine.routines.review import moving_mean

__all__ = [
    "CROWD",
    "DESCRIBED",
    "JUMP",
    "LARGEST",
    "LONGEST_RUN",
    "NOTHING",
    "RECENT",
    "RESHAPED",
    "SHIFTED",
    "SHORTEST",
    "SPLIT",
    "TICK",
    "UNREPORTED",
    "WARM_UP",
    "Engine",
    "Finding",
    "Floats",
    "History",
    "Pace",
    "Place",
    "Record",
    "Runs",
    "Side",
    "Sighting",
    "Verdict",
    "Watch",
    "add_scores",
    "admit",
    "compare",
    "consume",
    "entry",
    "examine",
    "fit",
    "grid",
    "learn",
    "locate",
    "moving_mean",
    "near_long_gap",
    "octave_of",
    "rate_of",
    "routine",
    "set_bars",
    "set_whitener",
    "settle",
    "shape",
    "standardise",
    "strength",
    "surprise",
    "tempering",
]
