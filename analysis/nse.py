"""The new spectral estimator (NSE) of Ciaccio et al. 2016: static, continuous and streaming."""

import math
import statistics
from collections import Counter
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.signal import butter, lfilter, resample_poly, sosfilt, sosfiltfilt

from eprig.analysis import checks, ensembles
from eprig.analysis.checks import AnalysisError, Floats, Indices
from eprig.analysis.filters import EnvelopeFilters
from eprig.analysis.frequency import NOISE, Method, dominant_frequency
from eprig.analysis.spectra import is_smooth

Input = Literal["envelope", "signal", "smoothed"]
Source = Literal["auto"] | Input
Band = tuple[float, float]

MEASURES = ("df_hz", "da", "mp", "sp")

_WORK_RATE_HZ = 900.0  # whole periods are too coarse below it, and needlessly many above twice it
_FEWEST_PIECES = 3
_MOST_PERIODS = 4000
_SMOOTHED_HZ = (1.0, 30.0)
_PULSES_KURTOSIS = 6.0
_PULSES_OVER_FLOOR = 1.8
_MOST_CLIPPED = 0.2
_OUTSIDE_BAND = 1.05


@dataclass(frozen=True, eq=False)
class NseWindow:
    """One static spectrum: its DF, that peak's height, and its mean and SD when scaled to 0-1."""

    start_s: float
    spectrum: Floats
    df_hz: float | None = None
    da: float | None = None
    mp: float | None = None
    sp: float | None = None
    reason: str | None = None


@dataclass(frozen=True, eq=False)
class NseResult:
    frequencies_hz: Floats  # falling, as the periods rise
    windows: tuple[NseWindow, ...]
    source: Input

    def median(self, measure: str) -> float | None:
        """Of one of `MEASURES`. The lower middle one, so a value that some window really had."""
        checks.require_choice("measure", measure, *MEASURES)
        values = [getattr(each, measure) for each in self.windows if each.reason is None]
        return float(statistics.median_low(values)) if values else None

    @property
    def df_hz(self) -> float | None:
        return self.median("df_hz")

    @property
    def reason(self) -> str | None:
        if self.df_hz is not None:
            return None
        return Counter(each.reason for each in self.windows).most_common(1)[0][0]


@dataclass(frozen=True, eq=False)
class NseCourse:
    """The measures at each of `times_s`. Times at which there are none are not listed."""

    times_s: Floats
    df_hz: Floats
    da: Floats
    mp: Floats
    sp: Floats
    reason: str | None = None

    def variability(self, measure: str) -> tuple[float, float] | None:
        """The mean and standard deviation of one of `MEASURES`."""
        checks.require_choice("measure", measure, *MEASURES)
        values = getattr(self, measure)
        return (float(values.mean()), float(values.std(ddof=1))) if values.size > 1 else None


@dataclass(frozen=True, eq=False)
class _Plan:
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

    def filters(self) -> EnvelopeFilters:
        return EnvelopeFilters.design(self.rate_hz, *self.envelope)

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
        reasons = [_defect(window) for window in windows]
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
        if source != "smoothed" and 0.45 * self.rate_hz > 1.25 * self.envelope[0][0]:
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
        if on_envelope and is_smooth(window, self.rate_hz, low_hz, band_hz[0]):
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


def static_nse(
    signal: ArrayLike,
    rate_hz: float,
    *,
    method: Method = "robust",
    source: Source = "auto",
    search_hz: Band = (3.0, 12.0),
    window_s: float = 8.0,
    band_hz: Band = (40.0, 250.0),
    lowpass_hz: float = 20.0,
    order: int = 3,
) -> NseResult:
    """A spectrum for each whole window, or for all of a signal that is shorter than one.

    "robust" finds the fundamental and withholds on noise; its "auto" source is the envelope, or
    for a smooth wave the smoothed signal. "plain" is the tallest peak, by default of the signal.
    """
    plan = _Plan(rate_hz, _is_robust(method), search_hz, window_s, (band_hz, lowpass_hz, order))
    samples = checks.as_series(signal)
    chosen, pieces = plan.pieces(samples, source)
    windows = tuple(
        NseWindow(start / rate_hz, np.empty(0), reason=reason)
        if reason
        else _window(start / rate_hz, plan.scaled(samples[start:stop], chosen), plan)
        for start, stop, reason in pieces
    )
    return NseResult(plan.work_hz / plan.periods, windows, chosen)


def continuous_nse(
    signal: ArrayLike,
    rate_hz: float,
    *,
    method: Method = "robust",
    source: Source = "auto",
    search_hz: Band = (3.0, 12.0),
    window_s: float = 8.0,
    settle_s: float = 0.0,
    band_hz: Band = (40.0, 250.0),
    lowpass_hz: float = 20.0,
    order: int = 3,
) -> NseCourse:
    """The measures of a new spectrum at every sample after `settle_s`.

    The ensembles start from those of the first window or, if "plain", from zero. They start afresh
    after each window that `static_nse` leaves out.
    """
    plan = _Plan(rate_hz, _is_robust(method), search_hz, window_s, (band_hz, lowpass_hz, order))
    checks.require_not_negative(settle_s=settle_s)
    samples = checks.as_series(signal)
    chosen, pieces = plan.pieces(samples, source)
    usable = np.zeros(samples.size, dtype=bool)
    for start, stop, reason in pieces:
        usable[start:stop] = not reason
    if (tail := samples[stop:]).size and not _defect(tail):
        usable[stop:] = not reason
    parts = []
    for start, stop in checks.true_runs(usable):
        read = plan.read_running(plan.scaled(samples[start:stop], chosen))
        times_s = np.arange(read.shape[1]) / plan.work_hz
        parts.append(np.vstack([start / rate_hz + times_s, read])[:, times_s >= settle_s])
    commonest = Counter(reason for *_, reason in pieces).most_common(1)[0][0]
    return _course(parts, plan, (not parts and commonest) or _unsettled(settle_s))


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
        band_hz: Band = (40.0, 250.0),
        lowpass_hz: float = 20.0,
        order: int = 3,
    ) -> None:
        envelope = (band_hz, lowpass_hz, order)
        self._plan = plan = _Plan(rate_hz, _is_robust(method), search_hz, window_s, envelope)
        checks.require_choice("source", source, "envelope", "signal", "smoothed")
        checks.require_not_negative(settle_s=settle_s)
        self._settle_s, self._rectify = settle_s, source == "envelope"
        through = np.array([[1.0, 0, 0, 1, 0, 0]])
        self._before, self._after = plan.smoothing() if source == "smoothed" else through, through
        if source == "envelope":
            band_hz = plan.filters().band_hz
            self._before = butter(order, band_hz, "bandpass", fs=rate_hz, output="sos")
            self._after = butter(order, lowpass_hz, fs=rate_hz * plan.up, output="sos")
        elif plan.up * plan.down > 1:
            top_hz = 0.4 * min(rate_hz, plan.work_hz)
            self._after = butter(6, top_hz, fs=rate_hz * plan.up, output="sos")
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
            return _course(parts, self._plan, checks.GAP)
        settled = self._worked > self._settle_s * self._plan.work_hz
        return _course(parts, self._plan, checks.FLAT if settled else _unsettled(self._settle_s))

    def _restart(self, index: int, level: float) -> None:
        self._run_start, self._level, self._last = index, level, level
        self._taken, self._worked, self._moved_at = 0, 0, -math.inf
        self._states = [np.zeros((len(each), 2)) for each in (self._before, self._after)]
        self._moments = np.zeros((3, 1))
        plan = self._plan
        self._running = ensembles.RunningEnsembles(plan.periods, plan.window, plan.robust)

    def _advance(self, samples: Floats) -> Floats:
        plan = self._plan
        indices = self._taken + np.arange(samples.size)
        moved = np.where(np.diff(samples, prepend=self._last) != 0, indices, self._moved_at)
        moved = np.maximum.accumulate(moved)
        alive = indices - moved < plan.shortest_s * plan.rate_hz
        kept = slice(-self._taken % plan.down, None, plan.down)
        self._taken += samples.size
        self._last, self._moved_at = samples[-1], moved[-1]

        values, self._states[0] = sosfilt(self._before, samples - self._level, zi=self._states[0])
        values = np.repeat(np.abs(values) if self._rectify else values, plan.up)
        values, self._states[1] = sosfilt(self._after, values, zi=self._states[1])
        if not (values := values[kept]).size:
            return np.empty((5, 0))
        read = self._running.read(self._scaled(values))
        times_s = (self._worked + np.arange(values.size)) / plan.work_hz
        self._worked += values.size
        shown = np.repeat(alive, plan.up)[kept] & (times_s >= self._settle_s)
        return np.vstack([self._run_start / plan.rate_hz + times_s, read])[:, shown]

    def _scaled(self, values: Floats) -> Floats:
        fading = [1, 1 / (self._plan.window_s * self._plan.work_hz) - 1]
        powers = [np.ones(values.size), values, values**2]
        (weight, total, squares), self._moments = lfilter([1], fading, powers, zi=self._moments)
        mean = total / weight
        return np.asarray((values - mean) / np.sqrt(np.maximum(squares / weight - mean**2, 1e-18)))


def _is_robust(method: Method) -> bool:
    checks.require_choice("method", method, "robust", "plain")
    return method == "robust"


def _defect(samples: Floats) -> str | None:
    """A wave of few samples a cycle is often at its extremes, but does not stay there."""
    defect = checks.defect(samples, _MOST_CLIPPED)
    held = (samples[2:] == samples[1:-1]) & (samples[2:] == samples[:-2])
    return None if defect == checks.CLIPPED and not held.any() else defect


def _window(start_s: float, scaled: Floats, plan: _Plan) -> NseWindow:
    periods = plan.periods
    spectrum = ensembles.static_spectrum(scaled, periods)
    row = int(spectrum.argmax())
    if plan.robust:
        row = ensembles.fundamental_row(
            spectrum, periods, row, lambda at: ensembles.static_ensemble(scaled, periods[at])
        )
    mp, sp = (float(each[0]) for each in ensembles.profile(spectrum[:, None], spectrum.max()[None]))
    df_hz = plan.work_hz / int(periods[row])
    return NseWindow(start_s, spectrum, df_hz, float(spectrum[row]), mp, sp)


def _unsettled(settle_s: float) -> str:
    return f"the continuous spectrum needs over {settle_s:g} s of unbroken signal"


def _course(parts: list[Floats], plan: _Plan, why_empty: str) -> NseCourse:
    times_s, periods, da, mp, sp = np.concatenate([np.empty((5, 0)), *parts], axis=1)
    reason = None if times_s.size else why_empty
    return NseCourse(times_s, plan.work_hz / periods, da, mp, sp, reason)
