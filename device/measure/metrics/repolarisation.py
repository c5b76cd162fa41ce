"""How long each beat takes to recover: its action potential duration, or its ARI."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from eprig.analysis.beats.action_potential import action_potential_durations
from eprig.analysis.beats.recovery import RecoveryBeat, RecoveryBeats
from eprig.analysis.beats.unipolar import activation_recovery_intervals
from eprig.device.files.recording import Channel
from eprig.device.measure import beatwise
from eprig.device.measure.catalogue import RepolarisationOptions
from eprig.device.measure.pressure_units import mmhg_per_unit
from eprig.device.measure.result import (
    ChannelResult,
    Measurement,
    Row,
    commonest,
    labelled,
    median_of,
)
from eprig.device.measure.selection import Selection
from eprig.device.text.wording import first_few
from eprig.hal.errors import InputError

_USUAL_LEVEL_PERCENT = 90.0
_FAR_FIELD_SHARE = 0.35  # of the upper quartile of the leads' steepest falls
_SMALL_HEART_PER_MIN = 170.0
_ALTERNATING_SHARE = 0.9  # of the changes reverse the one before
_FEWEST_ALTERNATING = 8
_LEAST_ALTERNANS_MS = 2.0


@dataclass(frozen=True, kw_only=True)
class RepolarisationChannel(ChannelResult):
    median_duration_ms: float | None
    heart_rate_per_min: float | None
    polarity: str | None  # which way its action potentials point
    beats: tuple[RecoveryBeat, ...]


@dataclass(frozen=True, kw_only=True)
class RepolarisationMeasurement(Measurement):
    lead: str
    level_percent: float | None  # None for a unipolar lead
    channels: tuple[RepolarisationChannel, ...]

    @property
    def quantity(self) -> str:
        return "ARI" if self.level_percent is None else f"APD{self.level_percent:g}"

    def rows(self) -> Iterator[Row]:
        for label, channel in labelled(self.channels):
            for beat in channel.beats:
                yield {"channel": label, "quantity": self.quantity, **vars(beat)}
            if not channel.beats:
                absent = dict.fromkeys(vars(RecoveryBeat(0))) | {"reason": channel.reason}
                yield {"channel": label, "quantity": self.quantity, **absent}

    def headline_doubts(self) -> Iterator[str]:
        for label, channel in labelled(self.channels):
            if channel.median_duration_ms is not None:
                yield from beatwise.mixed_cycle_doubts(label, (b.cycle_ms for b in channel.beats))
                yield from _alternans_doubts(label, channel.beats)


def measure(selection: Selection, options: RepolarisationOptions) -> RepolarisationMeasurement:
    """Unless channels were named, it leaves out the stimulus channel and any pressure."""
    lead, level_percent = _checked(options)
    leads = [
        each
        for each in selection.channels
        if selection.named or not (each == selection.sync or mmhg_per_unit(each.unit))
    ]
    if not leads:
        raise InputError(f"{selection.signals.name} has no lead to measure.", "Name a --channel.")
    beats: dict[Channel, list[RecoveryBeat]] = {channel: [] for channel in leads}
    fullest = dict.fromkeys(leads, RecoveryBeats((), None))  # the part that speaks for a channel
    stimuli_s = np.array(beatwise.with_context(selection).stimuli) / selection.rate_hz
    for part in beatwise.excerpts(selection.of(leads)):
        start_s = part.read.start_s
        if level_percent is None:
            found = activation_recovery_intervals(
                part.signal,
                selection.rate_hz,
                stimuli_s=stimuli_s - start_s,
                earliest_ms=options.earliest_ms,
                species=selection.profile,
            )
        else:
            found = action_potential_durations(
                part.signal,
                selection.rate_hz,
                level_percent=level_percent,
                polarity=options.polarity,
                stimuli_s=stimuli_s - start_s,
            )
        own = (each for each in found.beats if part.owns(each.time_s))
        beats[part.channel] += (replace(each, time_s=each.time_s + start_s) for each in own)
        fullest[part.channel] = max(found, fullest[part.channel], key=_measured_count)
    channels = [_summed_up(each, beats[each], fullest[each]) for each in leads]
    doubts = _absence_doubts(channels)
    if level_percent is None:
        doubts += _far_field_doubts(selection, fullest)
        doubts += _species_doubts(selection, channels, options)
    return RepolarisationMeasurement(
        lead=lead, level_percent=level_percent, channels=tuple(channels), doubts=tuple(doubts)
    )


def _checked(options: RepolarisationOptions) -> tuple[str, float | None]:
    """The kind of lead, and the level that it is measured to."""
    if options.lead is None:
        raise InputError(
            "The two kinds of lead are measured differently, and eprig does not guess which it is.",
            "Give --lead action-potential (monophasic or optical) or --lead unipolar.",
        )
    is_unipolar = options.lead == "unipolar"
    unused = ("level_percent", "polarity") if is_unipolar else ("earliest_ms",)
    for name in options.given(*unused):
        flag = f"--{name.replace('_', '-')}"
        raise InputError(f"{flag} does not apply to --lead {options.lead}.", "Leave it out.")
    if is_unipolar:
        return options.lead, None
    level = options.level_percent
    return options.lead, _USUAL_LEVEL_PERCENT if level is None else level


def _measured_count(found: RecoveryBeats) -> int:
    return sum(each.duration_ms is not None for each in found.beats)


def _summed_up(
    channel: Channel, beats: Sequence[RecoveryBeat], fullest: RecoveryBeats
) -> RepolarisationChannel:
    median_ms = median_of(each.duration_ms for each in beats)
    reason = commonest(each.reason for each in beats) or fullest.reason or "no beat is in the range"
    return RepolarisationChannel(
        name=channel.name,
        number=channel.number,
        reason=reason if median_ms is None else None,
        median_duration_ms=median_ms,
        heart_rate_per_min=None if median_ms is None else beatwise.rate_per_min(beats),
        polarity=fullest.polarity,
        beats=tuple(beats),
    )


def _absence_doubts(channels: Sequence[RepolarisationChannel]) -> list[str]:
    """For all the channels that have a median together, since a camera has thousands."""
    measured = [(label, each) for label, each in labelled(channels) if not each.reason]
    beats = [beat for _, each in measured for beat in each.beats]
    return beatwise.absence_doubts(first_few([label for label, _ in measured]), beats)


def _far_field_doubts(selection: Selection, fullest: dict[Channel, RecoveryBeats]) -> list[str]:
    falls = {c: f.fall_per_ms for c, f in fullest.items() if f.fall_per_ms and _measured_count(f)}
    if not falls:
        return []
    least = _FAR_FIELD_SHARE * np.percentile(list(falls.values()), 75)
    blunt = [selection.signals.label(channel) for channel, fall in falls.items() if fall < least]
    if not blunt:
        return []
    return [
        f"The QRS of {first_few(blunt)} falls far less steeply than the others. If that is far "
        "field alone, as over a lesion, the interval is not that of the tissue beneath."
    ]


def _species_doubts(
    selection: Selection, channels: Sequence[RepolarisationChannel], options: RepolarisationOptions
) -> list[str]:
    if selection.profile.species or options.earliest_ms:
        return []
    is_fast = (median_of(each.heart_rate_per_min for each in channels) or 0) > _SMALL_HEART_PER_MIN
    if not is_fast and any(not each.reason for each in channels):
        return []
    return [
        "The T wave was sought from a quarter of the cycle, or 120 ms if that is less. A small "
        "heart may recover sooner: give --species or --earliest-ms."
    ]


def _alternans_doubts(label: str, beats: Sequence[RecoveryBeat]) -> Iterator[str]:
    durations_ms = np.array([each.duration_ms for each in beats], float)
    changes = np.diff(durations_ms)
    turns = changes[1:] * changes[:-1]
    turns = turns[~np.isnan(turns)]
    if turns.size >= _FEWEST_ALTERNATING and np.mean(turns < 0) >= _ALTERNATING_SHARE:
        swing_ms = np.nanmedian(np.abs(changes))
        if swing_ms >= _LEAST_ALTERNANS_MS:
            yield f"{label} alternates by {swing_ms:.0f} ms, so its median may be no beat's value."
