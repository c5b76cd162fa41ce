"""`eprig analyze map`."""

from __future__ import annotations

import argparse
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from eprig.hal.errors import InputError
from eprig.tui.commands.analyze.map_display import QUANTITIES, plot, show
from eprig.tui.commands.analyze.metric import Metric, Result, Selection, given

if TYPE_CHECKING:
    from eprig.analysis.maps.beat_map import BeatMap
    from eprig.device.files import Channel

_SEARCH_S = 10.0  # beats are looked for in so much at a time
_JUDGED_S = 2.0  # one beat alone is too little to judge a channel by
_BEFORE_S = 0.1  # a stimulus this long before the range can still spoil it
_SCAR_MV = 1.5


def _add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--show",
        choices=tuple(QUANTITIES),
        default="activation",
        help="what to draw; df and er use the whole range (default: activation)",
    )
    add(
        "--electrodes",
        type=Path,
        metavar="CSV",
        help="columns name,x_mm,y_mm,z_mm (default: the positions in the experiment's rig file)",
    )
    add(
        "--lead",
        choices=("unipolar", "bipolar"),
        default="unipolar",
        help="activation is the steepest downslope, or the largest deflection (default: unipolar)",
    )
    add(
        "--beat",
        type=int,
        metavar="N",
        help="which beat of the range (default: the first whole one that nearly all share)",
    )
    add("--stimulus", metavar="S", help="the channel that shows the stimuli (default: sync)")
    add(
        "--blank-ms",
        type=float,
        metavar="T",
        help="the least that is ignored after a stimulus; 0 ignores nothing (default: 10)",
    )
    add(
        "--refractory-ms",
        type=float,
        metavar="T",
        help="deflections closer than this are one beat (default: 50)",
    )


def _measure(selection: Selection, arguments: argparse.Namespace) -> Result:
    selection, sync, channels = _electrodes(selection, arguments)
    if arguments.show in ("df", "er"):
        selection.stretch.require_holdable()
    beat = _map_beat(selection, sync, channels, arguments)
    _add_velocities(selection, channels, arguments.show)
    if arguments.show in ("df", "er"):
        _add_rhythm(selection, channels, arguments.show)
    return {"show": arguments.show, "lead": arguments.lead, "beat": beat, "channels": channels}


def _electrodes(
    selection: Selection, arguments: argparse.Namespace
) -> tuple[Selection, Channel | None, list[Result]]:
    """The channels to map, the one that shows the stimuli, and the start of each one's result."""
    from eprig.device.measure.millivolts import SYNC_NAMES
    from eprig.device.rig.electrodes import electrodes_of, read_electrodes

    recording = selection.recording
    rigged = electrodes_of(recording)
    if arguments.stimulus:
        syncs = [recording.channel(arguments.stimulus)]
    elif rigged is not None:
        syncs = [c for c in recording.channels if c.name not in {each.name for each in rigged}]
    else:
        syncs = [c for c in recording.channels if c.name.casefold() in SYNC_NAMES]
    listed = read_electrodes(arguments.electrodes) if arguments.electrodes else rigged or ()
    placed = {each.name.casefold(): each for each in listed if each.position_mm}
    chosen = [each for each in selection.channels if selection.named or each not in syncs]
    label = recording.label
    unplaced = [each for each in chosen if label(each).casefold() not in placed]
    if not chosen:
        raise InputError(f"{recording.path.name} has only a stimulus channel.", "Map another file.")
    if arguments.electrodes and unplaced == chosen:
        raise InputError(
            f"{arguments.electrodes.name} gives a position to none of these channels.",
            f"Name its rows as the channels are named, such as {label(chosen[0])}.",
        )
    if unplaced and arguments.electrodes:
        names = ", ".join(map(label, unplaced))
        selection.notes.append(f"Without a position, and so not drawn: {names}.")
    channels = []
    for channel in chosen:
        electrode = placed.get(label(channel).casefold())
        channels.append(
            {
                "name": channel.name,
                "number": channel.number,
                "position_mm": electrode.position_mm if electrode else None,
                "region": (electrode.region or None) if electrode else None,
            }
        )
    return replace(selection, channels=tuple(chosen)), next(iter(syncs), None), channels


def _map_beat(
    selection: Selection,
    sync: Channel | None,
    channels: list[Result],
    arguments: argparse.Namespace,
) -> Result:
    rate_hz = selection.recording.rate_hz
    step = round(_SEARCH_S * rate_hz)
    for start in range(selection.start, selection.stop, step):
        part = replace(selection, start=start, stop=min(start + step, selection.stop), notes=[])
        found, unfit = _map_part(part, sync, arguments)
        if found.beats or part.stop + step / 10 > selection.stop:
            break
        selection.progress((part.stop - selection.start) / (selection.stop - selection.start))
    selection.notes.extend(part.notes)
    if arguments.show not in ("df", "er"):
        selection.notes.extend(f"Map: {note}." for note in found.notes)
    for channel, result, site in zip(selection.channels, channels, found.sites, strict=True):
        result |= {
            "activation_s": None if site.activation_s is None else part.start_s + site.activation_s,
            "voltage_mv": site.voltage_mv,
            "faint": site.faint,
            "reason": unfit.get(channel, site.reason),
        }
        if arguments.lead == "bipolar":
            result["low_voltage"] = None if site.voltage_mv is None else site.voltage_mv < _SCAR_MV
    return {
        "number": found.beat,
        "found": found.beats,
        "searched_s": [part.start_s, part.end_s],
        "start_s": part.start_s + found.start_s,
        "end_s": part.start_s + found.end_s,
        "stimulus_s": None if found.stimulus_s is None else part.start_s + found.stimulus_s,
        "automatic": arguments.beat is None and found.beats > 1,
    }


def _map_part(
    part: Selection, sync: Channel | None, arguments: argparse.Namespace
) -> tuple[BeatMap, dict[Channel, str]]:
    from eprig.analysis import find_stimuli
    from eprig.analysis.maps.beat_map import map_beat

    recording, rate_hz = part.recording, part.recording.rate_hz
    more = max(round(_JUDGED_S * rate_hz) - (part.stop - part.start), 0) // 2
    wide = replace(
        part, start=max(part.start - more, 0), stop=min(part.stop + more, recording.samples)
    )
    unfit = wide.unfit(gaps_allowed=True)
    stimuli = None
    if sync:
        first = max(min(wide.start, part.start - round(_BEFORE_S * rate_hz)), 0)
        stimuli = (
            find_stimuli(replace(wide, start=first).stimulus_signal(sync), rate_hz)
            + first
            - part.start
        )
    found = map_beat(
        part.stretch.read(part.start, part.stop),
        rate_hz,
        stimuli=stimuli,
        unfit={index for index, channel in enumerate(part.channels) if channel in unfit},
        **given(arguments, "lead", "beat", "blank_ms", "refractory_ms"),
    )
    return found, unfit


def _add_velocities(selection: Selection, channels: list[Result], shown: str) -> None:
    from eprig.analysis.maps.velocity import local_velocities

    for each in channels:
        each |= {
            "velocity_m_per_s": None,
            "direction": None,
            "velocity_reason": "it has no position",
        }
    if placed := [each for each in channels if each["position_mm"]]:
        velocities = local_velocities(
            [each["position_mm"] for each in placed],
            [each["activation_s"] for each in placed],
            regions=[each["region"] for each in placed],
            resolution_s=0.5 / selection.recording.rate_hz,
        )
        for each, found in zip(placed, velocities, strict=True):
            each.update(
                velocity_m_per_s=found.velocity_m_per_s,
                direction=found.direction,
                velocity_reason=found.reason,
            )
    elif shown == "velocity":
        raise InputError("A velocity needs the electrodes' positions.", "Give --electrodes CSV.")


def _add_rhythm(selection: Selection, channels: list[Result], shown: str) -> None:
    from eprig.analysis import dominant_frequency
    from eprig.analysis.activations.detector import detect_activations
    from eprig.analysis.activations.lorenz import lorenz_plot

    rate_hz, unfit = selection.recording.rate_hz, selection.unfit(gaps_allowed=True)
    quantity = QUANTITIES[shown]
    for channel, result in zip(selection.in_turn(), channels, strict=True):
        value, reason = None, unfit.get(channel)
        if not reason and shown == "df":
            df = dominant_frequency(selection.signal(channel), rate_hz)
            value, reason = df.median_hz, df.reason
            selection.notes.extend(df.notes)
        elif not reason:
            beats = detect_activations(selection.signal(channel), rate_hz)
            lorenz = lorenz_plot(beats.intervals_ms)
            value, reason = lorenz.equivalent_radius, beats.reason or lorenz.reason
            selection.notes.extend(beats.notes)
        result |= {quantity.key: value, quantity.reason_key: reason if value is None else None}


def _rows(result: Result) -> list[Result]:
    return [
        {key: value for key, value in each.items() if key not in ("position_mm", "direction")}
        | dict(zip(("x_mm", "y_mm", "z_mm"), each["position_mm"] or [None] * 3, strict=True))
        for each in result["channels"]
    ]


METRIC = Metric(
    name="map",
    title="Map over the electrodes",
    example="eprig analyze map sock.csv --electrodes sock-positions.csv --plot map.png",
    add_options=_add_options,
    measure=_measure,
    show=show,
    rows=_rows,
    plot=plot,
)
