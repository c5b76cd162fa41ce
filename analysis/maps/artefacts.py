"""Finds the samples of many channels that pacing has spoilt."""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d

from eprig.analysis.signals.checks import Floats, Indices

Mask = NDArray[np.bool_]

_SLOWEST_RATE_HZ = 900.0  # below it, tissue can look as abrupt as a stimulator
_EDGE_MS = 0.5  # the length of one step
_AROUND_MS = 5.0  # looked at before an edge for rest, and after it for the swing
_LEAD_MS = 2.0  # blanked before each onset
_OVER_NOISE = 12.0  # times the median step
_RESTING = 6.0  # likewise; an intrinsic deflection can be as abrupt, but never starts from rest
_FOOT = 0.05  # of the edge
_SMALLEST = 0.005  # of the channel's span
_SMALLEST_SQUARE = 0.2  # of the channel's span
_RISEN = 0.8  # of the swing that follows
_SETTLE_STEP_MS = 2.0  # the amplifier's recovery is followed in means this long
_LONGEST_RECOVERY_MS = 60.0


def find_artefacts(signals: Floats, rate_hz: float) -> Indices:
    """The sample at which each pacing artefact begins. `signals` is (channels, samples).

    A stimulus starts from rest, peaks within two steps, and is everywhere at once, which a wave is
    not. A square one needs to show on fewer channels than one that a filter has rounded.
    """
    lag, around = max(round(_EDGE_MS * rate_hz / 1000), 1), round(_AROUND_MS * rate_hz / 1000)
    if rate_hz < _SLOWEST_RATE_HZ or signals.shape[1] < 4 * around:
        return np.empty(0, np.intp)
    abrupt, sharp, square = np.array([_edges(each, lag, around) for each in signals]).swapaxes(0, 1)
    together = maximum_filter1d(sharp, 2 * lag + 1, axis=1).sum(axis=0)
    stimuli = sharp.any(axis=0) & (together >= max(2, len(signals) / 2))
    showing = square.any(axis=1)
    agreeing = maximum_filter1d(abrupt[showing], around + 2 * lag, axis=1).sum(axis=0)
    stimuli |= square.any(axis=0) & (2 * agreeing > showing.sum())
    found = np.flatnonzero(stimuli)
    return found[np.diff(found, prepend=-np.inf) > around]


def blanking_mask(signal: Floats, onsets: Indices, rate_hz: float, blank_ms: float) -> Mask:
    """The samples to ignore: `blank_ms` from each onset, and on until the amplifier settles."""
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
            held = 0
            if at_rail and not moves[0]:
                held = int(np.argmax(moves > 0)) + 1
            slowing = np.append(np.diff(moves[held:]) < 0, False)
            stop += step * (held + int(slowing.argmin()))
        mask[max(onset - max(round(_LEAD_MS * per_ms), 1), 0) : stop] = True
    return mask


def _edges(signal: Floats, lag: int, around: int) -> Mask:
    """Three rows: where the signal leaves rest abruptly, sharply, and squarely."""
    steps = np.abs(signal[lag:] - signal[:-lag])
    usual, span = float(np.median(steps)), float(np.ptp(signal))
    at = np.flatnonzero(steps > max(_OVER_NOISE * usual, _SMALLEST * span))
    at = at[at > lag]
    # The step just before is skipped, since a sample can land halfway up the edge.
    before = steps[np.maximum(at[:, None] - lag - np.arange(1, around), 0)].max(axis=1)
    at = at[before <= np.maximum(_RESTING * usual, _FOOT * steps[at])]
    following = signal[np.minimum(at[:, None] + np.arange(1, around + 1), signal.size - 1)]
    moved = np.abs(following - signal[at - lag, None])
    swings = moved.max(axis=1)
    sharp = moved[:, : 2 * lag].max(axis=1) >= _RISEN * swings
    square = sharp & (steps[at] >= swings / 2) & (swings >= _SMALLEST_SQUARE * span)
    edges = np.zeros((3, signal.size), bool)
    for row, found in zip(edges, (at, at[sharp], at[square]), strict=True):
        row[found + lag] = True
    return edges
