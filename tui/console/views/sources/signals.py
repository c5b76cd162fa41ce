"""A source's samples, made ready for analysis as the commands make them."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from eprig.analysis.activations.cancelling import cancel_ventricular
from eprig.analysis.signals.checks import AnalysisError, Floats
from eprig.analysis.signals.screening import reasons_to_leave_out, usual_quality
from eprig.tui.console.views.sources.source import SEGMENT_S, ViewSource

AFTER_STIMULUS_S = 0.3
TOO_SHORT = f"it takes {SEGMENT_S:g} s of samples"


def millivolts(source: ViewSource, start: int, stop: int, channels: Sequence[int]) -> Floats:
    scales = np.array([source.channels[index].mv_per_unit for index in channels])
    return np.asarray(source.values(start, stop, channels) * scales)


def is_short(source: ViewSource, start: int, stop: int) -> bool:
    return stop - start < round(SEGMENT_S * source.rate_hz)


def unpaced(source: ViewSource, start: int, stop: int) -> tuple[int, int] | None:
    """A rig's samples since its last stimulus, or the longest stored run with none."""
    settling = round(AFTER_STIMULUS_S * source.rate_hz)
    edges = [start - settling, *source.stimuli(start, stop), stop]
    runs = [(first + settling, last) for first, last in pairwise(edges)]
    run = runs[-1] if source.live else max(runs, key=lambda each: each[1] - each[0])
    return None if is_short(source, *run) else run


def fault(signal: Floats, rate_hz: float) -> str | None:
    """Why even a channel that was asked for by name is left out."""
    quality = usual_quality(signal, rate_hz, gaps_allowed=True)
    return reasons_to_leave_out([quality], keep_noisy=True)[0]


def cancelled(signals: Floats, reference: Floats, rate_hz: float) -> tuple[Floats, str | None]:
    """The signals, and why the ventricular far field is still in them, if it is."""
    if why := fault(reference, rate_hz):
        return signals, f"the reference is {why}"
    try:
        return cancel_ventricular(signals, reference, rate_hz), None
    except AnalysisError as error:
        return signals, str(error)
