"""Finds the samples of many channels that pacing has spoilt."""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d

from eprig.analysis.checks import Floats, Indices

Mask = NDArray[np.bool_]

_SLOWEST_RATE_HZ = 900.0  # below it, tissue can look as abrupt as a stimulator
_EDGE_MS = 0.5
_AROUND_MS = 5.0
_LEAD_MS = 2.0
_OVER_NOISE = 12.0  # times the median step
_RESTING = 6.0  # likewise; an intrinsic deflection can be as abrupt, but never starts from rest
_OVER_BEFORE = 5.0
_SMALLEST = 0.02  # of the channel's swing
_SQUARE = 0.85  # share of the following swing that a square edge covers
_SHARP = 0.5
_SETTLE_STEP_MS = 2.0
_LONGEST_RECOVERY_MS = 60.0


def find_artefacts(signals: Floats, rate_hz: float) -> tuple[Indices, list[Indices]]:
    """Onsets shared by the array, and each channel's own. `signals` is (channels, samples).

    A stimulus starts from rest with no foot. It is either square, or sharp and on most channels
    at once, which a travelling wave is not.
    """
    lag, around = max(round(_EDGE_MS * rate_hz / 1000), 1), round(_AROUND_MS * rate_hz / 1000)
    if rate_hz < _SLOWEST_RATE_HZ or signals.shape[1] < 4 * around:
        return np.empty(0, np.intp), [np.empty(0, np.intp)] * len(signals)
    edges = np.array([_edges(signal, lag, around) for signal in signals])
    sharp, square = edges[:, 0], edges[:, 1]
    together = maximum_filter1d(sharp, 2 * lag + 1, axis=1).sum(axis=0)
    squares = maximum_filter1d(square, 2 * lag + 1, axis=1).sum(axis=0)
    shared = (together >= max(2, len(signals) / 2)) | (squares >= min(2, len(signals) / 8))
    shared &= sharp.any(axis=0)
    beside_square = maximum_filter1d(square.any(axis=0), around)
    return _firsts(shared, around), [_firsts(row & beside_square, 1) for row in sharp]


def spoilt(signal: Floats, onsets: Indices, rate_hz: float, blank_ms: float) -> Mask:
    """`blank_ms` from each onset, and on for as long as the amplifier is saturated or settling."""
    per_ms = rate_hz / 1000
    step = max(round(_SETTLE_STEP_MS * per_ms), 1)
    mask = np.zeros(signal.size, bool)
    for onset in onsets.tolist():
        stop = max(onset + max(round(blank_ms * per_ms), 2), 0)
        tail = signal[stop : max(onset + round(_LONGEST_RECOVERY_MS * per_ms), 0)]
        levels = tail[: tail.size // step * step].reshape(-1, step).mean(axis=1)
        if levels.size > 2:
            moves = np.abs(np.diff(levels))
            at_rail = levels[0] in (signal.min(), signal.max()) and levels[0] != np.median(signal)
            held = int(np.argmax(moves > 0)) + 1 if at_rail and not moves[0] else 0
            slowing = np.append(np.diff(moves[held:]) < 0, False)
            stop += step * (held + int(slowing.argmin()))
        mask[max(onset - max(round(_LEAD_MS * per_ms), 1), 0) : stop] = True
    return mask


def _edges(signal: Floats, lag: int, around: int) -> tuple[Mask, Mask]:
    sharp, square = np.zeros(signal.size, bool), np.zeros(signal.size, bool)
    steps = np.abs(signal[lag:] - signal[:-lag])
    usual = float(np.median(steps))
    floor = max(_OVER_NOISE * usual, _SMALLEST * float(np.ptp(signal)))
    at = np.flatnonzero(steps > floor)
    at = at[at > lag]
    # The step just before is skipped, since a sample can land halfway up the edge.
    before = steps[np.maximum(at[:, None] - lag - np.arange(1, around), 0)].max(axis=1)
    at_rest = before <= np.maximum(_RESTING * usual, _SMALLEST * steps[at])
    at = at[at_rest & (steps[at] > _OVER_BEFORE * before)]
    following = signal[np.minimum(at[:, None] + np.arange(1, around), signal.size - 1)]
    rest = signal[at - lag]
    swings = np.abs(following - rest[:, None]).max(axis=1)
    risen = np.abs(following[:, :lag] - rest[:, None]).max(axis=1)
    sharp[at[risen >= _SHARP * swings] + 1] = True
    square[at[(risen >= _SQUARE * swings) & (steps[at] >= _SHARP * swings)] + 1] = True
    return sharp, square


def _firsts(mask: Mask, apart: int) -> Indices:
    found = np.flatnonzero(mask)
    return found[np.diff(found, prepend=-np.inf) > apart]
