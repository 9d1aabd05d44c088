"""An autoregression's spectrum, and what a sentence says of it."""

import math

import numpy as np

from streamcp.engine.arrays import extent
from streamcp.engine.elementary import logarithm
from streamcp.engine.kernels import lean, lean_entry
from streamcp.engine.records import TICK, Floats
from streamcp.engine.vectors import COUNTING, add_up, at_most, load, spread, store, total

POINTS = 512
FREQUENCIES = np.arange(POINTS + 1) / (2 * POINTS)  # cycles per sample
_COSINES, _SINES = np.cos(2 * np.pi * FREQUENCIES), np.sin(2 * np.pi * FREQUENCIES)


@lean_entry
def study_spectrum(ar: Floats, shape: Floats) -> tuple[float, float]:
    """Fill in the logarithm of the power at `FREQUENCIES`, for unit innovations.

    Returns the peak's frequency, or NaN, and the correlation between neighbouring samples.
    """
    powers = along = spread(0.0)
    for start in range(0, len(shape), TICK):
        at = min(start, len(shape) - TICK)
        cosine, sine = load(_COSINES, at), load(_SINES, at)
        real = imaginary = spread(0.0)
        for lag in range(len(ar) - 1, -1, -1):  # Horner's rule
            real = real - ar[lag]
            real, imaginary = real * cosine - imaginary * sine, real * sine + imaginary * cosine
        power = 1.0 / ((real + 1.0) * (real + 1.0) + imaginary * imaginary + 1e-12)
        store(shape, at, power)
        power = power * (load(COUNTING, 0) >= start - at + 1)
        powers, along = powers + power, along + power * cosine
    last = math.log(shape[POINTS])
    for at in range(0, POINTS, TICK):
        store(shape, at, logarithm(load(shape, at)))
    shape[POINTS] = last
    return peak_of(shape) if len(ar) > 1 else math.nan, total(along) / total(powers)


@lean
def peak_of(shape: Floats) -> float:
    """The highest inner peak with at least twice the power of the valleys on both sides."""
    peak = 0
    for start in range(1, POINTS, TICK):
        first = min(start, POINTS - TICK)
        tops = load(shape, first)
        if at_most((tops >= load(shape, first - 1)) * (tops >= load(shape, first + 1)), 0.0):
            continue
        for at in range(first, first + TICK):
            if shape[at - 1] < shape[at] >= shape[at + 1] and (not peak or shape[at] > shape[peak]):
                valley = max(extent(shape[:at])[0], extent(shape[at:])[0])
                peak = at if shape[at] > valley + math.log(2) else peak
    if not peak:
        return math.nan
    below, top, above = shape[peak - 1], shape[peak], shape[peak + 1]
    return float(peak + (below - above) / (2 * (below - 2 * top + above))) / (2 * POINTS)


@lean
def spread_between(first: Floats, second: Floats) -> float:
    """The standard deviation of the difference of two log spectra, whose means are nearly 0."""
    gaps = squares = 0.0
    for at in range(len(first)):
        gap = second[at] - first[at]
        gaps, squares = add_up(gaps, gap), add_up(squares, gap * gap)
    return math.sqrt(max(squares / len(first) - (gaps / len(first)) ** 2, 0.0))
