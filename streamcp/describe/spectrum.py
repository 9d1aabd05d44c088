"""The spectrum of a regime."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamcp.block import Floats
from streamcp.change import Regime
from streamcp.engine.api import FREQUENCIES, study_spectrum


class _Spectrum(NamedTuple):
    log_shape: Floats
    peak: float
    lag_one: float


def frequencies() -> Floats:
    """Where spectra are evaluated, in cycles per sample."""
    return FREQUENCIES


def log_shape(ar: Sequence[float]) -> Floats:
    """The logarithm of an autoregression's power at `frequencies()`, for unit innovations."""
    return _spectrum(ar).log_shape


def _spectrum(ar: Sequence[float]) -> _Spectrum:
    shape = np.empty(len(FREQUENCIES))
    return _Spectrum(shape, *study_spectrum(np.array(ar, float), shape))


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
    peak = _spectrum(ar).peak
    return None if math.isnan(peak) else peak


def lag_one_correlation(ar: Sequence[float]) -> float:
    """Near 1 for a smooth signal, 0 for white noise and negative for a jagged one."""
    return _spectrum(ar).lag_one
