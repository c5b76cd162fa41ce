"""One beat's activation, voltage and velocity over a layout, or each electrode's rhythm."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from eprig.analysis.maps.beat_map import BeatMap, map_beat
from eprig.analysis.maps.velocity import local_velocities
from eprig.analysis.signals.species import DEFAULT, Profile
from eprig.device.files.recording import Channel
from eprig.device.measure.catalogue import LORENZ, LorenzOptions, MapOptions
from eprig.device.measure.fitness import left_out_doubts, unfit_channels
from eprig.device.measure.metrics.lorenz import LorenzMeasurement
from eprig.device.measure.result import ChannelResult, Measurement, Row, distinct
from eprig.device.measure.selection import Selection
from eprig.device.rig.electrodes import AXES, read_electrodes
from eprig.hal.errors import InputError

SCAR_MV = 1.5

_SEARCH_S = 10.0  # beats are looked for in so much at a time
_BLANK_MS, _REFRACTORY_MS = 10.0, 50.0  # as `map_beat` has them
_JUDGED_S = 2.0  # one beat alone is too little to judge a channel by
_BEFORE_S = 0.1  # a stimulus this long before the range can still spoil it
_RHYTHM_COLUMNS = {
    "df": ("df_hz", "df_reason"),
    "er": ("equivalent_radius", "equivalent_radius_reason"),
}


@dataclass(frozen=True, kw_only=True)
class MapChannel(ChannelResult):
    """`low_voltage` is judged only on bipolar leads, and the rhythm only if it is shown."""

    position_mm: tuple[float, float, float] | None
    region: str | None
    activation_s: float | None = None
    voltage_mv: float | None = None
    faint: bool = False
    low_voltage: bool | None = None
    velocity_m_per_s: float | None = None
    direction: tuple[float, ...] | None = None
    velocity_reason: str | None = "it has no position"
    df_hz: float | None = None
    df_reason: str | None = None
    equivalent_radius: float | None = None
    equivalent_radius_reason: str | None = None


@dataclass(frozen=True)
class MappedBeat:
    """Beat `number` of the `found` in `searched_s`. `automatic`: eprig chose it among several."""

    number: int | None
    found: int
    searched_s: tuple[float, float]
    start_s: float
    end_s: float
    stimulus_s: float | None
    automatic: bool


@dataclass(frozen=True, kw_only=True)
class MapMeasurement(Measurement):
    start_s: float
    end_s: float
    show: str
    lead: str
    beat: MappedBeat
    channels: tuple[MapChannel, ...]

    def rows(self) -> Iterator[Row]:
        columns = ["name", "number", "region", "activation_s", "voltage_mv", "faint", "reason"]
        if self.lead == "bipolar":
            columns.append("low_voltage")
        columns += ["velocity_m_per_s", "velocity_reason", *_RHYTHM_COLUMNS.get(self.show, ())]
        for each in self.channels:
            place = zip(AXES, each.position_mm or [None] * 3, strict=True)
            yield {column: getattr(each, column) for column in columns} | dict(place)


def measure(selection: Selection, options: MapOptions) -> MapMeasurement:
    if not selection.named:
        selection = selection.of(each for each in selection.channels if each != selection.sync)
    channels, doubts = _placed(selection, options.electrodes)
    if options.show == "velocity" and not any(each.position_mm for each in channels):
        raise InputError("A velocity needs the electrodes' positions.", "Give --electrodes CSV.")
    part, found, unfit = _first_part_with_beats(selection, options)
    for index, site in enumerate(found.sites):
        bipolar_mv = site.voltage_mv if options.lead == "bipolar" else None
        channels[index] = replace(
            channels[index],
            activation_s=None if site.activation_s is None else part.start_s + site.activation_s,
            voltage_mv=site.voltage_mv,
            faint=site.faint,
            low_voltage=None if bipolar_mv is None else bipolar_mv < SCAR_MV,
            reason=unfit.get(selection.channels[index], site.reason),
        )
    beat = MappedBeat(
        number=found.beat,
        found=found.beats,
        searched_s=(part.start_s, part.end_s),
        start_s=part.start_s + found.start_s,
        end_s=part.start_s + found.end_s,
        stimulus_s=None if found.stimulus_s is None else part.start_s + found.stimulus_s,
        automatic=options.beat is None and found.beats > 1,
    )
    result = MapMeasurement(
        start_s=selection.start_s,
        end_s=selection.end_s,
        show=options.show,
        lead=options.lead,
        beat=beat,
        channels=_with_velocities(channels, selection.rate_hz),
    )
    if options.show in _RHYTHM_COLUMNS:
        rhythm = LORENZ.measure(selection, LorenzOptions())
        assert isinstance(rhythm, LorenzMeasurement)
        return replace(with_rhythm(result, rhythm), doubts=distinct([*doubts, *rhythm.doubts]))
    doubts += [*left_out_doubts(selection, unfit), *(f"Map: {note}." for note in found.notes)]
    return replace(result, doubts=distinct(doubts))


def with_rhythm(result: MapMeasurement, rhythm: LorenzMeasurement) -> MapMeasurement:
    """The map with each electrode's DF and equivalent radius."""
    by_number = {each.number: each for each in rhythm.channels}
    channels = tuple(
        replace(
            each,
            df_hz=by_number[each.number].df_hz,
            df_reason=by_number[each.number].df_reason,
            equivalent_radius=by_number[each.number].equivalent_radius,
            equivalent_radius_reason=by_number[each.number].reason,
        )
        for each in result.channels
    )
    return replace(result, channels=channels)


def _placed(selection: Selection, path: Path | None) -> tuple[list[MapChannel], list[str]]:
    """Each channel with its position and region, and any doubt about the file."""
    if not selection.channels:
        name = selection.signals.name
        raise InputError(f"{name} has only a stimulus channel.", "Map another file.")
    electrodes = read_electrodes(path) if path else selection.signals.electrodes() or ()
    placed = {each.name.casefold(): each for each in electrodes if each.position_mm}
    channels, unplaced = [], []
    for channel in selection.channels:
        label = selection.signals.label(channel)
        if not (electrode := placed.get(label.casefold())):
            unplaced.append(label)
        channels.append(
            MapChannel(
                name=channel.name,
                number=channel.number,
                position_mm=electrode.position_mm if electrode else None,
                region=(electrode.region or None) if electrode else None,
            )
        )
    if not (path and unplaced):
        return channels, []
    if len(unplaced) == len(channels):
        raise InputError(
            f"{path.name} gives a position to none of these channels.",
            f"Name its rows as the channels are named, such as {unplaced[0]}.",
        )
    return channels, [f"Without a position, and so not drawn: {', '.join(unplaced)}."]


def _first_part_with_beats(
    selection: Selection, options: MapOptions
) -> tuple[Selection, BeatMap, dict[Channel, str]]:
    step = round(_SEARCH_S * selection.rate_hz)
    for start in range(selection.start, selection.stop, step):
        part = selection.during(start, min(start + step, selection.stop))
        found, unfit = _map_part(part, options)
        if found.beats or part.stop + step / 10 > selection.stop:
            break
        selection.progress((part.stop - selection.start) / selection.samples)
    return part, found, unfit


def _map_part(part: Selection, options: MapOptions) -> tuple[BeatMap, dict[Channel, str]]:
    more = max(round(_JUDGED_S * part.rate_hz) - part.samples, 0) // 2
    unfit = unfit_channels(part.widened(more, more, part.signals.held))
    around = part.widened(max(more, round(_BEFORE_S * part.rate_hz)), more, part.signals.held)
    found = map_beat(
        part.read(),
        part.rate_hz,
        stimuli=np.array(around.stimuli, np.intp) - part.start if part.sync else None,
        unfit={index for index, channel in enumerate(part.channels) if channel in unfit},
        **species_settings(part.profile)
        | options.given("lead", "beat", "blank_ms", "refractory_ms"),
    )
    return found, unfit


def species_settings(profile: Profile) -> dict[str, Any]:
    """A map's own defaults, shortened as far as the species' are."""
    return {
        "blank_ms": min(_BLANK_MS, profile.blank_ms),
        "refractory_ms": _REFRACTORY_MS * profile.refractory_ms / DEFAULT.refractory_ms,
    }


def _with_velocities(channels: list[MapChannel], rate_hz: float) -> tuple[MapChannel, ...]:
    if not (placed := [each for each in channels if each.position_mm]):
        return tuple(channels)
    velocities = local_velocities(
        [each.position_mm for each in placed if each.position_mm],
        np.array([each.activation_s for each in placed], float),
        regions=[each.region for each in placed],
        resolution_s=0.5 / rate_hz,
    )
    measured = {
        each.number: replace(
            each,
            velocity_m_per_s=found.velocity_m_per_s,
            direction=found.direction,
            velocity_reason=found.reason,
        )
        for each, found in zip(placed, velocities, strict=True)
    }
    return tuple(measured.get(each.number, each) for each in channels)
