"""Reading a rhythm's rate off a power spectrum."""

import math
from functools import lru_cache

import numpy as np

from eprig.analysis.checks import Floats
from eprig.analysis.filters import refine_peak
from eprig.analysis.spectra import Grid

# The mean power that the lines below a peak need, as a share of it, to make it their harmonic.
# Halving takes more, because beats that alternate in size also put a line at half their rate.
_SHARE_TO_DIVIDE = {2: 0.45, 3: 0.2, 5: 0.25, 7: 0.25, 11: 0.25}
_LINES_OVER_TROUGHS = 3.0
_LEAST_REPETITION = 0.1


def band_bins(grid: Grid, search_hz: tuple[float, float]) -> slice:
    """Above the band's lower edge, and up to its upper one."""
    low, high = (math.floor(edge / grid.step_hz + 1e-9) + 1 for edge in search_hz)
    return slice(low, high)


def highest_hz(power: Floats, grid: Grid, search_hz: tuple[float, float]) -> float:
    bins = band_bins(grid, search_hz)
    return (bins.start + int(power[bins].argmax())) * grid.step_hz


def fundamental_hz(
    power: Floats, grid: Grid, search_hz: tuple[float, float], segment_s: float
) -> float | None:
    """The rate of which the highest peak is a multiple, which may lie below the band.

    None if the band has no peak, or nothing in the segment repeats.
    """
    bins = band_bins(grid, search_hz)
    inner = power[bins]
    peaks = (inner > power[bins.start - 1 : bins.stop - 1]) & (
        inner >= power[bins.start + 1 : bins.stop + 1]
    )
    if not peaks.any() or not _repeats(power, grid, segment_s):
        return None
    position = refine_peak(power, bins.start + int((inner * peaks).argmax()))
    closest_lines = 1.5 / segment_s / grid.step_hz
    while divisor := _divisor(power, position, closest_lines):
        position /= divisor
    return position * grid.step_hz


def regularity(power: Floats, grid: Grid, bins: slice, df_hz: float, half_width_hz: float) -> float:
    """The share of the band's power that lies near the DF."""
    near = np.abs(np.arange(bins.start, bins.stop) * grid.step_hz - df_hz) <= half_width_hz
    return float(power[bins][near].sum() / power[bins].sum())


def _divisor(power: Floats, position: float, closest_lines: float) -> int | None:
    """Which harmonic the peak is, judged by a comb of lines and troughs below it."""
    peak = power[round(position)]
    best, best_margin = None, 1.0
    for divisor, share in _SHARE_TO_DIVIDE.items():
        spacing = position / divisor
        if spacing < closest_lines:
            break
        comb = power[[round(half * spacing / 2) for half in range(2, 2 * divisor)]].tolist()
        lines, troughs = sum(comb[::2]), sum(comb[1::2])
        margin = lines / (divisor - 1) / (share * peak)
        if margin > best_margin and lines > _LINES_OVER_TROUGHS * troughs:
            best, best_margin = divisor, margin
    return best


def _repeats(power: Floats, grid: Grid, segment_s: float) -> bool:
    """Whether the autocorrelation rises again after its first fall, as a lone event's does not."""
    stride, cosines = _cosines(grid, segment_s)
    correlation = np.einsum("lf,f->l", cosines, power[::stride])
    later = correlation[int((correlation < 0).argmax()) :]
    return bool(later.max() > _LEAST_REPETITION * correlation[0])


@lru_cache(maxsize=8)
def _cosines(grid: Grid, segment_s: float) -> tuple[int, Floats]:
    stride = max(int(0.5 / segment_s / grid.step_hz), 1)
    frequencies_hz = grid.frequencies_hz[::stride]
    lags_s = np.arange(0, min(0.6 * segment_s, 4.0), 0.2 / frequencies_hz[-1])
    return stride, np.cos(2 * np.pi * np.outer(lags_s, frequencies_hz))
