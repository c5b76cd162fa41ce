"""Two channels compared: by their responses while paced, and by their rhythms while not."""

from dataclasses import dataclass

from eprig.analysis.signals.checks import AnalysisError
from eprig.device.measure.catalogue import DfOptions, MorphologyOptions, TedOptions
from eprig.device.measure.metrics import morphology, sides, ted
from eprig.device.measure.metrics.morphology import MorphologyMeasurement
from eprig.device.measure.metrics.sides import SidesMeasurement
from eprig.device.measure.metrics.ted import TedChannel
from eprig.device.measure.pacing import PACED
from eprig.device.measure.pairs import screened_pair
from eprig.device.measure.selection import Selection
from eprig.device.measure.signals import Span
from eprig.device.measure.views.stretch import TOO_SHORT, ViewSignals, is_short, span_of


@dataclass(frozen=True)
class UnpacedSides:
    """The two sides' waveforms, compared in segments of `segment_s`, and their spectra."""

    morphology: MorphologyMeasurement
    segment_s: float
    spectral: SidesMeasurement


@dataclass(frozen=True)
class SidesFindings:
    """The measures are the sides' rhythms, each side's responses, or why there are none."""

    pair: tuple[int, int]
    span: Span
    measures: UnpacedSides | tuple[TedChannel, ...] | str
    notes: tuple[str, ...] = ()


def measure(
    signals: ViewSignals, span: Span, pair: tuple[int, int], fibrillation: bool
) -> SidesFindings:
    """With `fibrillation`, waveforms are compared in the short segments that suit it."""
    whole = signals.select(span, pair)
    if pair[0] == pair[1]:
        return SidesFindings(pair, span, "it takes two channels")
    if is_short(whole):
        return SidesFindings(pair, span, TOO_SHORT)
    unpaced = signals.unpaced_part(whole)
    if unpaced is None:  # the artefact, which both sides share, would make them look alike
        return _responses(whole, pair)
    span = span_of(unpaced)
    if reason := screened_pair(unpaced).reason:
        return SidesFindings(pair, span, reason)
    options = MorphologyOptions(rhythm="fibrillation" if fibrillation else "sinus")
    try:
        spectral = sides.measure(unpaced, DfOptions())
        waveforms = morphology.measure(unpaced, options)
    except AnalysisError as error:
        return SidesFindings(pair, span, str(error))
    measures = UnpacedSides(waveforms, morphology.segment_s(options), spectral)
    notes = tuple(f"Morphology: {note}." for note in waveforms.doubts)
    return SidesFindings(pair, span, measures, notes)


def _responses(paced: Selection, pair: tuple[int, int]) -> SidesFindings:
    if not paced.stimuli:  # only the log tells of this pacing
        return SidesFindings(pair, span_of(paced), PACED)
    channels = ted.measure(paced, TedOptions()).channels
    cautions = dict.fromkeys(filter(None, map(ted.mixed_rates, channels)))
    notes = tuple(f"TED: {caution}." for caution in cautions)
    return SidesFindings(pair, span_of(paced), channels, notes)
