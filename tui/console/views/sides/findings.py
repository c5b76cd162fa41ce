"""What the sides view shows, from the functions behind `eprig analyze`."""

from dataclasses import dataclass

from eprig.analysis.frequency.morphology import PRESETS, MorphologyResult, compare_morphology
from eprig.analysis.frequency.sides import SidesResult, compare_sides
from eprig.analysis.pacing.delay import TedResult, stimulus_delay
from eprig.analysis.signals.checks import AnalysisError
from eprig.tui.console.views.sources import signals
from eprig.tui.console.views.sources.source import ViewSource


@dataclass(frozen=True)
class Unpaced:
    morphology: MorphologyResult
    segment_s: float
    spectral: SidesResult


@dataclass(frozen=True)
class Sides:
    """The measures are each side's responses while pacing, or else why there are none."""

    pair: tuple[int, int]
    span: tuple[int, int]
    measures: Unpaced | tuple[TedResult, TedResult] | str
    notes: tuple[str, ...] = ()


def measure(
    source: ViewSource, start: int, stop: int, pair: tuple[int, int], fibrillation: bool
) -> Sides:
    rate_hz = source.rate_hz
    if pair[0] == pair[1]:
        return Sides(pair, (start, stop), "it takes two channels")
    if signals.is_short(source, start, stop):
        return Sides(pair, (start, stop), signals.TOO_SHORT)
    run = signals.unpaced(source, start, stop)
    span = run or (start, stop)
    a, b = signals.millivolts(source, *span, pair).T
    if run is None:  # the artefact, which both sides share, would make them look alike
        onsets = [onset - start for onset in source.stimuli(start, stop)]
        return Sides(
            pair, span, (stimulus_delay(a, onsets, rate_hz), stimulus_delay(b, onsets, rate_hz))
        )
    for index, signal in zip(pair, (a, b), strict=True):
        if fault := signals.fault(signal, rate_hz):
            return Sides(pair, span, f"{source.channels[index].name} is {fault}")
    segment_s, max_lag_ms = PRESETS["fibrillation" if fibrillation else "sinus"]
    try:
        spectral = compare_sides(a, b, rate_hz)
        morphology = compare_morphology(a, b, rate_hz, segment_s=segment_s, max_lag_ms=max_lag_ms)
    except AnalysisError as error:
        return Sides(pair, span, str(error))
    notes = tuple(f"Morphology: {note}." for note in morphology.notes)
    return Sides(pair, span, Unpaced(morphology, segment_s, spectral), notes)
