"""One value for each electrode: a beat's activation or voltage, or the rhythm's DF or ER."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from eprig.analysis.signals.checks import AnalysisError
from eprig.analysis.signals.quality import Quality
from eprig.analysis.statistics.regions import RegionSummary, summarise_regions
from eprig.device.files.recording import Channel
from eprig.device.measure.catalogue import LorenzOptions, MapOptions
from eprig.device.measure.far_field import reference_doubts
from eprig.device.measure.fitness import qualities, unfit_among
from eprig.device.measure.metrics import lorenz
from eprig.device.measure.metrics import map as beat_map
from eprig.device.measure.metrics.rhythm import lead_of
from eprig.device.measure.pacing import PACED
from eprig.device.measure.selection import Selection
from eprig.device.measure.signals import Span
from eprig.device.measure.views.stretch import TOO_SHORT, ViewSignals, is_short, span_of

Checkpoint = Callable[[], None]
Polarity = Literal["unipolar", "bipolar"]

_OF_ONE_BEAT = ("Activation", "Voltage")
_BEAT_SEARCH_S = 2.0
_CHANNELS_AT_ONCE = 8  # few, so that a map soon makes way for RF


@dataclass(frozen=True)
class MapFindings:
    """By channel index: a value, or in `bad` why it is left out, or in `absent` why it has none.

    With a `reason` there is no map at all.
    """

    kind: str
    span: Span
    unit: str = ""
    reason: str | None = None
    values: dict[int, float] = field(default_factory=dict)
    bad: dict[int, str] = field(default_factory=dict)
    absent: dict[int, str] = field(default_factory=dict)
    regions: Sequence[RegionSummary] = ()
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class _Sites:
    """For each channel of a selection in turn, its value or why it has none."""

    span: Span
    unit: str
    outcomes: list[tuple[float | None, str | None]]
    notes: Sequence[str]


def measure(
    signals: ViewSignals,
    span: Span,
    indices: Sequence[int],
    kind: str,
    lead: Polarity,
    reference: int | None,
    checkpoint: Checkpoint,
) -> MapFindings:
    """`checkpoint` is called between short pieces of the work, and may raise to end it."""
    whole = signals.select(span, indices, named=False)
    if not whole.samples or (kind not in _OF_ONE_BEAT and is_short(whole)):
        return MapFindings(kind, span, reason=TOO_SHORT)
    selection = whole if kind in _OF_ONE_BEAT else signals.unpaced_part(whole)
    if selection is None:
        return MapFindings(kind, span, reason=PACED)
    unfit = _unfit(selection, checkpoint)
    found = MapFindings(kind, span_of(selection), bad={_index(c): unfit[c] for c in unfit})
    # Named, since a few channels at a time cannot tell which are noisier than the rest.
    fit = replace(selection.of(c for c in selection.channels if c not in unfit), named=True)
    if not fit.channels:
        return replace(found, reason="no channel can be used")
    checkpoint()
    try:
        if kind in _OF_ONE_BEAT:
            sites = _one_beat(fit, kind, lead, latest=signals.live)
        else:
            ventricular = None if reference is None else signals.channels[reference]
            sites = _rhythms(fit, kind, ventricular, checkpoint)
    except AnalysisError as error:
        return replace(found, reason=str(error))
    values, absent = {}, {}
    for channel, (value, reason) in zip(fit.channels, sites.outcomes, strict=True):
        if value is None:
            absent[_index(channel)] = reason or ""
        else:
            values[_index(channel)] = value
    region_of = {each.name: each.region for each in signals.electrodes() or ()}
    regions = summarise_regions(
        (region_of.get(each.name), values.get(_index(each))) for each in whole.channels
    )
    return MapFindings(
        kind, sites.span, sites.unit, None, values, found.bad, absent, regions, sites.notes
    )


def _index(channel: Channel) -> int:
    return channel.number - 1


def _batches(selection: Selection, checkpoint: Checkpoint) -> Iterator[Selection]:
    for first in range(0, len(selection.channels), _CHANNELS_AT_ONCE):
        checkpoint()
        yield selection.of(selection.channels[first : first + _CHANNELS_AT_ONCE])


def _unfit(selection: Selection, checkpoint: Checkpoint) -> dict[Channel, str]:
    judged: dict[Channel, Quality] = {}
    for batch in _batches(selection, checkpoint):
        judged |= qualities(batch)
    return unfit_among(judged, named=selection.named)


def _one_beat(selection: Selection, kind: str, lead: Polarity, *, latest: bool) -> _Sites:
    searched = selection.first(_BEAT_SEARCH_S)
    if latest:
        searched = selection.during(selection.stop - searched.samples, selection.stop)
    found = beat_map.measure(searched, MapOptions(lead=lead))
    beat, sites = found.beat, found.channels
    span = round(beat.start_s * selection.rate_hz), round(beat.end_s * selection.rate_hz)
    if kind == "Voltage":
        voltages = [(site.voltage_mv, site.reason) for site in sites]
        return _Sites(span, "mV peak to peak", voltages, found.doubts)
    zero_s, zero = beat.stimulus_s, "stimulus"
    if zero_s is None:
        times_s = [site.activation_s for site in sites if site.activation_s is not None]
        zero_s, zero = min(times_s, default=0.0), "earliest"
    delays = [
        (None if site.activation_s is None else 1000 * (site.activation_s - zero_s), site.reason)
        for site in sites
    ]
    return _Sites(span, f"ms after the {zero}, {lead}", delays, found.doubts)


def _rhythms(
    selection: Selection, kind: str, ventricular: Channel | None, checkpoint: Checkpoint
) -> _Sites:
    outcomes, notes = {}, ["Ventricular far field cancelled."] if ventricular else []
    reference = ventricular.name if ventricular else None
    options = LorenzOptions(lead=lead_of(selection), reference=reference)
    atrial = selection.of(each for each in selection.channels if each != ventricular)
    for batch in _batches(atrial, checkpoint):
        for each in lorenz.measure(batch, options).channels:
            if kind == "DF":
                outcomes[each.number] = each.df_hz, each.df_reason
            else:
                outcomes[each.number] = each.equivalent_radius, each.reason
    if ventricular:
        outcomes[ventricular.number] = None, "it is the ventricular reference"
        notes += reference_doubts(selection.of([ventricular]))
    unit = "Hz" if kind == "DF" else "equivalent radius"
    return _Sites(span_of(selection), unit, [outcomes[c.number] for c in selection.channels], notes)
