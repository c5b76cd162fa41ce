"""`eprig analyze lorenz`."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from eprig.hal.errors import InputError
from eprig.tui.commands.analyze.detection import Detected, add_detector_options, described, detect
from eprig.tui.commands.analyze.metric import Metric, Result, Selection, given, labelled
from eprig.tui.text.output import plain
from eprig.tui.text.tables import ABSENT, figure, table

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from rich.console import Console

    from eprig.analysis.signals.checks import Floats
    from eprig.device.files import Channel

_QUANTITIES = {"df_hz": ("DF (Hz)", ".2f"), "equivalent_radius": ("ER", ".3f")}


def _add_options(parser: argparse.ArgumentParser) -> None:
    add_detector_options(parser)
    parser.add_argument(
        "--electrodes",
        type=Path,
        metavar="CSV",
        help="an electrode file with a region column (default: the experiment's rig file)",
    )
    parser.add_argument(
        "--min-ratio",
        type=float,
        metavar="SHARE",
        help="list the spectral peaks above this share of the highest (default: 0.8)",
    )


def _measure(selection: Selection, arguments: argparse.Namespace) -> Result:
    from eprig.analysis.activations.lorenz import RATES_AGREE, rates_disagree
    from eprig.analysis.signals.checks import require_fraction

    require_fraction(**given(arguments, "min_ratio"))
    regions = _regions(selection, arguments.electrodes)
    channels = [
        _channel(each, regions.get(each.channel), selection, arguments)
        for each in detect(selection, arguments)
    ]
    doubtful = [
        label
        for label, each in labelled(channels)
        if rates_disagree(each["mean_interval_ms"], each["df_hz"])
    ]
    if doubtful:
        selection.notes.append(
            f"The rate of activations is over {RATES_AGREE:.0%} from the DF on "
            f"{', '.join(doubtful)}. Check with `eprig analyze activations --plot` before "
            "trusting ER there."
            + ("" if arguments.reference else " `--reference C` cancels a ventricular far field.")
        )
    return described(selection, arguments) | {"channels": channels, "regions": _summary(channels)}


def _regions(selection: Selection, path: Path | None) -> dict[Channel, str]:
    from eprig.device.rig.electrodes import electrodes_of, read_electrodes

    electrodes = read_electrodes(path) if path else electrodes_of(selection.recording) or ()
    by_name = {each.name.casefold(): each.region for each in electrodes if each.region}
    keys = {each: selection.recording.label(each).casefold() for each in selection.channels}
    regions = {channel: by_name[key] for channel, key in keys.items() if key in by_name}
    if path and not regions:
        raise InputError(
            f"{path.name} gives a region to none of these channels.",
            "Add a column `region`, and name the electrodes as the recording does.",
        )
    if path and (others := [each.name for each in selection.channels if each not in regions]):
        selection.notes.append(f"{path.name} gives no region to {', '.join(others)}.")
    return regions


def _channel(
    detected: Detected, region: str | None, selection: Selection, arguments: argparse.Namespace
) -> Result:
    from eprig.analysis.activations.lorenz import lorenz_plot

    channel, signal, found = detected
    lorenz = lorenz_plot(found.intervals_ms)
    spectral = {"df_hz": None, "df_reason": found.reason, "peak_hz": None, "secondary_peaks": None}
    if signal is not None:
        spectral |= _spectral(signal, selection, arguments)
    return {
        "name": channel.name,
        "number": channel.number,
        "region": region,
        "equivalent_radius": lorenz.equivalent_radius,
        "mean_interval_ms": lorenz.mean_interval_ms,
        "reason": found.reason or lorenz.reason,
        **spectral,
        "intervals_ms": list(found.intervals_ms),
    }


def _spectral(signal: Floats, selection: Selection, arguments: argparse.Namespace) -> Result:
    from eprig.analysis.frequency.dominant import dominant_frequency
    from eprig.analysis.frequency.secondary import secondary_peaks

    rate_hz = selection.recording.rate_hz
    df = dominant_frequency(signal, rate_hz)
    selection.notes.extend(df.notes)
    if df.median_hz is None:
        return {"df_reason": df.reason}
    peaks = secondary_peaks(signal, rate_hz, **given(arguments, "min_ratio"))
    return {
        "df_hz": df.median_hz,
        "df_reason": None,
        "peak_hz": peaks.highest_hz,
        "secondary_peaks": None if peaks.reason else [each._asdict() for each in peaks.secondary],
    }


def _summary(channels: list[Result]) -> list[Result]:
    from eprig.analysis.statistics.regions import summarise_regions

    regions: dict[str, Result] = {}
    for key in _QUANTITIES:
        for each in summarise_regions((channel["region"], channel[key]) for channel in channels):
            summary = {name: value for name, value in asdict(each).items() if name != "region"}
            regions.setdefault(each.region, {"region": each.region})[key] = summary
    return list(regions.values())


def _show(console: Console, result: Result) -> None:
    channels = labelled(result["channels"])
    columns = ["Channel", "Region", ">ER", ">Mean interval", ">DF", "Secondary peaks (Hz)"]
    rows = [_row(*each) for each in channels]
    if not result["regions"]:
        for cells in (columns, *rows):
            del cells[1]
    console.print(table(columns, rows))
    if any(peak["harmonic"] for _, each in channels for peak in each["secondary_peaks"] or ()):
        console.print("h: in harmonic ratio to the highest peak.", style="dim")
    for label, channel in channels:
        if why := channel["reason"] or (channel["df_reason"] and f"no DF: {channel['df_reason']}"):
            console.print(plain(f"{label}: {why}."), style="yellow")
    if result["regions"]:
        _show_regions(console, result["regions"])


def _row(label: str, channel: Result) -> list[str]:
    peaks = channel["secondary_peaks"]
    listed = ", ".join(
        f"{each['frequency_hz']:.1f}{'h' * each['harmonic']}" for each in peaks or ()
    )
    return [
        label,
        channel["region"] or ABSENT,
        figure(channel["equivalent_radius"], ".3f"),
        figure(channel["mean_interval_ms"], ".1f", "ms"),
        figure(channel["df_hz"], ".2f", "Hz"),
        ABSENT if peaks is None else listed or "none",
    ]


def _show_regions(console: Console, regions: list[Result]) -> None:
    for key, (title, style) in _QUANTITIES.items():
        cells = {"n": "d", "mean": style, "sd": style, "relative": ".0%"}
        cells |= {"p": ".2g", "p_adjusted": ".2g"}
        columns = ["Region", ">n", f">Mean {title}", ">SD", ">Relative", ">p", ">Adjusted p"]
        rows = [
            [each["region"], *(figure(each[key][name], form) for name, form in cells.items())]
            for each in sorted(regions, key=lambda each: -(each[key]["mean"] or 0))
        ]
        console.print(table(columns, rows))
    note = "p: rank-sum test of channels against the highest region; it describes this heart only."
    console.print(note, style="dim")


def _rows(result: Result) -> Iterator[Result]:
    keys = ("region", "equivalent_radius", "mean_interval_ms", "df_hz", "peak_hz")
    for label, channel in labelled(result["channels"]):
        peaks = " ".join(f"{each['frequency_hz']:.2f}" for each in channel["secondary_peaks"] or ())
        yield {
            "channel": label,
            **{key: channel[key] for key in keys},
            "secondary_peaks_hz": peaks,
            "reason": channel["reason"] or channel["df_reason"],
        }


def _plot(picture: Figure, result: Result, _: Selection) -> None:
    from eprig.tui.plots.lorenz import draw

    draw(picture, result)


METRIC = Metric(
    name="lorenz",
    title="Lorenz plot and equivalent radius (ER)",
    example="eprig analyze lorenz af.csv --electrodes patches.csv --plot lorenz.png",
    add_options=_add_options,
    measure=_measure,
    show=_show,
    rows=_rows,
    plot=_plot,
)
