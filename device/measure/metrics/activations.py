"""The time of each activation, after cancelling a ventricular far field if one is named."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from eprig.analysis.activations.detector import Activations, DetectorSettings, detect_in_columns
from eprig.analysis.signals.checks import Floats
from eprig.analysis.signals.species import Profile
from eprig.device.files.recording import Channel
from eprig.device.measure import far_field
from eprig.device.measure.catalogue import ActivationOptions, Lead
from eprig.device.measure.far_field import ReferenceChannel
from eprig.device.measure.fitness import left_out_doubts, unfit_channels
from eprig.device.measure.metrics.rhythm import lead_of
from eprig.device.measure.result import (
    ChannelResult,
    Measurement,
    Row,
    commonest,
    distinct,
    labelled,
    median_of,
)
from eprig.device.measure.selection import SEGMENT_S, Selection

# Is shown what the detector saw of one channel in one part of the selection.
Observer = Callable[[Selection, Channel, Floats], None]

_CONTEXT_S = 10.0  # the detector and the cancelling filter have learnt a signal by then


@dataclass(frozen=True, kw_only=True)
class ActivationChannel(ChannelResult):
    """`intervals_ms` lie between the times, with None across a gap. One left out has no `count`."""

    count: int | None = None
    median_interval_ms: float | None = None
    times_s: tuple[float, ...] = ()
    intervals_ms: tuple[float | None, ...] = ()


@dataclass(frozen=True, kw_only=True)
class DetectorMeasurement(Measurement):
    """A result that rests on the detector, with the settings that were in force."""

    lead: Lead
    detector: DetectorSettings
    reference: ReferenceChannel | None
    cancelling: str | None


@dataclass(frozen=True, kw_only=True)
class ActivationMeasurement(DetectorMeasurement):
    channels: tuple[ActivationChannel, ...]

    def rows(self) -> Iterator[Row]:
        for label, channel in labelled(self.channels):
            beats = zip(channel.times_s or [None], [None, *channel.intervals_ms], strict=True)
            for time_s, interval_ms in beats:
                yield {
                    "channel": label,
                    "time_s": time_s,
                    "interval_ms": interval_ms,
                    "reason": channel.reason if time_s is None else None,
                }


def measure(
    selection: Selection, options: ActivationOptions, observe: Observer | None = None
) -> ActivationMeasurement:
    lead = options.lead or lead_of(selection)
    settings = detector_settings(replace(options, lead=lead), selection.profile)
    reference = far_field.reference_of(selection, options.reference, options.cancelling)
    atrial = selection.of(each for each in selection.channels if each != reference)
    left_out = unfit_channels(atrial)
    doubts = left_out_doubts(selection, left_out)
    if reference:
        left_out[reference] = far_field.IS_REFERENCE
        doubts += far_field.reference_doubts(selection.of([reference]))
    fit = atrial.of(each for each in atrial.channels if each not in left_out)
    found: dict[Channel, list[Activations]] = {channel: [] for channel in fit.channels}
    margin = round(_CONTEXT_S * selection.rate_hz)
    for part in fit.parts(max(round(SEGMENT_S * selection.rate_hz), 1)):
        wide = part.widened(margin, margin, (selection.start, selection.stop))
        for channels, signals in far_field.cancelled(wide, reference, options.cancelling):
            if np.isnan(signals).any():
                doubts.append("Samples are missing; no interval spans a gap.")
            results = detect_in_columns(signals, selection.rate_hz, settings)
            for channel, signal, result in zip(channels, signals.T, results, strict=True):
                doubts += result.notes
                found[channel].append(_within(result, wide, part, found[channel], settings))
                if observe:
                    observe(part, channel, signal[part.start - wide.start :][: part.samples])
    return ActivationMeasurement(
        lead=lead,
        detector=settings,
        reference=ReferenceChannel(reference.name, reference.number) if reference else None,
        cancelling=(options.cancelling or "robust") if reference else None,
        channels=tuple(
            _joined(each, found[each])
            if each in found
            else ActivationChannel(name=each.name, number=each.number, reason=left_out[each])
            for each in selection.channels
        ),
        doubts=distinct(doubts),
    )


def detector_settings(options: ActivationOptions, profile: Profile) -> DetectorSettings:
    given = options.given("integration_ms", "refractory_ms", "split_ms", "threshold", "band_hz")
    return replace(DetectorSettings.preset(options.lead or "electrogram", species=profile), **given)


def _within(
    found: Activations,
    wide: Selection,
    part: Selection,
    earlier: list[Activations],
    settings: DetectorSettings,
) -> Activations:
    """Those of `wide` that lie in `part`, each with the interval that leads up to it.

    Two parts may time one beat by different apexes. At a join it must still count exactly once.
    """
    slack_s = settings.refractory_ms / 2000
    from_s = part.start_s - slack_s
    if earlier and earlier[-1].times_s:
        from_s = max(from_s, earlier[-1].times_s[-1] + slack_s)
    until_s = part.end_s if part.stop < wide.stop else math.inf
    times_s, intervals_ms = [], []
    for time_s, interval_ms in zip(found.times_s, (None, *found.intervals_ms), strict=False):
        if from_s <= wide.start_s + time_s < until_s:
            times_s.append(wide.start_s + time_s)
            intervals_ms.append(interval_ms)
    return Activations(tuple(times_s), tuple(intervals_ms), found.reason)


def _joined(channel: Channel, parts: list[Activations]) -> ActivationChannel:
    times_s = tuple(time_s for part in parts for time_s in part.times_s)
    intervals_ms = tuple(interval for part in parts for interval in part.intervals_ms)[1:]
    median_ms = median_of(intervals_ms)
    reason = None if times_s else commonest(part.reason for part in parts)
    if not (reason or median_ms):
        reason = "an interval needs two activations"
    return ActivationChannel(
        name=channel.name,
        number=channel.number,
        reason=reason,
        count=len(times_s),
        median_interval_ms=median_ms,
        times_s=times_s,
        intervals_ms=intervals_ms,
    )
