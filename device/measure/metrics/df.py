"""The dominant frequency of each segment, and its variance."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from eprig.analysis.frequency import neighbours
from eprig.analysis.frequency.dominant import (
    NOISE,
    TOO_FAST,
    DfResult,
    DfSegment,
    Spectrum,
    dominant_frequency,
    segment_spectrum,
)
from eprig.analysis.frequency.spectra import is_smooth
from eprig.analysis.frequency.stream import DfStream
from eprig.analysis.signals.checks import AnalysisError
from eprig.analysis.signals.filters import df_band
from eprig.device.files.recording import Channel
from eprig.device.measure import far_field
from eprig.device.measure.catalogue import DfOptions, SidesOptions
from eprig.device.measure.far_field import ReferenceChannel
from eprig.device.measure.pacing import PACED
from eprig.device.measure.result import (
    ChannelResult,
    Measurement,
    Row,
    commonest,
    distinct,
    labelled,
    median_of,
    present,
)
from eprig.device.measure.selection import SEGMENT_S, Selection
from eprig.device.text.wording import first_few

AnyOptions = TypeVar("AnyOptions", bound=SidesOptions)

_SHORTEST_INTERVAL_S = 0.1  # bounds the rows that the time domain can give
_SETTLING_S = 2.0  # the envelope's filters have forgotten an edge by then
_SMOOTHNESS_JUDGED_S = 8.0
_SHORT_SEGMENT_CYCLES = 40  # of the search band's top, as the usual segment holds at 20 Hz
_TOO_FAST_SHARE = 0.2  # of a channel's segments, for a warning
_SMOOTH = "smooth waves have no envelope, so the spectrum is that of the signal itself"


@dataclass(frozen=True, kw_only=True)
class DfChannel(ChannelResult):
    """Each tuple has an entry for each segment or, in the time domain, each interval."""

    source: str  # of most of its values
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
    def is_often_too_fast(self) -> bool:
        """Whether the heart's own rhythm lies above the search band for a good part of the time."""
        reasons = [why for why, paced in zip(self.reasons, self.paced, strict=True) if not paced]
        return reasons.count(TOO_FAST) > max(_TOO_FAST_SHARE * len(reasons), reasons.count(NOISE))

    @property
    def is_mostly_noise(self) -> bool:
        return 2 * self.reasons.count(NOISE) > len(self.reasons)


@dataclass(frozen=True, kw_only=True)
class DfMeasurement(Measurement):
    method: str
    domain: str
    source: str
    reference: ReferenceChannel | None
    cancelling: str | None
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
    reference = far_field.reference_of(selection, options.reference, options.cancelling)
    selection = selection.of(each for each in selection.channels if each != reference)
    options, doubts = with_source(selection, options)
    if _is_one_short_segment(selection, options):
        options = replace(options, segment_s=selection.samples / selection.rate_hz)
        doubts.append(f"the whole {options.segment_s:g} s is taken as one segment")
    if reference:
        doubts += [
            each.rstrip(".") for each in far_field.reference_doubts(selection.of([reference]))
        ]
    found = frequencies(selection, options)
    channels = tuple(
        DfChannel(
            name=channel.name,
            number=channel.number,
            source=_usual_source(df.segments, options),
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
    doubts += _doubts(channels, options)
    return DfMeasurement(
        method=options.method,
        domain=options.domain,
        source=_usual_source([segment for df in found for segment in df.segments], options),
        reference=ReferenceChannel(reference.name, reference.number) if reference else None,
        cancelling=(options.cancelling or "robust") if reference else None,
        channels=channels,
        doubts=distinct([*doubts, *(note for df in found for note in df.notes)]),
    )


def frequencies(selection: Selection, options: DfOptions) -> list[DfResult]:
    """Each channel's segments, timed from the start of the selection."""
    rate_hz, settings = selection.rate_hz, keywords(selection, options)
    notes = dominant_frequency([], rate_hz, **settings).notes  # also refuses bad options early
    reference = far_field.reference_of(selection, options.reference, options.cancelling)
    plain, spectral = options.method == "plain", options.domain == "spectral"
    size = round(settings["segment_s"] * rate_hz)
    # A plain threshold depends on all that it sees, and cancelling must first learn the signal.
    needs_length = reference or not spectral
    context_s = max(_SETTLING_S * plain, far_field.CONTEXT_S * bool(reference))
    margin = math.ceil(context_s * rate_hz / size) * size
    if needs_length and not plain:
        margin = max(margin, neighbours.REACH * size)
    found: dict[Channel, list[DfSegment]] = {each: [] for each in selection.channels}
    joins = []
    for span in selection.parts(size) if needs_length else selection.pieces(size):
        joins.append((span.start - selection.start) // size)
        wide = span.widened(margin, margin, (selection.start, selection.stop))
        for channel, signal in far_field.each_channel(wide, reference, options.cancelling):
            for segment in dominant_frequency(signal, rate_hz, **settings).segments:
                offset = segment.start_s * rate_hz
                at = wide.start + (round(offset) if spectral else offset)
                if not margin or span.start <= at < span.stop:
                    start_s = (at - selection.start) / rate_hz
                    found[channel].append(replace(segment, start_s=start_s))
    if not margin and joins[1:]:
        for channel, segments in found.items():
            _check_across_joins(selection.of([channel]), segments, joins[1:], settings)
    return [DfResult(tuple(segments), notes) for segments in found.values()]


def _check_across_joins(
    selection: Selection, segments: list[DfSegment], joins: list[int], settings: dict[str, Any]
) -> None:
    """Judge a stray near a join again with all its neighbours, as if there were no pieces."""
    reach, size = neighbours.REACH, round(settings["segment_s"] * selection.rate_hz)
    top_hz = settings.get("search_hz", selection.profile.search_hz)[1]
    near = {index for join in joins for index in range(join - reach, join + reach)}
    overruled = {
        index
        for index, each in enumerate(segments)
        if each.alone_hz and each.alone_hz <= top_hz and each.df_hz != each.alone_hz
    }
    for index in near & (overruled | set(neighbours.proposals(segments))):
        first, stop = max(index - reach, 0), min(index + reach + 1, len(segments))
        around = selection.during(selection.start + first * size, selection.start + stop * size)
        again = dominant_frequency(around.read()[:, 0], selection.rate_hz, **settings).segments
        segments[index] = replace(again[index - first], start_s=segments[index].start_s)


def of_unpaced(selection: Selection) -> tuple[float | None, float | None, str | None]:
    """The first channel's median DF and its variance without the pacing, and why any is absent."""
    stretches = selection.unpaced() if selection.paced else [selection]
    if not stretches:
        return None, None, PACED
    found = [frequencies(each, with_source(each, DfOptions())[0])[0] for each in stretches]
    joined = DfResult(tuple(segment for df in found for segment in df.segments))
    return joined.median_hz, joined.variance_hz2, joined.reason


class DfFollower:
    """The DF of some channels' segments as they arrive. Quick for many channels."""

    def __init__(self) -> None:
        self._next = 0
        self._stream: DfStream | None = None

    def follow(self, selection: Selection) -> list[list[DfSegment]]:
        """For each channel, the segments just before this one as now judged, and then this one."""
        if selection.paced:
            return [[DfSegment(0.0, None, PACED)]] * len(selection.channels)
        try:
            if self._stream is None or selection.start != self._next:
                self._stream = DfStream(
                    selection.rate_hz, len(selection.channels), selection.profile
                )
        except AnalysisError:  # the settings are checked, so nothing else can be wrong
            reason = f"a rate of {selection.rate_hz:g} Hz is too low for a DF"
            return [[DfSegment(0.0, None, reason)]] * len(selection.channels)
        self._next = selection.stop
        return self._stream.push(selection.read())


def spectrum(selection: Selection, options: DfOptions | None = None) -> Spectrum:
    """The spectrum from which the first channel's DF is read, with the span as one segment."""
    settings = keywords(selection, options or DfOptions())
    del settings["domain"], settings["segment_s"]
    return segment_spectrum(selection.read()[:, 0], selection.rate_hz, **settings)


def with_source(selection: Selection, options: AnyOptions) -> tuple[AnyOptions, list[str]]:
    """Settle whether the envelope or the signal is used, unless each segment is to decide."""
    if options.source:
        return options, []
    if (options.method, options.domain) != ("robust", "spectral"):
        return replace(options, source="envelope"), []
    if _all_smooth(selection):
        return replace(options, source="signal"), [_SMOOTH]
    return options, []


def with_one_source(selection: Selection, options: AnyOptions) -> tuple[AnyOptions, list[str]]:
    """As `with_source`, for a method that needs the same source in every segment."""
    options, doubts = with_source(selection, options)
    if options.source:
        return options, doubts
    openings = selection.first(_SMOOTHNESS_JUDGED_S).read().T
    settings = keywords(selection, options)
    found = [dominant_frequency(each, selection.rate_hz, **settings) for each in openings]
    if all(_usual_source(df.segments, options) == "signal" for df in found):
        return replace(options, source="signal"), [_SMOOTH]
    return replace(options, source="envelope"), []


def keywords(selection: Selection, options: SidesOptions) -> dict[str, Any]:
    given = options.given("method", "domain", "source", "segment_s", "search_hz")
    return {"species": selection.profile, "source": "auto", "segment_s": SEGMENT_S} | given


def _is_one_short_segment(selection: Selection, options: DfOptions) -> bool:
    """Whether the span is under a usual segment, yet long enough for so quick a heart."""
    shortest_s = _SHORT_SEGMENT_CYCLES / selection.profile.search_hz[1]
    return not options.segment_s and shortest_s <= selection.samples / selection.rate_hz < SEGMENT_S


def _usual_source(segments: Sequence[DfSegment], options: SidesOptions) -> str:
    return options.source or commonest(each.source for each in segments if each.df_hz) or "envelope"


def _doubts(channels: Sequence[DfChannel], options: DfOptions) -> Iterator[str]:
    named = labelled(channels)
    smooth = [label for label, each in named if each.source == "signal"]
    if smooth and not options.source:
        yield f"on {first_few(smooth)}, {_SMOOTH}"
    fast = [label for label, each in named if each.is_often_too_fast]
    if fast:
        yield f"on {first_few(fast)}, {TOO_FAST}"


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
