"""Whether a quiet sensor's value holds, or its samples are only held up on the way."""

import numpy as np

from streamcp.detector import Detector

_LOOKED_AT, _LATEST = 4096, 256  # slots
_LONG_HOLD = 16  # slots
_FAR = 7.5  # median deviations, which is about five standard ones


def holds(detector: Detector, value: float | None) -> bool:
    """Filling a silence can't be undone when the samples come after all, as from a gateway.

    So it is done only for a sensor that has held a value before, or that fell quiet at a step. Any
    other has an outage, which its next sample fills if none were kept.
    """
    if detector.settings.fill != "hold":
        return True
    _, slots = detector.recent(_LOOKED_AT)
    if value is None or len(slots) < 2 * _LONG_HOLD:
        return True
    moves = np.flatnonzero(np.r_[True, slots[1:] != slots[:-1], True])
    if 2 * len(moves) < len(slots) or np.diff(moves).max() >= _LONG_HOLD:
        return True
    middle = np.median(slots[-_LATEST:])
    return bool(abs(value - middle) / _FAR > np.median(np.abs(slots[-_LATEST:] - middle)))
