"""What the map view shows, from the functions behind `eprig analyze`."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from eprig.analysis.activations.detector import detect_in_columns
from eprig.analysis.activations.lorenz import lorenz_plot
from eprig.analysis.frequency.dominant import dominant_frequency
from eprig.analysis.maps.beat_map import Lead, map_beat
from eprig.analysis.signals.checks import AnalysisError, Floats
from eprig.analysis.signals.screening import reasons_to_leave_out, usual_quality
from eprig.analysis.statistics.regions import RegionSummary, summarise_regions
from eprig.tui.console.views.sources import signals
from eprig.tui.console.views.sources.source import PACED, ViewSource
from eprig.tui.text.wording import sentence

BEAT_SEARCH_S = 2.0
CHANNELS_AT_ONCE = 16

Outcome = tuple[float | None, str | None]  # a value, or why there is none


@dataclass
class Mapped:
    """By channel: a value, or in `bad` why it was left out, or in `absent` why it has none."""

    kind: str
    span: tuple[int, int]
    unit: str = ""
    reason: str | None = None
    values: dict[int, float] = field(default_factory=dict)
    bad: dict[int, str] = field(default_factory=dict)
    absent: dict[int, str] = field(default_factory=dict)
    regions: Sequence[RegionSummary] = ()
    notes: list[str] = field(default_factory=list)


def measure(
    source: ViewSource,
    start: int,
    stop: int,
    channels: Sequence[int],
    kind: str,
    lead: Lead,
    reference: int | None,
    checkpoint: Callable[[], None],
) -> Mapped:
    """`checkpoint` is called between pieces of the work, and may raise to end it."""
    found, of_one_beat = Mapped(kind, (start, stop)), kind in ("Activation", "Voltage")
    run = found.span if of_one_beat else signals.unpaced(source, start, stop)
    if start == stop or (run is None and signals.is_short(source, start, stop)):
        found.reason = signals.TOO_SHORT
        return found
    if run is None:
        found.reason = PACED
        return found
    found.span, columns, qualities = run, {}, []
    for batch in _batches(channels, checkpoint):
        for index, signal in zip(batch, signals.millivolts(source, *run, batch).T, strict=True):
            columns[index] = signal
            qualities.append(usual_quality(signal, source.rate_hz))
    reasons = reasons_to_leave_out(qualities, keep_noisy=False)
    found.bad = {index: why for index, why in zip(channels, reasons, strict=True) if why}
    fit = {index: signal for index, signal in columns.items() if index not in found.bad}
    if not fit:
        found.reason = "no channel can be used"
        return found
    checkpoint()
    try:
        if of_one_beat:
            outcomes = _one_beat(source, found, list(fit.values()), lead)
        else:
            outcomes = list(_rhythms(source, found, fit, reference, checkpoint))
    except AnalysisError as error:
        found.reason = str(error)
        return found
    for index, (value, reason) in zip(fit, outcomes, strict=True):
        if value is None:
            found.absent[index] = reason or ""
        else:
            found.values[index] = value
    found.regions = summarise_regions(
        (source.channels[n].region, found.values.get(n)) for n in channels
    )
    return found


def _batches(channels: Sequence[int], checkpoint: Callable[[], None]) -> Iterator[Sequence[int]]:
    for first in range(0, len(channels), CHANNELS_AT_ONCE):
        checkpoint()
        yield channels[first : first + CHANNELS_AT_ONCE]


def _one_beat(
    source: ViewSource, found: Mapped, columns: list[Floats], lead: Lead
) -> list[Outcome]:
    (start, stop), rate_hz = found.span, source.rate_hz
    size = min(round(BEAT_SEARCH_S * rate_hz), stop - start)
    first = stop - size if source.live else start
    table = np.column_stack([each[first - start :][:size] for each in columns])
    stimuli = [onset - first for onset in source.stimuli(first, first + size)]
    beat = map_beat(table, rate_hz, lead=lead, stimuli=stimuli)
    found.span = first + round(beat.start_s * rate_hz), first + round(beat.end_s * rate_hz)
    found.notes += map(sentence, beat.notes)
    if found.kind == "Voltage":
        found.unit = "mV peak to peak"
        return [(site.voltage_mv, site.reason) for site in beat.sites]
    times_s = [site.activation_s for site in beat.sites]
    zero_s, zero = beat.stimulus_s, "stimulus"
    if zero_s is None:
        zero_s, zero = min((each for each in times_s if each is not None), default=0.0), "earliest"
    found.unit = f"ms after the {zero}, {lead}"
    return [
        (None if time_s is None else 1000 * (time_s - zero_s), site.reason)
        for time_s, site in zip(times_s, beat.sites, strict=True)
    ]


def _rhythms(
    source: ViewSource,
    found: Mapped,
    columns: dict[int, Floats],
    reference: int | None,
    checkpoint: Callable[[], None],
) -> Iterator[Outcome]:
    rate_hz, ventricular = source.rate_hz, None
    found.unit = "Hz" if found.kind == "DF" else "equivalent radius"
    if reference is not None:
        ventricular = signals.millivolts(source, *found.span, [reference])[:, 0]
    for batch in _batches(list(columns), checkpoint):
        table = np.column_stack([columns[index] for index in batch])
        if ventricular is not None:
            table, why_not = signals.cancelled(table, ventricular, rate_hz)
            found.notes = [
                f"Not cancelled: {why_not}." if why_not else "Ventricular far field cancelled."
            ]
        if found.kind == "DF":
            for signal in table.T:
                df = dominant_frequency(signal, rate_hz)
                yield df.median_hz, df.reason
        else:
            for activations in detect_in_columns(table, rate_hz):
                lorenz = lorenz_plot(activations.intervals_ms)
                yield lorenz.equivalent_radius, activations.reason or lorenz.reason
