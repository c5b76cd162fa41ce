"""TED and DF as the scope and the lesion view show them."""

from collections.abc import Iterator
from contextlib import suppress

from eprig.analysis.frequency.dominant import Spectrum
from eprig.analysis.signals.checks import AnalysisError
from eprig.device.measure.catalogue import DfOptions, TedOptions
from eprig.device.measure.comparison import Comparison, compare
from eprig.device.measure.groups import before_and_after
from eprig.device.measure.metrics import df, ted
from eprig.device.measure.metrics.ted import TedChannel
from eprig.device.measure.pacing import PACED
from eprig.device.measure.selection import SEGMENT_S, Selection
from eprig.device.measure.species import SpeciesChoice
from eprig.device.measure.views.stretch import TOO_SHORT, is_short
from eprig.device.store.experiment import Experiment
from eprig.hal.errors import InputError

__all__ = ["Spectrum", "comparison", "df_trend", "responses", "segment_spectrum", "timing"]


def responses(selection: Selection) -> TedChannel:
    """The first channel's response to each stimulus."""
    return ted.measure(selection, TedOptions()).channels[0]


def timing(selection: Selection) -> str:
    """The first channel's TED if there are stimuli, and its DF if not, in a few words."""
    try:
        if not selection.stimuli:
            median_hz, _, reason = df.of_unpaced(selection)
            return f"DF {median_hz:.2f} Hz" if median_hz else f"no DF: {reason}"
        found = responses(selection)
    except AnalysisError as error:
        return str(error)
    if found.median_ms is None:
        return f"no TED: {found.reason}"
    words = f"TED {found.median_ms:.1f} ms, {len(found.delays_ms)} of {len(found.beats)} beats"
    return f"{words}, at mixed rates" if ted.mixed_rates(found) else words


def df_trend(selection: Selection) -> Iterator[tuple[int, float | None]]:
    """Each segment's first sample, and the first channel's DF there unless it is paced."""
    with suppress(AnalysisError):  # `segment_spectrum` gives the reason
        [found] = df.measure(selection, DfOptions()).channels
        for time_s, df_hz, paced in zip(found.times_s, found.df_hz, found.paced, strict=True):
            yield round(time_s * selection.rate_hz), None if paced else df_hz


def segment_spectrum(selection: Selection, *, live: bool) -> Spectrum | str:
    """The spectrum of one segment of the first channel, or why there is none."""
    if is_short(selection):
        return TOO_SHORT
    options = DfOptions()
    if live:  # the controller's own segment and settings, so that the figures agree
        size = max(round(SEGMENT_S * selection.rate_hz), 1)
        stop = selection.stop - selection.stop % size
        selection = selection.during(stop - size, stop)
    if selection.paced:
        return PACED
    try:
        if not live:
            options, _ = df.with_source(selection, options)
        spectrum = df.spectrum(selection, options)
    except AnalysisError as error:
        return str(error)
    return spectrum if spectrum.power.size else spectrum.reason or ""


def comparison(experiment: Experiment, species: SpeciesChoice | None = None) -> Comparison | str:
    """What `eprig compare` finds, or why there is nothing to compare."""
    try:
        groups = before_and_after(experiment)
    except InputError:
        return "It takes a burn with recordings either side, or ones labelled before and after."
    if species:
        species.apply(each for group in groups for each in group.recordings)
    try:
        return compare(*groups)
    except (AnalysisError, InputError, OSError) as error:
        return f"The recordings cannot be compared: {error}"
