"""The spectrum of a regime, and the effects that compare two regimes."""

import math
from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np

from streamcp.block import Floats
from streamcp.change import Regime

_POINTS = 512


@cache
def frequencies() -> Floats:
    """Where spectra are evaluated, in cycles per sample."""
    return np.arange(_POINTS + 1) / (2 * _POINTS)


def log_shape(ar: Sequence[float]) -> Floats:
    """The logarithm of an autoregression's power at `frequencies()`, for unit innovations."""
    return _log_shape(tuple(ar))


@lru_cache(maxsize=8)  # a change's peaks, effect and sentence all ask for the same two
def _log_shape(ar: tuple[float, ...]) -> Floats:
    response = np.fft.rfft([1.0, *(-c for c in ar)], 2 * _POINTS)
    shape: Floats = -np.log(response.real**2 + response.imag**2 + 1e-12)
    shape.flags.writeable = False
    return shape


def density(regime: Regime) -> Floats:
    """A regime's one-sided power density at `frequencies()`, which integrates to its variance."""
    shape = np.exp(log_shape(regime.ar))
    return np.asarray(shape * (2 * regime.std * regime.std / shape.mean()))


def describe(
    mean: float, std: float, ar: Sequence[float], rate: float | None, slope: float = 0.0
) -> Regime:
    """Complete a fitted model with its spectrum's peak."""
    peak = peak_frequency(ar)
    hertz = peak * rate if peak is not None and rate else None
    return Regime(float(mean), float(std), tuple(map(float, ar)), peak, hertz, slope=float(slope))


def peak_frequency(ar: Sequence[float]) -> float | None:
    """The highest inner peak with at least twice the power of the valleys on both sides.

    >>> round(peak_frequency([0.0, -0.8]), 3), peak_frequency([0.9])
    (0.25, None)
    """
    if len(ar) < 2:
        return None
    shape = log_shape(ar)
    valleys = np.maximum(np.minimum.accumulate(shape), np.minimum.accumulate(shape[::-1])[::-1])
    middle = shape[1:-1]
    peaks = (middle > shape[:-2]) & (middle >= shape[2:]) & (middle > valleys[1:-1] + math.log(2))
    if not peaks.any():
        return None
    at = 1 + int(np.argmax(np.where(peaks, middle, -np.inf)))
    below, top, above = shape[at - 1 : at + 2]
    return float(at + (below - above) / (2 * (below - 2 * top + above))) / (2 * _POINTS)


def shape_distance(before: Sequence[float], after: Sequence[float]) -> float:
    """The standard deviation over frequency of the two log spectra's difference."""
    return float(np.std(log_shape(after) - log_shape(before)))


def lag_one_correlation(ar: Sequence[float]) -> float:
    """Near 1 for a smooth signal, 0 for white noise and negative for a jagged one."""
    power = np.exp(log_shape(ar))
    return float(power @ _cosines() / power.sum())


@cache
def _cosines() -> Floats:
    return np.cos(2 * np.pi * frequencies())
