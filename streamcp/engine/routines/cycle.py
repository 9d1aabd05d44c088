"""Find the period of a cycle that the regime's model doesn't explain."""

import math

import numpy as np
from numpy.typing import NDArray

from streamcp.engine.records import Floats

BLOCK = 16
LEAST_CYCLES = 3
SHORTEST_PERIOD = 40


def autocorrelations(series: Floats) -> Floats:
    """Each row's correlation with itself at lags up to half its length."""
    n = series.shape[1]
    size = 1 << (3 * n // 2).bit_length()
    spectra = np.fft.rfft(series - series.mean(axis=1, keepdims=True), size)
    products = np.fft.irfft(spectra.real**2 + spectra.imag**2)[:, : n // 2 + 1]
    products /= n - np.arange(n // 2 + 1)
    return np.asarray(products / (products[:, :1] + 1e-12))


def strict_period(error: Floats) -> int:
    """The period of a pattern that repeats to the sample, from a model's errors; or 0.

    A period shorter than SHORTEST_PERIOD is found as a multiple.
    """
    n = len(error)
    longest = int(n / 2.5)
    if longest <= SHORTEST_PERIOD:
        return 0
    # Only signs are kept, so that a change of variance can't pass for a pattern.
    size = np.abs(error)
    nearby = np.convolve(size, np.full(2 * BLOCK + 1, 1 / (2 * BLOCK + 1)), "same")
    signs = np.sign([error, size - 0.85 * nearby])
    # Where they seldom turn, as between constants, one coincidence would be a peak.
    signs[np.count_nonzero(np.diff(signs), axis=1) < n / BLOCK] = 0
    found = autocorrelations(signs)
    usual = np.cumsum(found[:, 1:], axis=1) / np.arange(1, found.shape[1])
    peaks = (found[:, 1:] - np.maximum(usual, 0)).max(axis=0)[SHORTEST_PERIOD - 1 : longest]
    lags = np.arange(SHORTEST_PERIOD, longest + 1)
    heights = peaks * np.sqrt(n - lags)
    clear = (peaks > 0.1) & ((heights > 8) | (heights > 5) & (_at_double(heights, lags) > 3))
    if not clear.any():
        return 0
    return _first_peak(peaks, clear & (peaks > 0.7 * peaks[clear].max())) + SHORTEST_PERIOD


def loose_period(y: Floats, leniency: float = 1.0) -> int:
    """The period of a slow swing in level or activity that keeps its pace roughly; or 0."""
    count = len(y) // BLOCK
    if count < 4 * LEAST_CYCLES:
        return 0
    blocks = y[len(y) - count * BLOCK :].reshape(count, BLOCK)
    spreads = np.stack([blocks.var(axis=1), np.square(np.diff(blocks)).mean(axis=1)])
    activity = np.log(spreads + 0.05 * spreads.mean(axis=1, keepdims=True) + 1e-300)
    series = np.vstack([np.clip(blocks.mean(axis=1), -3, 3), activity])
    smoothed = series[:, 2:] + 2 * series[:, 1:-1] + series[:, :-2]
    for features, least in ((series, 4.0), (smoothed, 5.5)):
        found = autocorrelations(features)[:, : count // LEAST_CYCLES + 1]
        lags = np.arange(1, found.shape[1])
        # The fewer cycles there are to see, the more alike they must be.
        needed = np.tanh(
            leniency * np.maximum(1.65 / np.sqrt(count / lags - 2), least / math.sqrt(count))
        )
        swung = np.minimum.accumulate(found, axis=1) < -0.05
        peaks = np.where(swung, found, 0).max(axis=0)[1:]
        clear = (peaks > np.maximum(needed, 0.3)) & (lags >= 3)
        clear &= found[0, 1:] > -0.4  # a wave is as active in its trough as half a period later
        clear &= (_at_double(peaks, lags) > 0.6 * needed) | (2 * lags >= lags[-1])
        if clear.any():
            return BLOCK * (1 + _first_peak(peaks, clear & (peaks > 0.7 * peaks[clear].max())))
    return 0


def _at_double(heights: Floats, lags: NDArray[np.int64]) -> Floats:
    """The height at or beside twice each lag, or 0 past the last."""
    padded = np.zeros(2 * lags[-1] + 2)
    padded[lags] = heights
    return np.asarray(np.max([padded[2 * lags + shift] for shift in (-1, 0, 1)], axis=0))


def _first_peak(heights: Floats, eligible: NDArray[np.bool_]) -> int:
    at = int(np.argmax(eligible))
    while at + 1 < len(heights) and heights[at + 1] > heights[at]:
        at += 1
    return at
