"""The dominant frequency of each segment, and its variance."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from eprig.analysis.frequency.dominant import (
    NOISE,
    DfResult,
    DfSegment,
    Spectrum,
    dominant_frequencies,
    dominant_frequency,
    segment_spectrum,
)
from eprig.analysis.frequency.spectra import is_smooth
from eprig.analysis.signals.checks import AnalysisError
from eprig.analysis.signals.filters import df_band
from eprig.device.measure.catalogue import DfOptions
from eprig.device.measure.pacing import PACED
from eprig.device.measure.result import (
    ChannelResult,
    Measurement,
    Row,
    distinct,
    labelled,
    median_of,
    present,
)
from eprig.device.measure.selection import SEGMENT_S, Selection

_SHORTEST_INTERVAL_S = 0.1  # bounds the rows that the time domain can give
_SETTLING_S = 2.0  # the envelope's filters have forgotten an edge by then
_SMOOTHNESS_JUDGED_S = 8.0
_SMOOTH = "smooth waves have no envelope, so the spectrum is that of the signal itself"


@dataclass(frozen=True, kw_only=True)
class DfChannel(ChannelResult):
    """Each tuple has an entry for each segment or, in the time domain, each interval."""

    median_hz: float | None
    variance_hz2: float | None
    median_regularity: float | None
    median_organization: float | None
    df_hz: tuple[float | None, ...]
    regularity: tuple[float | None, ...]
    organization: tuple[float | None, ...]
    times_s: tuple[float, ...]
    reasons: tuple[str | None, ...]
    paced: tuple[bool | None, ...]  # None where nothing shows whether there was pacing

    @property
    def values_hz(self) -> list[float]:
        return list(present(self.df_hz))

    @property
    def is_mostly_noise(self) -> bool:
        return 2 * self.reasons.count(NOISE) > len(self.reasons)


@dataclass(frozen=True, kw_only=True)
class DfMeasurement(Measurement):
    method: str
    domain: str
    source: str
    channels: tuple[DfChannel, ...]

    def rows(self) -> Iterator[Row]:
        for label, channel in labelled(self.channels):
            for index, time_s in enumerate(channel.times_s):
                yield {
                    "channel": label,
                    "time_s": time_s,
                    "df_hz": channel.df_hz[index],
                    "regularity": channel.regularity[index],
                    "organization": channel.organization[index],
                    "reason": channel.reasons[index],
                    "paced": channel.paced[index],
                }


def measure(selection: Selection, options: DfOptions) -> DfMeasurement:
    """Paced segments keep their DF, and are marked. `Selection.unpaced` leaves them out."""
    spectral = options.domain == "spectral"
    selection.require_rows((options.segment_s or SEGMENT_S) if spectral else _SHORTEST_INTERVAL_S)
    options, doubts = with_source(selection, options)
    found = frequencies(selection, options)
    channels = tuple(
        DfChannel(
            name=channel.name,
            number=channel.number,
            reason=df.reason,
            median_hz=df.median_hz,
            variance_hz2=df.variance_hz2,
            median_regularity=median_of(each.regularity for each in df.segments),
            median_organization=median_of(each.organization for each in df.segments),
            df_hz=tuple(each.df_hz for each in df.segments),
            regularity=tuple(each.regularity for each in df.segments),
            organization=tuple(each.organization for each in df.segments),
            times_s=tuple(selection.start_s + each.start_s for each in df.segments),
            reasons=tuple(each.reason for each in df.segments),
            paced=tuple(_is_paced(selection, each, options) for each in df.segments),
        )
        for channel, df in zip(selection.channels, found, strict=True)
    )
    return DfMeasurement(
        method=options.method,
        domain=options.domain,
        source=str(options.source),
        channels=channels,
        doubts=distinct([*doubts, *(note for df in found for note in df.notes)]),
    )


def frequencies(selection: Selection, options: DfOptions) -> list[DfResult]:
    """Each channel's segments, timed from the start of the selection."""
    rate_hz, settings = selection.rate_hz, keywords(options)
    notes = dominant_frequency([], rate_hz, **settings).notes  # also refuses bad options early
    plain, spectral = options.method == "plain", options.domain == "spectral"
    size = round(settings["segment_s"] * rate_hz)
    # The plain method filters across segments, so a piece needs some of its neighbours.
    margin = math.ceil(_SETTLING_S * rate_hz / size) * size if plain else 0
    # In the time domain its threshold also depends on all that it sees.
    spans = selection.parts(size) if plain and not spectral else selection.pieces(size)
    found: dict[int, list[DfSegment]] = {each.number: [] for each in selection.channels}
    for span in spans:
        wide = span.widened(margin, margin, (selection.start, selection.stop))
        for channel, signal in wide.each_channel():
            for segment in dominant_frequency(signal, rate_hz, **settings).segments:
                offset = segment.start_s * rate_hz
                at = wide.start + (round(offset) if spectral else offset)
                if not margin or span.start <= at < span.stop:
                    start_s = (at - selection.start) / rate_hz
                    found[channel.number].append(replace(segment, start_s=start_s))
    return [DfResult(tuple(segments), notes) for segments in found.values()]


def of_unpaced(selection: Selection) -> tuple[float | None, float | None, str | None]:
    """The first channel's median DF and its variance without the pacing, and why any is absent."""
    stretches = selection.unpaced() if selection.paced else [selection]
    if not stretches:
        return None, None, PACED
    found = [frequencies(each, with_source(each, DfOptions())[0])[0] for each in stretches]
    joined = DfResult(tuple(segment for df in found for segment in df.segments))
    return joined.median_hz, joined.variance_hz2, joined.reason


def of_segment(selection: Selection) -> Sequence[tuple[float | None, str | None]]:
    """Each channel's DF in one unpaced segment, or its reason. Quick for many channels."""
    if selection.paced:
        return [(None, PACED)] * len(selection.channels)
    try:
        found = dominant_frequencies(selection.read(), selection.rate_hz)
    except AnalysisError:  # with the default settings, nothing else can be wrong
        reason = f"a rate of {selection.rate_hz:g} Hz is too low for a DF"
        return [(None, reason)] * len(selection.channels)
    return [(df.median_hz, df.reason) for df in found]


def spectrum(selection: Selection, options: DfOptions | None = None) -> Spectrum:
    """The spectrum from which the first channel's DF is read, with the span as one segment."""
    settings = (options or DfOptions()).given("method", "source", "search_hz")
    return segment_spectrum(selection.read()[:, 0], selection.rate_hz, **settings)


def with_source(selection: Selection, options: DfOptions) -> tuple[DfOptions, list[str]]:
    """Settle whether the envelope or the signal is used, and say so if it is the signal."""
    if options.source:
        return options, []
    if (options.method, options.domain) == ("robust", "spectral") and _all_smooth(selection):
        return replace(options, source="signal"), [_SMOOTH]
    return replace(options, source="envelope"), []


def keywords(options: DfOptions) -> dict[str, Any]:
    given = options.given("method", "domain", "source", "segment_s", "search_hz")
    return {"segment_s": SEGMENT_S} | given


def _all_smooth(selection: Selection) -> bool:
    rate_hz = selection.rate_hz
    openings = selection.first(_SMOOTHNESS_JUDGED_S).read().T
    return all(is_smooth(each, rate_hz, 1.0, df_band(rate_hz)[0]) for each in openings)


def _is_paced(selection: Selection, segment: DfSegment, options: DfOptions) -> bool | None:
    if not selection.paced:
        return False if selection.sync else None
    length_s = options.segment_s or SEGMENT_S
    if options.domain == "time" and segment.df_hz:
        length_s = 1 / segment.df_hz
    start = selection.start + round(segment.start_s * selection.rate_hz)
    return selection.paced_between(start, start + round(length_s * selection.rate_hz))
