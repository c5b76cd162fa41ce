"""One channel's unpaced rhythm: its activations, their Lorenz plot, and two spectra."""

from dataclasses import dataclass

import numpy as np

from eprig.analysis.activations.lorenz import Lorenz, lorenz_plot, rates_disagree
from eprig.analysis.frequency.dominant import (
    DfResult,
    Spectrum,
    dominant_frequency,
    segment_spectrum,
)
from eprig.analysis.frequency.nse.estimator import NseResult, static_nse
from eprig.analysis.frequency.secondary import Peak, secondary_peaks
from eprig.analysis.signals.checks import AnalysisError, Floats
from eprig.analysis.signals.species import Profile
from eprig.device.files.recording import Channel
from eprig.device.measure.catalogue import ActivationOptions
from eprig.device.measure.metrics import activations, nse
from eprig.device.measure.metrics.activations import ActivationChannel
from eprig.device.measure.pacing import PACED
from eprig.device.measure.result import median_of
from eprig.device.measure.selection import Selection
from eprig.device.measure.signals import Span
from eprig.device.measure.views.stretch import TOO_SHORT, ViewSignals, is_short, span_of

_ARTEFACT_S = 0.02  # an activation this near to a stimulus is its artefact


@dataclass(frozen=True)
class RhythmMeasures:
    """All of them rest on the signal that the detector saw."""

    activations: ActivationChannel
    lorenz: Lorenz
    df: DfResult
    spectrum: Spectrum
    secondary: tuple[Peak, ...]
    nse: NseResult

    def median(self, index: str) -> float | None:
        """The median of the segments' "regularity" or "organization"."""
        return median_of(getattr(each, index) for each in self.df.segments)


@dataclass(frozen=True, eq=False)
class RhythmFindings:
    """A channel's signal in mV and its measures, or in their place why there are none."""

    channel: int
    span: Span
    signal: Floats
    measures: RhythmMeasures | str
    notes: tuple[str, ...] = ()


def measure(
    signals: ViewSignals, span: Span, channel: int, reference: int | None
) -> RhythmFindings:
    """Measure the unpaced part of a span, without the far field of a ventricular `reference`."""
    whole = signals.select(span, [channel])
    if is_short(whole):
        return RhythmFindings(channel, span, np.empty(0), TOO_SHORT)
    if (unpaced := signals.unpaced_part(whole)) is None:
        return RhythmFindings(channel, span, whole.read()[:, 0], PACED)
    span, seen = span_of(unpaced), list[Floats]()

    def keep(part: Selection, _: Channel, signal: Floats) -> None:
        seen.append(signal)

    options = _options(signals, channel, reference)
    try:
        result = activations.measure(unpaced, options, keep)
        [detected] = result.channels
        if not seen:
            reason = f"the channel is {detected.reason}"
            return RhythmFindings(channel, span, unpaced.read()[:, 0], reason)
        signal = np.concatenate(seen)
        measures = _measures(detected, signal, signals.rate_hz, signals.profile)
    except AnalysisError as error:
        return RhythmFindings(channel, span, unpaced.read()[:, 0], str(error))
    notes = list(result.doubts)
    if options.reference:
        notes.insert(0, f"Far field of {options.reference} cancelled.")
    if rates_disagree(measures.lorenz.mean_interval_ms, measures.df.median_hz):
        notes.append("Activations and DF disagree: doubt ER.")
    return RhythmFindings(channel, span, signal, measures, tuple(notes))


def activation_samples(
    signals: ViewSignals, span: Span, channel: int, reference: int | None
) -> list[int]:
    """The samples at which a channel is activated, paced or not, less the stimulus artefacts."""
    selection = signals.select(span, [channel])
    if is_short(selection):
        return []
    [detected] = activations.measure(selection, _options(signals, channel, reference)).channels
    stimuli, reach = (
        np.array(selection.stimuli),
        _ARTEFACT_S * signals.profile.time_scale * signals.rate_hz,
    )
    samples = (round(time_s * signals.rate_hz) for time_s in detected.times_s)
    return [sample for sample in samples if not (np.abs(stimuli - sample) <= reach).any()]


def _options(signals: ViewSignals, channel: int, reference: int | None) -> ActivationOptions:
    if reference is None or reference == channel:
        return ActivationOptions()
    return ActivationOptions(reference=signals.channels[reference].name)


def _measures(
    detected: ActivationChannel, signal: Floats, rate_hz: float, profile: Profile
) -> RhythmMeasures:
    df = dominant_frequency(signal, rate_hz, species=profile, source="auto")
    peaks = secondary_peaks(signal, rate_hz, species=profile).secondary if df.median_hz else ()
    return RhythmMeasures(
        activations=detected,
        lorenz=lorenz_plot(detected.intervals_ms),
        df=df,
        spectrum=segment_spectrum(signal, rate_hz, species=profile, source="auto"),
        secondary=peaks,
        nse=static_nse(signal, rate_hz, **nse.species_settings(profile)),
    )
