"""What the rhythm view shows, from the functions behind `eprig analyze`."""

import statistics
from dataclasses import dataclass

import numpy as np

from eprig.analysis.activations.detector import Activations, detect_activations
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
from eprig.tui.console.views.sources import signals
from eprig.tui.console.views.sources.source import PACED, ViewSource


@dataclass(frozen=True)
class Measures:
    activations: Activations
    lorenz: Lorenz
    df: DfResult
    spectrum: Spectrum
    secondary: tuple[Peak, ...]
    nse: NseResult

    def median(self, index: str) -> float | None:
        """Of the segments' "regularity" or "organization"."""
        known = [v for each in self.df.segments if (v := getattr(each, index)) is not None]
        return float(statistics.median(known)) if known else None


@dataclass(frozen=True, eq=False)
class Rhythm:
    """`signal` is what the detector saw. In place of the measures may stand why there are none."""

    channel: int
    span: tuple[int, int]
    signal: Floats
    measures: Measures | str
    notes: tuple[str, ...] = ()


def measure(
    source: ViewSource, start: int, stop: int, channel: int, reference: int | None
) -> Rhythm:
    rate_hz, notes = source.rate_hz, []
    if signals.is_short(source, start, stop):
        return Rhythm(channel, (start, stop), np.empty(0), signals.TOO_SHORT)
    run = signals.unpaced(source, start, stop)
    span = run or (start, stop)
    signal = signals.millivolts(source, *span, [channel])[:, 0]
    if run is None:
        return Rhythm(channel, span, signal, PACED)
    if fault := signals.fault(signal, rate_hz):
        return Rhythm(channel, span, signal, f"the channel is {fault}")
    if reference is not None and reference != channel:
        ventricular = signals.millivolts(source, *span, [reference])[:, 0]
        signal, why_not = signals.cancelled(signal, ventricular, rate_hz)
        done = f"Far field of {source.channels[reference].name} cancelled."
        notes.append(f"Not cancelled: {why_not}." if why_not else done)
    try:
        measures = _measures(signal, rate_hz)
    except AnalysisError as error:
        return Rhythm(channel, span, signal, str(error))
    if rates_disagree(measures.lorenz.mean_interval_ms, measures.df.median_hz):
        notes.append("Activations and DF disagree: doubt ER.")
    return Rhythm(channel, span, signal, measures, tuple(notes))


def _measures(signal: Floats, rate_hz: float) -> Measures:
    df, activations = dominant_frequency(signal, rate_hz), detect_activations(signal, rate_hz)
    return Measures(
        activations,
        lorenz_plot(activations.intervals_ms),
        df,
        segment_spectrum(signal, rate_hz),
        secondary_peaks(signal, rate_hz).secondary if df.median_hz else (),
        static_nse(signal, rate_hz),
    )
