"""Mains hum, fitted between the beats and subtracted.

A notch would ring, and would take the harmonics of a 5 or 10 Hz rhythm for hum.
"""

from functools import lru_cache

import numpy as np
from scipy.ndimage import uniform_filter1d

from eprig.analysis.signals.checks import Floats
from eprig.analysis.signals.filters import HIGHEST_EDGE, MAINS_HZ

_WORK_HZ = 1000.0  # faster signals are averaged down to about this rate for the fit
_LAG_S = 0.003  # a difference over this drops drift and slow waves, and keeps hum
_BLOCK_S = 0.6  # the hum is fitted anew in each half-overlapped block
_SHORTEST_S = 0.09  # a shorter signal is left as it is
_TRIAL_BLOCKS = 5  # spread over the signal, to decide whether it has hum
_HARMONICS = (1, 2, 3, 5)
_ROUNDS = 4  # of reweighting, which takes the beats out of the fit
_MISFIT_S = 0.008  # the misfit is averaged over this to give the weights
_LEAST_OVER_QUIET = 0.8  # the hum's slope over the median slope, for a fit to be tried
_MOST_LEFT = 0.75  # of the median slope, once real hum is subtracted
_LEAST_REMAINDER = 0.02  # of the hum: with less left, the signal is hum alone


def without_hum(samples: Floats, rate_hz: float) -> Floats:
    """Subtract mains hum, if it fills the quiet between beats. Gaps stay NaN.

    Without hum the same array is returned. So it is for hum alone, since the errors of its fit
    would pass for a signal.
    """
    size = min(round(_BLOCK_S * rate_hz), samples.size)
    if size < _SHORTEST_S * rate_hz:
        return samples
    mains_hz = _mains_hz(samples, rate_hz, size)
    if mains_hz is None:
        return samples
    hum, weight = np.zeros(samples.size), np.zeros(samples.size)
    taper = np.hanning(size + 2)[1:-1]
    for start in (*range(0, samples.size - size, size // 2), samples.size - size):
        span = slice(start, start + size)
        hum[span] += taper * _fit(samples[span], rate_hz, mains_hz)
        weight[span] += taper
    hum /= weight
    rest = samples - hum
    if np.nanmax(rest) - np.nanmin(rest) > _LEAST_REMAINDER * np.ptp(hum):
        return rest
    return samples


def _mains_hz(samples: Floats, rate_hz: float, size: int) -> float | None:
    """The frequency of the hum, or None if subtracting it would not quieten the signal."""
    count = min(samples.size // size, _TRIAL_BLOCKS)
    starts = np.linspace(0, samples.size - size, count).astype(np.intp)
    blocks = samples[starts[:, None] + np.arange(size)]
    blocks = blocks[~np.isnan(blocks).any(axis=1)]
    carried = [hz for hz in MAINS_HZ if hz < HIGHEST_EDGE * rate_hz]
    if not (blocks.size and carried):
        return None
    slopes = _slopes(blocks, rate_hz)
    quiet = float(np.median(np.abs(slopes)))
    sizes = {hz: _median_amplitude(slopes, rate_hz / _decimation(rate_hz) / hz) for hz in carried}
    mains_hz = max(sizes, key=sizes.__getitem__)
    if sizes[mains_hz] <= _LEAST_OVER_QUIET * quiet:
        return None
    rest = np.array([block - _fit(block, rate_hz, mains_hz) for block in blocks])
    if np.median(np.abs(_slopes(rest, rate_hz))) < _MOST_LEFT * quiet:
        return mains_hz
    return None


def _median_amplitude(slopes: Floats, period: float) -> float:
    """The amplitude that most cycles of this many samples share: a cheap first test."""
    cycle = round(period)
    turns = np.arange(slopes.shape[1] // cycle * cycle) / period
    turned = slopes[:, : turns.size] * np.exp(2j * np.pi * turns)
    cycles = turned.reshape(len(slopes), -1, cycle).mean(axis=2)
    return 2 * float(np.median(np.hypot(*np.median([cycles.real, cycles.imag], axis=2))))


def _fit(block: Floats, rate_hz: float, mains_hz: float) -> Floats:
    """The hum in one block, by least squares on its slopes, reweighted to ignore the beats."""
    waves, basis = _basis(block.size, rate_hz, mains_hz)
    slopes = _slopes(block, rate_hz)
    known = ~np.isnan(slopes)
    if known.sum() < len(basis):
        return np.zeros(block.size)
    slopes, basis = slopes[known], basis[:, known]
    width = max(round(_MISFIT_S * rate_hz / _decimation(rate_hz)), 1)
    ridge, weights = 1e-6 * np.eye(len(basis)), np.ones(slopes.size)
    for _ in range(_ROUNDS):
        weighted = basis * weights
        amounts = np.linalg.solve(weighted @ basis.T + ridge, weighted @ slopes)
        misfit = uniform_filter1d(np.abs(slopes - amounts @ basis), width)
        weights = 1 / (1 + (misfit / (2 * np.median(misfit) + 1e-12)) ** 4)
    return np.asarray(amounts[: len(waves)] @ waves)


def _decimation(rate_hz: float) -> int:
    return max(int(rate_hz / _WORK_HZ), 1)


def _slopes(rows: Floats, rate_hz: float) -> Floats:
    """Differences over `_LAG_S` along the last axis, at the working rate."""
    factor = _decimation(rate_hz)
    whole = rows[..., : rows.shape[-1] // factor * factor]
    means = whole.reshape(*rows.shape[:-1], -1, factor).mean(axis=-1)
    lag = max(round(_LAG_S * rate_hz / factor), 1)
    return np.asarray(means[..., lag:] - means[..., :-lag])


@lru_cache(maxsize=8)
def _basis(size: int, rate_hz: float, mains_hz: float) -> tuple[Floats, Floats]:
    """The hum's waves; and their slopes, followed by that of a steady drift."""
    phase = 2 * np.pi * mains_hz * np.arange(size) / rate_hz
    ramp = np.linspace(-1, 1, size)
    # The mains is never exactly on its frequency.
    powers = (0, 1) if size > _BLOCK_S * rate_hz / 3 else (0,)
    waves = np.array(
        [
            wave(multiple * phase) * ramp**power
            for multiple in _HARMONICS
            if multiple * mains_hz < HIGHEST_EDGE * rate_hz
            for wave in (np.sin, np.cos)
            for power in powers
        ]
    )
    slopes = _slopes(waves, rate_hz)
    return waves, np.vstack([slopes, np.ones(slopes.shape[1])])
