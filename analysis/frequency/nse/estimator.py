"""The new spectral estimator (NSE) of Ciaccio et al. 2016: static and continuous."""

import statistics
from collections import Counter
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from eprig.analysis.frequency.dominant import Method, is_robust
from eprig.analysis.frequency.nse import ensembles
from eprig.analysis.frequency.nse.preparation import (
    MOST_CLIPPED,
    Band,
    Input,
    NseSettings,
    Source,
)
from eprig.analysis.signals import checks
from eprig.analysis.signals.checks import Floats
from eprig.analysis.signals.filters import ENVELOPE_BAND_HZ

MEASURES = ("df_hz", "da", "mp", "sp")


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
    """The static spectrum of each window, and the input that they were taken from."""

    frequencies_hz: Floats  # falling, as the periods rise
    windows: tuple[NseWindow, ...]
    source: Input

    def median(self, measure: str) -> float | None:
        """The median of one of `MEASURES`: the lower middle value, which some window really had."""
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


def static_nse(
    signal: ArrayLike,
    rate_hz: float,
    *,
    method: Method = "robust",
    source: Source = "auto",
    search_hz: Band = (3.0, 12.0),
    window_s: float = 8.0,
    band_hz: Band = ENVELOPE_BAND_HZ,
    lowpass_hz: float = 20.0,
    order: int = 3,
) -> NseResult:
    """A spectrum for each whole window, or for all of a signal that is shorter than one.

    "robust" finds the fundamental and withholds on noise; its "auto" source is the envelope, or
    for a smooth wave the smoothed signal. "plain" is the tallest peak, by default of the signal.
    """
    settings = NseSettings(
        rate_hz, is_robust(method), search_hz, window_s, (band_hz, lowpass_hz, order)
    )
    samples = checks.as_series(signal)
    chosen, pieces = settings.pieces(samples, source)
    windows = []
    for start, stop, reason in pieces:
        if reason:
            windows.append(NseWindow(start / rate_hz, np.empty(0), reason=reason))
        else:
            scaled = settings.scaled(samples[start:stop], chosen)
            windows.append(_window(start / rate_hz, scaled, settings))
    return NseResult(settings.work_hz / settings.periods, tuple(windows), chosen)


def continuous_nse(
    signal: ArrayLike,
    rate_hz: float,
    *,
    method: Method = "robust",
    source: Source = "auto",
    search_hz: Band = (3.0, 12.0),
    window_s: float = 8.0,
    settle_s: float = 0.0,
    band_hz: Band = ENVELOPE_BAND_HZ,
    lowpass_hz: float = 20.0,
    order: int = 3,
) -> NseCourse:
    """The measures of a new spectrum at every sample after `settle_s`.

    The ensembles start from those of the first window or, if "plain", from zero. They start afresh
    after each window that `static_nse` leaves out.
    """
    settings = NseSettings(
        rate_hz, is_robust(method), search_hz, window_s, (band_hz, lowpass_hz, order)
    )
    checks.require_not_negative(settle_s=settle_s)
    samples = checks.as_series(signal)
    chosen, pieces = settings.pieces(samples, source)
    usable = np.zeros(samples.size, dtype=bool)
    for start, stop, reason in pieces:
        usable[start:stop] = not reason
    # What follows the last whole window shares its verdict.
    tail = samples[stop:]
    if tail.size and not checks.defect(tail, MOST_CLIPPED):
        usable[stop:] = not reason
    parts = []
    for start, stop in checks.true_runs(usable):
        read = settings.read_running(settings.scaled(samples[start:stop], chosen))
        times_s = np.arange(read.shape[1]) / settings.work_hz
        parts.append(np.vstack([start / rate_hz + times_s, read])[:, times_s >= settle_s])
    commonest = Counter(reason for *_, reason in pieces).most_common(1)[0][0]
    if not parts and commonest:
        return course(parts, settings, commonest)
    return course(parts, settings, unsettled(settle_s))


def _window(start_s: float, scaled: Floats, settings: NseSettings) -> NseWindow:
    periods = settings.periods
    spectrum = ensembles.static_spectrum(scaled, periods)
    row = int(spectrum.argmax())
    if settings.robust:
        row = ensembles.fundamental_row(
            spectrum, periods, row, lambda at: ensembles.static_ensemble(scaled, periods[at])
        )
    mp, sp = (float(each[0]) for each in ensembles.profile(spectrum[:, None], spectrum.max()[None]))
    df_hz = settings.work_hz / int(periods[row])
    return NseWindow(start_s, spectrum, df_hz, float(spectrum[row]), mp, sp)


def unsettled(settle_s: float) -> str:
    """The reason given while a continuous spectrum has not yet settled."""
    return f"the continuous spectrum needs over {settle_s:g} s of unbroken signal"


def course(parts: list[Floats], settings: NseSettings, why_empty: str) -> NseCourse:
    """Join runs of (time, period, DA, MP, SP) rows into one result."""
    times_s, periods, da, mp, sp = np.concatenate([np.empty((5, 0)), *parts], axis=1)
    reason = None if times_s.size else why_empty
    return NseCourse(times_s, settings.work_hz / periods, da, mp, sp, reason)
