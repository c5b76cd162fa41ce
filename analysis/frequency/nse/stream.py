"""The continuous NSE of a signal that is still arriving."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.signal import butter, lfilter, sosfilt

from eprig.analysis.frequency.dominant import Method, is_robust
from eprig.analysis.frequency.nse import ensembles
from eprig.analysis.frequency.nse.estimator import NseCourse, course, unsettled
from eprig.analysis.frequency.nse.preparation import Band, Input, NseSettings
from eprig.analysis.signals import checks
from eprig.analysis.signals.checks import Floats
from eprig.analysis.signals.filters import ENVELOPE_BAND_HZ

_ANTI_ALIAS_EDGE = 0.4  # of the lower of the two rates
_ANTI_ALIAS_ORDER = 6


class NseStream:
    """Continuous NSE of samples as they arrive, however they are split into blocks.

    It cannot look ahead, so it filters forward only and scales by a running mean and variance.
    Its ensembles start from zero, so DA climbs for the first two or three windows.
    It does not judge noise. A gap starts it afresh, and a flat stretch gives no values.
    """

    def __init__(
        self,
        rate_hz: float,
        *,
        method: Method = "robust",
        source: Input = "envelope",
        search_hz: Band = (3.0, 12.0),
        window_s: float = 8.0,
        settle_s: float = 4.0,
        band_hz: Band = ENVELOPE_BAND_HZ,
        lowpass_hz: float = 20.0,
        order: int = 3,
    ) -> None:
        envelope = (band_hz, lowpass_hz, order)
        self._settings = settings = NseSettings(
            rate_hz, is_robust(method), search_hz, window_s, envelope
        )
        checks.require_choice("source", source, "envelope", "signal", "smoothed")
        checks.require_not_negative(settle_s=settle_s)
        self._settle_s, self._rectify = settle_s, source == "envelope"
        through = np.array([[1.0, 0, 0, 1, 0, 0]])
        self._before = self._after = through  # the filters before and after rectifying
        if source == "smoothed":
            self._before = settings.smoothing()
        if source == "envelope":
            band_hz = settings.filters().band_hz
            self._before = butter(order, band_hz, "bandpass", fs=rate_hz, output="sos")
            self._after = butter(order, lowpass_hz, fs=rate_hz * settings.up, output="sos")
        elif settings.up * settings.down > 1:
            top_hz = _ANTI_ALIAS_EDGE * min(rate_hz, settings.work_hz)
            self._after = butter(_ANTI_ALIAS_ORDER, top_hz, fs=rate_hz * settings.up, output="sos")
        self._seen, self._run_stop = 0, -1

    def push(self, block: ArrayLike) -> NseCourse:
        """The measures for these samples. Times count from the first sample ever pushed."""
        samples, parts = checks.as_series(block, "block"), []
        for start, stop in checks.true_runs(~np.isnan(samples)):
            if self._seen + start != self._run_stop:
                self._restart(self._seen + start, float(samples[start]))
            parts.append(self._advance(samples[start:stop]))
            self._run_stop = self._seen + stop
        self._seen += samples.size
        if not parts:
            return course(parts, self._settings, checks.GAP)
        settled = self._worked > self._settle_s * self._settings.work_hz
        return course(parts, self._settings, checks.FLAT if settled else unsettled(self._settle_s))

    def _restart(self, index: int, level: float) -> None:
        """Begin a new unbroken run at this sample, whose value is `level`."""
        self._run_start, self._level, self._last = index, level, level
        self._taken, self._worked, self._moved_at = 0, 0, -math.inf
        self._states = [np.zeros((len(each), 2)) for each in (self._before, self._after)]
        self._moments = np.zeros((3, 1))
        settings = self._settings
        self._running = ensembles.RunningEnsembles(
            settings.periods, settings.window, settings.robust
        )

    def _advance(self, samples: Floats) -> Floats:
        """Rows of time, period, DA, MP and SP for more samples of the present run."""
        settings = self._settings
        indices = self._taken + np.arange(samples.size)
        moved = np.where(np.diff(samples, prepend=self._last) != 0, indices, self._moved_at)
        moved = np.maximum.accumulate(moved)
        alive = indices - moved < settings.shortest_s * settings.rate_hz
        kept = slice(-self._taken % settings.down, None, settings.down)
        self._taken += samples.size
        self._last, self._moved_at = samples[-1], moved[-1]

        values, self._states[0] = sosfilt(self._before, samples - self._level, zi=self._states[0])
        values = np.repeat(np.abs(values) if self._rectify else values, settings.up)
        values, self._states[1] = sosfilt(self._after, values, zi=self._states[1])
        if not (values := values[kept]).size:
            return np.empty((5, 0))
        read = self._running.read(self._scaled(values))
        times_s = (self._worked + np.arange(values.size)) / settings.work_hz
        self._worked += values.size
        shown = np.repeat(alive, settings.up)[kept] & (times_s >= self._settle_s)
        return np.vstack([self._run_start / settings.rate_hz + times_s, read])[:, shown]

    def _scaled(self, values: Floats) -> Floats:
        """Standardise by a mean and variance that fade over one window."""
        fading = [1, 1 / (self._settings.window_s * self._settings.work_hz) - 1]
        powers = [np.ones(values.size), values, values**2]
        (weight, total, squares), self._moments = lfilter([1], fading, powers, zi=self._moments)
        mean = total / weight
        return np.asarray((values - mean) / np.sqrt(np.maximum(squares / weight - mean**2, 1e-18)))
