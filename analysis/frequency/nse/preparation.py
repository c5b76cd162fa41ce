"""What every form of the NSE shares: its parameters, its input, and which windows to trust."""

import math
import statistics
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.signal import butter, resample_poly, sosfiltfilt

from eprig.analysis.frequency.dominant import NOISE, TOO_FAST, dominant_frequency
from eprig.analysis.frequency.nse import ensembles
from eprig.analysis.frequency.spectra import is_smooth
from eprig.analysis.signals import checks
from eprig.analysis.signals.checks import AnalysisError, Floats, Indices
from eprig.analysis.signals.filters import HIGHEST_EDGE, NARROWEST_BAND, EnvelopeFilters, df_band
from eprig.analysis.signals.hum import without_hum

Input = Literal["envelope", "signal", "smoothed"]
Source = Literal["auto"] | Input
Band = tuple[float, float]

_WORK_RATE_HZ = 900.0  # whole periods are too coarse below it, and needlessly many above twice it
_FEWEST_PIECES = 3  # of the longest period, in a window
_MOST_PERIODS = 4000  # bounds the work and the memory
_SMOOTHED_HZ = (1.0, 30.0)  # the band of the "smoothed" input
_PULSES_KURTOSIS = 6.0  # twice that of Gaussian noise
_PULSES_OVER_FLOOR = 1.8  # a pulse train's peak over its spectrum's median
MOST_CLIPPED = 0.2
_OUTSIDE_BAND = 1.05  # a rhythm this far beyond an edge of the band is outside it
# The DF that vets a window: its usual segment and band, widened to cover those of the NSE.
_VETTING_SEGMENT_S = 2.0
_VETTING_BAND_HZ = (1.0, 20.0)
_UNDER_NYQUIST = 0.49  # of the rate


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
        """Every whole period in the search band, in samples at the working rate."""
        longest, shortest = (int(self.work_hz / edge_hz) for edge_hz in self.search_hz)
        return np.arange(shortest, longest + 1)

    @property
    def band_hz(self) -> Band:
        return df_band(self.rate_hz, self.envelope[0])

    def filters(self) -> EnvelopeFilters:
        return EnvelopeFilters.design(self.rate_hz, self.band_hz, *self.envelope[1:])

    def smoothing(self) -> Floats:
        """The band-pass sections of the "smoothed" input."""
        top_hz = min(max(_SMOOTHED_HZ[1], self.search_hz[1]), HIGHEST_EDGE * self.rate_hz)
        band_hz = (min(_SMOOTHED_HZ[0], self.search_hz[0] / 3), top_hz)
        return np.asarray(butter(3, band_hz, "bandpass", fs=self.rate_hz, output="sos"))

    @property
    def window(self) -> int:
        return round(self.window_s * self.work_hz)

    def read_running(self, scaled: Floats) -> Floats:
        """The dominant period, DA, MP and SP at each sample of one unbroken run."""
        window = min(self.window, scaled.size) if self.robust else self.window
        running = ensembles.RunningEnsembles(self.periods, window, self.robust)
        if self.robust:
            running.start_from(scaled[:window])
        return running.read(scaled)

    def scaled(self, samples: Floats, source: Input) -> Floats:
        """The chosen input at the working rate, with a mean of 0 and a variance of 1."""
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
            usable = {index: each for index, each in enumerate(windows) if not reasons[index]}
            chosen, unfit = self._choose_input(usable, source)
            reasons = [unfit.get(index, reason) for index, reason in enumerate(reasons)]
        return chosen, [(at, at + size, why or "") for at, why in zip(starts, reasons, strict=True)]

    def _choose_input(
        self, windows: dict[int, Floats], source: Source
    ) -> tuple[Input, dict[int, str | None]]:
        """The input to use, and why each window is unfit on it, if it is.

        "auto" takes the envelope if that shows activations; a smooth wave has none.
        """
        by_envelope: dict[int, str | None] = dict.fromkeys(windows, NOISE)
        has_room = HIGHEST_EDGE * self.rate_hz > max(
            NARROWEST_BAND * self.band_hz[0], self.envelope[1]
        )
        if source != "smoothed" and has_room:
            by_envelope = {
                index: self._why_unfit(each, on_envelope=True) for index, each in windows.items()
            }
        if source == "envelope":
            return source, by_envelope
        if source == "auto" and 2 * [*by_envelope.values()].count(NOISE) < len(by_envelope):
            return "envelope", by_envelope
        by_signal = {
            index: self._why_unfit(each, on_envelope=False) for index, each in windows.items()
        }
        if source == "signal":
            return source, {index: by_signal[index] and by_envelope[index] for index in windows}
        if source == "auto" and [*by_signal.values()].count(None) < [*by_envelope.values()].count(
            None
        ):
            return "envelope", by_envelope
        return "smoothed", by_signal

    def _why_unfit(self, window: Floats, *, on_envelope: bool) -> str | None:
        """Why a window's tallest peak would mislead, if it would.

        Noise has a tallest peak too, and a rhythm outside the band has harmonics inside it.
        """
        band_hz, lowpass_hz, order = self.envelope
        low_hz, high_hz = self.search_hz
        if on_envelope and is_smooth(window, self.rate_hz, low_hz, self.band_hz[0]):
            return NOISE
        lowest_hz = min(_VETTING_BAND_HZ[0], low_hz / 2)
        highest_hz = min(max(_VETTING_BAND_HZ[1], high_hz), _UNDER_NYQUIST * self.rate_hz)
        found = dominant_frequency(
            window,
            self.rate_hz,
            source="envelope" if on_envelope else "signal",
            segment_s=min(max(_VETTING_SEGMENT_S, self.shortest_s), window.size / self.rate_hz),
            search_hz=(lowest_hz, highest_hz),
            band_hz=band_hz,
            lowpass_hz=lowpass_hz,
            order=order,
            max_clipped_fraction=0.99,  # clipping has been judged already
        )
        if 2 * len(found.values_hz) < len(found.segments):
            if found.reason == TOO_FAST:
                return TOO_FAST
            if not on_envelope and self._is_pulse_train(window):
                return None
            return NOISE
        if statistics.median(found.values_hz) * _OUTSIDE_BAND < low_hz:
            return f"the rhythm is under {low_hz:g} Hz"
        if statistics.median(found.values_hz) > high_hz * _OUTSIDE_BAND:
            return f"the rhythm is over {high_hz:g} Hz"
        return None

    def _is_pulse_train(self, window: Floats) -> bool:
        """Whether the window holds regular pulses, at a rate too low for an envelope.

        Their Fourier spectrum is as flat as that of noise.
        """
        if np.mean((window - window.mean()) ** 4) < _PULSES_KURTOSIS * window.var() ** 2:
            return False
        spectrum = ensembles.static_spectrum(self.scaled(window, "smoothed"), self.periods)
        return bool(spectrum.max() > _PULSES_OVER_FLOOR * np.median(spectrum))
