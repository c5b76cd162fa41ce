"""Activation detection after Pan and Tompkins, on a whole signal or as the samples arrive."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from eprig.analysis.activations.deflections import DeflectionFinder
from eprig.analysis.activations.settings import DetectorSettings, Preset
from eprig.analysis.activations.suitability import misses_beats
from eprig.analysis.activations.thresholds import Thresholds
from eprig.analysis.signals import checks
from eprig.analysis.signals.checks import AnalysisError, Floats, as_columns
from eprig.analysis.signals.filters import usable_band
from eprig.analysis.signals.hum import without_hum

__all__ = [
    "Activation",
    "ActivationStream",
    "Activations",
    "DetectorSettings",
    "Preset",
    "detect_activations",
    "detect_in_columns",
]

TOO_QUICK = (
    "the rhythm is too fast for the detector's settings, so beats are missed; "
    "set --species, or a shorter --refractory-ms"
)


class Activation(NamedTuple):
    """One activation, and the interval before it: None for the first, and across a gap."""

    time_s: float
    interval_ms: float | None


@dataclass(frozen=True)
class Activations:
    """One channel's activations. `intervals_ms` lie between them, with None across a gap."""

    times_s: tuple[float, ...]
    intervals_ms: tuple[float | None, ...]
    reason: str | None = None
    notes: tuple[str, ...] = ()

    @property
    def median_interval_ms(self) -> float | None:
        known_ms = [each for each in self.intervals_ms if each is not None]
        return float(np.median(known_ms)) if known_ms else None


class ActivationStream:
    """Finds activations in many channels at once, however the samples are split into blocks.

    The first come after `learning_s`. Later ones lag by a quarter to half a second, or by up to
    two intervals more if only the search back finds them.
    """

    def __init__(
        self, rate_hz: float, channels: int, *, settings: DetectorSettings | None = None
    ) -> None:
        checks.require_positive(rate_hz=rate_hz)
        checks.require_count(1, channels=channels)
        settings = settings or DetectorSettings()
        band_hz = usable_band(settings.band_hz, rate_hz)
        self.notes: tuple[str, ...] = ()
        if band_hz != tuple(settings.band_hz):
            low_hz, high_hz = band_hz
            self.notes = (f"the band was lowered to {low_hz:g}-{high_hz:g} Hz to suit the rate",)
        self._finder = DeflectionFinder(
            rate_hz, channels, band_hz, settings.integration_ms, settings.refractory_ms
        )
        self._channels = [Thresholds(settings) for _ in range(channels)]
        self._finished = False

    def push(self, block: ArrayLike) -> list[list[Activation]]:
        """Take (samples, channels), NaN where lost, and return each channel's new activations."""
        samples = as_columns(block, "block")
        if samples.shape[1] != len(self._channels):
            raise AnalysisError(
                f"block must have {len(self._channels)} columns, not {samples.shape[1]}"
            )
        self._require_open()
        before_s = self._finder.searched_s
        for channel, deflection in self._finder.push(samples):
            self._channels[channel].offer(deflection)
        if (now_s := self._finder.searched_s) == before_s:
            return [[] for _ in self._channels]
        return [[Activation(*beat) for beat in each.take(now_s)] for each in self._channels]

    def finish(self) -> list[list[Activation]]:
        """The activations still held back when the signal ends."""
        self._require_open()
        self._finished = True
        for channel, deflection in self._finder.finish():
            self._channels[channel].offer(deflection)
        return [[Activation(*beat) for beat in each.finish()] for each in self._channels]

    def _require_open(self) -> None:
        if self._finished:
            raise AnalysisError("this stream has finished; start another")


def detect_activations(
    signal: ArrayLike, rate_hz: float, *, settings: DetectorSettings | None = None
) -> Activations:
    """The time of each activation's apex, counted from the first sample. NaN marks a gap.

    Mains hum is removed first, which a stream cannot do.
    """
    return detect_in_columns(checks.as_series(signal)[:, None], rate_hz, settings)[0]


def detect_in_columns(
    signals: ArrayLike, rate_hz: float, settings: DetectorSettings | None = None
) -> list[Activations]:
    """`detect_activations` of each column of (samples, channels), and faster than one by one."""
    samples = as_columns(signals, "signals")
    settings = settings or DetectorSettings()
    stream = ActivationStream(rate_hz, samples.shape[1], settings=settings)
    samples = np.column_stack([without_hum(signal, rate_hz) for signal in samples.T])
    results = []
    for signal, early, late in zip(samples.T, stream.push(samples), stream.finish(), strict=True):
        found = early + late
        times_s, notes = tuple(each.time_s for each in found), stream.notes
        if misses_beats(signal, rate_hz, times_s, settings):
            notes += (TOO_QUICK,)
        results.append(
            Activations(
                times_s,
                tuple(each.interval_ms for each in found[1:]),
                None if found else _why_none(signal),
                notes,
            )
        )
    return results


def _why_none(signal: Floats) -> str:
    present = signal[np.isfinite(signal)]
    if not present.size:
        return checks.GAP
    if np.ptp(present) == 0:
        return checks.FLAT
    return "no activation stands out from the noise"
