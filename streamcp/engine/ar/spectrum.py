"""An autoregression's spectrum, and what a sentence says of it."""

import math

import numpy as np

from streamcp.engine.kernels import entry, kernel
from streamcp.engine.records import Floats
from streamcp.engine.vectors import add_up

POINTS = 512
FREQUENCIES = np.arange(POINTS + 1) / (2 * POINTS)  # cycles per sample
_COSINES, _SINES = np.cos(2 * np.pi * FREQUENCIES), np.sin(2 * np.pi * FREQUENCIES)


@entry
def study_spectrum(ar: Floats, shape: Floats) -> tuple[float, float]:
    """Fill in the logarithm of the power at `FREQUENCIES`, for unit innovations.

    Returns the peak's frequency, or NaN, and the correlation between neighbouring samples.
    """
    real, imaginary = np.zeros(len(shape)), np.zeros(len(shape))
    for lag in range(len(ar), -1, -1):  # Horner's rule, at every frequency
        term = -ar[lag - 1] if lag else 1.0
        for at in range(len(shape)):
            a, b = real[at], imaginary[at]
            real[at] = a * _COSINES[at] - b * _SINES[at] + term
            imaginary[at] = a * _SINES[at] + b * _COSINES[at]
    power = along = 0.0
    for at in range(len(shape)):
        shape[at] = 1 / (real[at] * real[at] + imaginary[at] * imaginary[at] + 1e-12)
        power, along = add_up(power, shape[at]), add_up(along, shape[at] * _COSINES[at])
    for at in range(len(shape)):
        shape[at] = math.log(shape[at])
    return peak_of(shape) if len(ar) > 1 else math.nan, along / power


@kernel
def peak_of(shape: Floats) -> float:
    """The highest inner peak with at least twice the power of the valleys on both sides."""
    ahead, behind, peak = np.empty(len(shape)), math.inf, 0
    ahead[-1] = shape[-1]
    for at in range(len(shape) - 2, -1, -1):
        ahead[at] = min(ahead[at + 1], shape[at])
    for at in range(1, len(shape) - 1):
        behind, top = min(behind, shape[at - 1]), shape[at]
        crest = shape[at - 1] < top >= shape[at + 1]
        if crest and top > max(behind, ahead[at]) + math.log(2) and (not peak or top > shape[peak]):
            peak = at
    if not peak:
        return math.nan
    below, top, above = shape[peak - 1], shape[peak], shape[peak + 1]
    return float(peak + (below - above) / (2 * (below - 2 * top + above))) / (2 * POINTS)
