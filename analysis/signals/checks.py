"""Checks of parameters and of signal quality, shared by every method."""

import math
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eprig.analysis.signals.errors import AnalysisError as AnalysisError

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]

GAP = "samples are missing"
FLAT = "the signal is flat"
CLIPPED = "the signal is clipped"

_FLAT_MV = 1e-9
_RAIL_SHARE = 0.05  # of the signal's span: the least distance of an amplifier's rail from zero
_RANGE_EXTREMES = 2  # any signal has one sample at each extreme


def as_series(values: ArrayLike, name: str = "signal") -> Floats:
    """One-dimensional floats, with NaN in place of infinities."""
    series = _as_floats(values, f"{name} must be a sequence of numbers")
    if series.ndim != 1:
        raise AnalysisError(f"{name} must be one-dimensional, not of shape {series.shape}")
    return series


def as_columns(values: ArrayLike, name: str) -> Floats:
    """Floats of shape (samples, channels), with NaN in place of infinities."""
    columns = _as_floats(values, f"{name} must be an array of numbers")
    if columns.ndim != 2:
        raise AnalysisError(f"{name} must have the shape (samples, channels), not {columns.shape}")
    return columns


def present_values(values: ArrayLike, name: str) -> Floats:
    """A series without its missing values."""
    series = as_series(values, name)
    return series[~np.isnan(series)]


def _as_floats(values: ArrayLike, message: str) -> Floats:
    try:
        floats = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise AnalysisError(message) from None
    infinite = np.isinf(floats)
    return np.where(infinite, np.nan, floats) if infinite.any() else floats


def require_positive(**values: float) -> None:
    for name, value in values.items():
        if not (isinstance(value, Real) and 0 < float(value) < math.inf):
            raise AnalysisError(f"{name} must be a number above 0, not {value!r}")


def require_not_negative(**values: float) -> None:
    for name, value in values.items():
        if not (isinstance(value, Real) and 0 <= float(value) < math.inf):
            raise AnalysisError(f"{name} must be a number, 0 or more, not {value!r}")


def require_fraction(**values: float) -> None:
    for name, value in values.items():
        if not (isinstance(value, Real) and 0 < float(value) < 1):
            raise AnalysisError(f"{name} must lie between 0 and 1, not {value!r}")


def require_count(least: int, **values: int) -> None:
    for name, value in values.items():
        if not (isinstance(value, Integral) and int(value) >= least):
            raise AnalysisError(f"{name} must be a whole number, {least} or more, not {value!r}")


def require_choice(name: str, value: str, *choices: str) -> None:
    if value not in choices:
        raise AnalysisError(f"{name} must be {' or '.join(map(repr, choices))}, not {value!r}")


def require_band(name: str, band_hz: tuple[float, float]) -> None:
    if np.shape(band_hz) != (2,) or not 0 < band_hz[0] < band_hz[1] < math.inf:
        raise AnalysisError(f"{name} must be two rising frequencies above 0, not {band_hz!r}")


def defect(samples: Floats, max_clipped_fraction: float) -> str | None:
    """Why these samples cannot be measured, if they cannot."""
    low, high = float(samples.min()), float(samples.max())
    if math.isnan(low):
        return GAP
    if high - low < _FLAT_MV:
        return FLAT
    at_rails = sum(
        np.count_nonzero(samples == rail) for rail in (low, high) if is_rail(rail, high - low)
    )
    if at_rails <= max(_RANGE_EXTREMES, max_clipped_fraction * samples.size):
        return None
    # A coarsely sampled tone keeps coming back to its extremes too, but never stays there.
    held = (samples[2:] == samples[1:-1]) & (samples[2:] == samples[:-2])
    if np.isin(samples[2:][held], (low, high)).any():
        return CLIPPED
    return None


def is_rail(extreme: float, span: float) -> bool:
    """Whether an extreme may be an amplifier's limit, and not a one-sided signal's baseline."""
    return abs(extreme) > _RAIL_SHARE * span


def true_runs(mask: NDArray[np.bool_]) -> list[tuple[int, int]]:
    """Start and stop of each stretch in which the mask holds."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))
