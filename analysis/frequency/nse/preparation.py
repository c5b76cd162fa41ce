"""What every form of the NSE shares: its parameters, its input, and which windows to trust."""

import math
import statistics
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.signal import butter, resample_poly, sosfiltfilt

from eprig.analysis.frequency.dominant import NOISE, Method, dominant_frequency
from eprig.analysis.frequency.nse import ensembles
from eprig.analysis.frequency.spectra import is_smooth
from eprig.analysis.signals import checks
from eprig.analysis.signals.checks import AnalysisError, Floats, Indices
from eprig.analysis.signals.filters import EnvelopeFilters, df_band
from eprig.analysis.signals.hum import without_hum

Input = Literal["envelope", "signal", "smoothed"]
Source = Literal["auto"] | Input
Band = tuple[float, float]

_WORK_RATE_HZ = 900.0  # whole periods are too coarse below it, and needlessly many above twice it
_FEWEST_PIECES = 3
_MOST_PERIODS = 4000
_SMOOTHED_HZ = (1.0, 30.0)
_PULSES_KURTOSIS = 6.0
_PULSES_OVER_FLOOR = 1.8
MOST_CLIPPED = 0.2
_OUTSIDE_BAND = 1.05


@dataclass(frozen=True, eq=False)
class NseSettings:
    """The checked parameters, and the whole multiple or fraction of the rate at which to work."""

    rate_hz: float
    robust: bool
    search_hz: Band
    window_s: float
    envelope: tuple[Band, float, int]

    def __post_init__(self) -> None:
        checks.require_positive(rate_hz=self.rate_hz, window_s=self.window_s)
        checks.require_band("search_hz", self.search_hz)
        low_hz, high_hz = self.search_hz
        if high_hz >= (limit_hz := min(self.rate_hz, self.work_hz) / 2):
            raise AnalysisError(f"search_hz must end below {limit_hz:g} Hz at this rate")
        if not 3 <= self.work_hz / low_hz - self.work_hz / high_hz <= _MOST_PERIODS:
            raise AnalysisError(f"search_hz must span from 3 to {_MOST_PERIODS} whole periods")
        if self.window_s < self.shortest_s:
            raise AnalysisError(f"window_s must be {self.shortest_s:g} s or more for this band")

    @property
    def up(self) -> int:
        return math.ceil(_WORK_RATE_HZ / self.rate_hz) if self.robust else 1

    @property
    def down(self) -> int:
        return max(int(self.rate_hz / _WORK_RATE_HZ), 1)

    @property
    def work_hz(self) -> float:
        return self.rate_hz * self.up / self.down

    @property
    def shortest_s(self) -> float:
        return _FEWEST_PIECES / self.search_hz[0]

    @property
    def periods(self) -> Indices:
        longest, shortest = (int(self.work_hz / edge_hz) for edge_hz in self.search_hz)
        return np.arange(shortest, longest + 1)

    @property
    def band_hz(self) -> Band:
        return df_band(self.rate_hz, self.envelope[0])

    def filters(self) -> EnvelopeFilters:
        return EnvelopeFilters.design(self.rate_hz, self.band_hz, *self.envelope[1:])

    def smoothing(self) -> Floats:
        top_hz = min(max(_SMOOTHED_HZ[1], self.search_hz[1]), 0.45 * self.rate_hz)
        band_hz = (min(_SMOOTHED_HZ[0], self.search_hz[0] / 3), top_hz)
        return np.asarray(butter(3, band_hz, "bandpass", fs=self.rate_hz, output="sos"))

    @property
    def window(self) -> int:
        return round(self.window_s * self.work_hz)

    def read_running(self, scaled: Floats) -> Floats:
        window = min(self.window, scaled.size) if self.robust else self.window
        running = ensembles.RunningEnsembles(self.periods, window, self.robust)
        if self.robust:
            running.start_from(scaled[:window])
        return running.read(scaled)

    def scaled(self, samples: Floats, source: Input) -> Floats:
        if self.robust:
            samples = without_hum(samples, self.rate_hz)
        if source == "envelope":
            samples = self.filters().apply(samples)
        elif source == "smoothed":
            samples = sosfiltfilt(self.smoothing(), samples, padlen=samples.size // 2)
        samples = resample_poly(samples - samples.mean(), self.up, self.down)
        return np.asarray((samples - samples.mean()) / max(samples.std(), np.finfo(float).tiny))

    def pieces(self, samples: Floats, source: Source) -> tuple[Input, list[tuple[int, int, str]]]:
        """The input to use, and each window's start, stop and reason to be left out, if any."""
        checks.require_choice("source", source, "auto", "envelope", "signal", "smoothed")
        if source == "envelope":
            self.filters()
        chosen: Input = "signal" if source == "auto" else source
        if samples.size < round(self.shortest_s * self.rate_hz):
            return chosen, [(0, samples.size, f"the signal is shorter than {self.shortest_s:g} s")]
        size = min(round(self.window_s * self.rate_hz), samples.size)
        starts = range(0, samples.size - size + 1, size)
        windows = [samples[start : start + size] for start in starts]
        reasons = [checks.defect(window, MOST_CLIPPED) for window in windows]
        if self.robust:
            sound = {index: each for index, each in enumerate(windows) if not reasons[index]}
            chosen, doubts = self._choose(sound, source)
            reasons = [doubts.get(index, reason) for index, reason in enumerate(reasons)]
        return chosen, [(at, at + size, why or "") for at, why in zip(starts, reasons, strict=True)]

    def _choose(
        self, windows: dict[int, Floats], source: Source
    ) -> tuple[Input, dict[int, str | None]]:
        """The envelope if it shows activations; a smooth wave has none."""
        sharp: dict[int, str | None] = dict.fromkeys(windows, NOISE)
        has_room = 0.45 * self.rate_hz > max(1.25 * self.band_hz[0], self.envelope[1])
        if source != "smoothed" and has_room:
            sharp = {index: self._doubt(each, True) for index, each in windows.items()}
        if source == "envelope":
            return source, sharp
        if source == "auto" and 2 * [*sharp.values()].count(NOISE) < len(sharp):
            return "envelope", sharp
        slow = {index: self._doubt(each, False) for index, each in windows.items()}
        if source == "signal":
            return source, {index: slow[index] and sharp[index] for index in windows}
        if source == "auto" and [*slow.values()].count(None) < [*sharp.values()].count(None):
            return "envelope", sharp
        return "smoothed", slow

    def _doubt(self, window: Floats, on_envelope: bool) -> str | None:
        """Noise has a tallest peak too, and a rhythm outside the band has relatives inside it."""
        band_hz, lowpass_hz, order = self.envelope
        low_hz, high_hz = self.search_hz
        if on_envelope and is_smooth(window, self.rate_hz, low_hz, self.band_hz[0]):
            return NOISE
        found = dominant_frequency(
            window,
            self.rate_hz,
            source="envelope" if on_envelope else "signal",
            segment_s=min(max(2.0, self.shortest_s), window.size / self.rate_hz),
            search_hz=(min(1.0, low_hz / 2), min(max(20.0, high_hz), 0.49 * self.rate_hz)),
            band_hz=band_hz,
            lowpass_hz=lowpass_hz,
            order=order,
            max_clipped_fraction=0.99,
        )
        if 2 * len(found.values_hz) < len(found.segments):
            return NOISE if on_envelope or not self._is_pulse_train(window) else None
        if statistics.median(found.values_hz) * _OUTSIDE_BAND < low_hz:
            return f"the rhythm is under {low_hz:g} Hz"
        if statistics.median(found.values_hz) > high_hz * _OUTSIDE_BAND:
            return f"the rhythm is over {high_hz:g} Hz"
        return None

    def _is_pulse_train(self, window: Floats) -> bool:
        """At a rate too low for an envelope, pulses have a spectrum as flat as that of noise."""
        if np.mean((window - window.mean()) ** 4) < _PULSES_KURTOSIS * window.var() ** 2:
            return False
        spectrum = ensembles.static_spectrum(self.scaled(window, "smoothed"), self.periods)
        return bool(spectrum.max() > _PULSES_OVER_FLOOR * np.median(spectrum))


def is_robust(method: Method) -> bool:
    checks.require_choice("method", method, "robust", "plain")
    return method == "robust"
