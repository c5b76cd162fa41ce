"""The rate and strength of each contraction, from a pressure channel."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from eprig.analysis.beats.pressure import PressureBeat, pressure_beats
from eprig.device.files.recording import UNKNOWN_UNIT, Channel
from eprig.device.measure import beatwise
from eprig.device.measure.metric import Options
from eprig.device.measure.pressure_units import PRESSURE_UNITS, mmhg_per_unit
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

_MEDIANS = (
    "systolic_mmhg",
    "end_diastolic_mmhg",
    "minimum_mmhg",
    "developed_mmhg",
    "max_rise_mmhg_per_s",
    "max_fall_mmhg_per_s",
)
_TIMES = ("time_s", "end_diastole_s", "peak_s", "max_fall_s")
_MINOR_SHARE = 0.1  # of the beats' number


@dataclass(frozen=True, kw_only=True)
class PressureChannel(ChannelResult):
    """The pressures and slopes are medians over the beats."""

    heart_rate_per_min: float | None
    systolic_mmhg: float | None
    end_diastolic_mmhg: float | None
    minimum_mmhg: float | None
    developed_mmhg: float | None
    max_rise_mmhg_per_s: float | None
    max_fall_mmhg_per_s: float | None
    minor_waves: int  # seen, but not taken for beats
    beats: tuple[PressureBeat, ...]


@dataclass(frozen=True, kw_only=True)
class PressureMeasurement(Measurement):
    channels: tuple[PressureChannel, ...]

    def rows(self) -> Iterator[Row]:
        for label, channel in labelled(self.channels):
            for beat in channel.beats:
                rate_per_min = beat.cycle_ms and 60_000 / beat.cycle_ms
                yield {"channel": label, **vars(beat), "heart_rate_per_min": rate_per_min}
            if not channel.beats:
                absent = dict.fromkeys([*vars(PressureBeat(0)), "heart_rate_per_min"])
                yield {"channel": label, **absent, "reason": channel.reason}

    def observations(self) -> Iterator[Row]:
        """Of the channel that beats hardest: the ventricle's, and not the perfusion line's."""
        strongest = max(self.channels, key=lambda each: each.developed_mmhg or 0)
        return replace(self, channels=(strongest,)).rows()

    def headline_doubts(self) -> Iterator[str]:
        for label, channel in labelled(self.channels):
            yield from beatwise.mixed_cycle_doubts(label, (b.cycle_ms for b in channel.beats))


def measure(selection: Selection, options: Options) -> PressureMeasurement:
    """Measures the channels that were named, or else every one whose unit is a pressure."""
    scales = _scales(selection)
    beats: dict[Channel, list[PressureBeat]] = {channel: [] for channel in scales}
    minor: Counter[Channel] = Counter()
    reasons = {}
    for part in beatwise.excerpts(selection.of(scales)):
        found = pressure_beats(part.signal * scales[part.channel], selection.rate_hz)
        own = (each for each in found.beats if part.owns(each.time_s))
        beats[part.channel] += (_later(each, part.read.start_s) for each in own)
        minor[part.channel] += sum(map(part.owns, found.minor_waves_s))
        reasons[part.channel] = found.reason
    channels = [_summed_up(each, beats[each], minor[each], reasons.get(each)) for each in scales]
    doubts = [doubt for each in labelled(channels) for doubt in _doubts(*each)]
    return PressureMeasurement(channels=tuple(channels), doubts=tuple(doubts))


def _scales(selection: Selection) -> dict[Channel, float]:
    """The mmHg in one unit of each channel to measure. Refuses to guess."""
    scales = {c: scale for c in selection.channels if (scale := mmhg_per_unit(c.unit))}
    others = [each for each in selection.channels if each not in scales]
    if scales and not (others and selection.named):
        return scales
    units = first_few([f"{each.name} ({each.unit or UNKNOWN_UNIT})" for each in others])
    raise InputError(
        f"A pressure must be in {', '.join(PRESSURE_UNITS)}, and these are not: {units}.",
        "If the file states no unit, give it, as in --unit mmHg. Volts must first be scaled by "
        "the transducer's calibration, in the program that recorded them.",
    )


def _later(beat: PressureBeat, by_s: float) -> PressureBeat:
    times_s = {name: getattr(beat, name) for name in _TIMES}
    return replace(beat, **{name: at + by_s for name, at in times_s.items() if at is not None})


def _summed_up(
    channel: Channel, beats: Sequence[PressureBeat], minor_waves: int, why_none: str | None
) -> PressureChannel:
    medians = {name: median_of(getattr(each, name) for each in beats) for name in _MEDIANS}
    reason = commonest(each.reason for each in beats) or why_none or "no beat is in the range"
    return PressureChannel(
        name=channel.name,
        number=channel.number,
        reason=reason if None in medians.values() else None,
        heart_rate_per_min=beatwise.rate_per_min(beats),
        minor_waves=minor_waves,
        beats=tuple(beats),
        **medians,
    )


def _doubts(label: str, channel: PressureChannel) -> Iterator[str]:
    if not channel.reason:
        yield from beatwise.absence_doubts(label, channel.beats)
    if channel.minor_waves > max(_MINOR_SHARE * len(channel.beats), 1):
        yield (
            f"{label} has {channel.minor_waves} lesser waves beside its {len(channel.beats)} "
            "beats. They are taken for notches or ringing; if they are weak beats, the rate is "
            "higher."
        )
