"""The detector's first half: slope, band-pass, square, integrate, and the peaks of the result."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d
from scipy.signal import butter, sosfilt, sosfreqz

from eprig.analysis.signals.checks import Floats

_FRAMES_PER_WINDOW = 6  # in one integration window
_STEP_S = 0.25  # the signal is searched this much at a time
_LEAST_STEP_FRAMES = 24
_BACKGROUND_S = 1.5  # the recent stretch that sets the background
_BACKGROUND_QUANTILE = 0.2  # of the heights in that stretch
_COARSE_SAMPLES = 1.2  # over the samples in a window: how much that raises the background
_LEAST_SWING_MV = 1e-9
_APEX_REACH = 1.25  # integration windows on each side of a peak, in which its apex is sought
# The share of the background that counts when it is perfectly steady, and how fast that rises.
_STEADY_SHARE = 0.5
_SHARE_PER_UNSTEADINESS = 2.5


class CandidateDeflection(NamedTuple):
    """A peak of the root mean square slope, which may or may not be an activation."""

    time_s: float
    height: float
    background: float
    top_s: float
    bottom_s: float
    upward: float  # from -1, all below the baseline, to 1, all above it
    gaps: int  # changes whenever samples have been lost


class DeflectionFinder:
    """Finds the candidate deflections of many channels as their samples arrive.

    It works in fixed steps, so its results cannot depend on the size of the blocks it is given.
    Energy is summed into frames of a few milliseconds, which makes all later work cheap.
    """

    def __init__(
        self,
        rate_hz: float,
        channels: int,
        band_hz: tuple[float, float],
        integration_ms: float,
        refractory_ms: float,
    ) -> None:
        self._rate_hz = rate_hz
        window = integration_ms * rate_hz / 1000
        self._frame = max(round(window / _FRAMES_PER_WINDOW), 1)
        frame_hz = rate_hz / self._frame
        self._window = max(round(window / self._frame), 3)
        self._apart = max(int(refractory_ms / 2000 * frame_hz), 1)
        reach_ms = min(_APEX_REACH * integration_ms, refractory_ms / 2)
        self._reach = max(round(reach_ms * rate_hz / 1000), 2)
        self._step = max(round(_STEP_S * frame_hz), _LEAST_STEP_FRAMES)
        self._sections = butter(2, band_hz, "bandpass", fs=rate_hz, output="sos")
        self._delay = round(
            self._window * self._frame / 2 + _delay(self._sections, band_hz, rate_hz)
        )
        # With few samples to a window, noise throws up taller peaks.
        self._coarseness = 1 + _COARSE_SAMPLES / (self._window * self._frame)
        self._ahead = max(self._apart, math.ceil(self._reach / self._frame))
        kept = self._step + 2 * self._ahead + math.ceil(self._delay / self._frame) + 1
        self._state = np.zeros((len(self._sections), channels, 2))
        self._raw = np.full((channels, kept * self._frame), np.nan)
        self._energy = np.zeros((channels, self._window - 1))
        self._heights = np.zeros((channels, max(kept, round(_BACKGROUND_S * frame_hz))))
        self._lost = np.ones(self._heights.shape, dtype=bool)
        self._gaps = np.zeros(channels, dtype=np.intp)
        self._waiting = np.empty((channels, self._step * self._frame))
        self._filled = 0
        self._frames = 0

    @property
    def searched_s(self) -> float:
        """No deflection still to come lies before this time."""
        return ((self._frames - self._ahead) * self._frame - self._delay) / self._rate_hz

    def push(self, samples: Floats) -> Iterator[tuple[int, CandidateDeflection]]:
        """The channel and description of each new deflection, in order within a channel."""
        size = self._waiting.shape[1]
        while len(samples):
            piece, samples = samples[: size - self._filled], samples[size - self._filled :]
            self._waiting[:, self._filled : self._filled + len(piece)] = piece.T
            self._filled = (self._filled + len(piece)) % size
            if not self._filled:
                self._advance()
                yield from self._peaks()

    def finish(self) -> Iterator[tuple[int, CandidateDeflection]]:
        """Flush out the last deflections, by pushing a gap."""
        channels, size = self._waiting.shape
        return self.push(np.full((self._raw.shape[1] + size, channels), np.nan))

    def _advance(self) -> None:
        """Filter one step of samples, and add its frames to the history."""
        new = self._waiting
        frames = (len(new), self._step, self._frame)
        _shift_in(self._raw, new)
        # With the slope taken first, neither an offset nor the jump across a gap rings the filter.
        slope = np.diff(self._raw[:, -new.shape[1] - 1 :])
        missing = np.isnan(slope)
        lost = np.zeros(frames[:2], dtype=bool)
        if missing.any():
            slope[missing] = 0
            lost[:] = missing.reshape(frames).any(axis=2)
        band, self._state = sosfilt(self._sections, slope, zi=self._state)
        self._state[np.abs(self._state) < 1e-100] = 0  # denormal numbers are very slow
        framed = band.reshape(frames)
        energy = np.hstack([self._energy, np.einsum("cfs,cfs->cf", framed, framed)])
        self._energy = energy[:, self._step :]
        total = sum(energy[:, lag : lag + self._step] for lag in range(self._window))
        _shift_in(self._heights, np.sqrt(total / (self._window * self._frame)) * self._rate_hz)
        self._gaps += self._lost[:, : self._step].sum(axis=1)
        _shift_in(self._lost, lost)
        self._frames += self._step

    def _peaks(self) -> Iterator[tuple[int, CandidateDeflection]]:
        """Describe the peaks in the latest step that has enough signal after it."""
        stop = self._heights.shape[1] - self._ahead
        start = stop - self._step
        near = self._heights[:, start - self._apart : stop + self._apart]
        highest = maximum_filter1d(near, 2 * self._apart + 1)[:, self._apart : -self._apart]
        heights = self._heights[:, start:stop]
        rising = heights > self._heights[:, start - 1 : stop - 1]
        channels, frames = np.nonzero((heights == highest) & rising)
        frames += start
        ago = (self._heights.shape[1] - 1 - frames) * self._frame + self._delay
        windows = sliding_window_view(self._raw, 2 * self._reach + 1, axis=1)[
            channels, self._raw.shape[1] - ago - self._reach - 1
        ]
        whole = np.ptp(windows, axis=1) > _LEAST_SWING_MV  # false too if a sample is missing
        channels, frames, ago, windows = (each[whole] for each in (channels, frames, ago, windows))
        centres = self._frames * self._frame - ago - 1
        level = windows.mean(axis=1)
        above, below = windows.max(axis=1) - level, level - windows.min(axis=1)
        gaps = self._gaps[channels]
        if self._lost.any():
            gaps = gaps + self._lost.cumsum(axis=1)[channels, frames]
        columns = (
            centres / self._rate_hz,
            self._heights[channels, frames],
            self._background()[channels],
            (centres - self._reach + _apex(windows)) / self._rate_hz,
            (centres - self._reach + _apex(-windows)) / self._rate_hz,
            (above - below) / (above + below),
            gaps,
        )
        rows = zip(*(column.tolist() for column in columns), strict=True)
        return zip(channels.tolist(), map(CandidateDeflection._make, rows), strict=True)

    def _background(self) -> Floats:
        """The height of the recent quiet stretches, not counting gaps."""
        ordered = np.sort(np.where(self._lost, np.inf, self._heights))
        ranks = (_BACKGROUND_QUANTILE * (~self._lost).sum(axis=1)).astype(np.intp)
        quiet, quietest = (ordered[np.arange(len(ordered)), each] for each in (ranks, ranks // 4))
        # Steady hum, unlike noise, throws up no tall peaks, so a beat need not clear it as far.
        unsteady = 1 - np.divide(
            quietest, quiet, out=np.zeros(len(quiet)), where=(quiet > 0) & (quiet < np.inf)
        )
        share = np.minimum(_STEADY_SHARE + _SHARE_PER_UNSTEADINESS * unsteady, 1)
        return np.asarray(self._coarseness * quiet * share)


def _shift_in(history: Floats | NDArray[np.bool_], new: Floats | NDArray[np.bool_]) -> None:
    history[:, : -new.shape[1]] = history[:, new.shape[1] :]
    history[:, -new.shape[1] :] = new


def _delay(sections: Floats, band_hz: tuple[float, float], rate_hz: float) -> float:
    """The filter's group delay in the middle of its band, in samples."""
    middle_hz = math.sqrt(band_hz[0] * band_hz[1])
    _, gains = sosfreqz(sections, worN=[0.99 * middle_hz, 1.01 * middle_hz], fs=rate_hz)
    return float(np.angle(gains[0] / gains[1]) * rate_hz / (2 * math.pi * 0.02 * middle_hz))


def _apex(windows: Floats) -> Floats:
    """Where each row is highest, between samples."""
    rows, highest = np.arange(len(windows)), windows.argmax(axis=1)
    inner = highest.clip(1, windows.shape[1] - 2)
    left, middle, right = (windows[rows, inner + offset] for offset in (-1, 0, 1))
    curvature = left - 2 * middle + right
    curved = (inner == highest) & (curvature < 0)
    shift = np.divide(left - right, 2 * curvature, out=np.zeros(len(rows)), where=curved)
    return np.asarray(highest + shift)
