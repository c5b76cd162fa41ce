"""`eprig analyze bicoherence`."""

from __future__ import annotations

import argparse
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from eprig.device.measure.cores import lower_thread_priority, usable_cores
from eprig.tui.commands.analyze.metric import Metric, Result, Selection, given, labelled
from eprig.tui.commands.options import add_method
from eprig.tui.text.output import plain
from eprig.tui.text.progress import progress_bar
from eprig.tui.text.tables import ABSENT, counted, figure, table

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from rich.console import Console

    from eprig.analysis.bicoherence.coupling import BicoherencePeak, Coupling
    from eprig.device.files import Channel

_PAIRS_SHOWN = 20
_NUMBERS = {
    "epoch_s": (float, "S", "also measure each successive epoch of this length"),
    "threshold": (float, "X", "the strength above which a peak counts (default: 0.8)"),
    "max_hz": (float, "F", "both frequencies lie under this (default: 20)"),
    "surrogates": (int, "N", "how many for each channel (default: 100)"),
    "seed": (int, "N", "for the surrogates (default: 0)"),
    "workers": (int, "N", "how many cores to use; the result is the same (default: all)"),
}


def _add_options(parser: argparse.ArgumentParser) -> None:
    add_method(
        parser,
        "robust also wants a phase too steady for chance; plain is the published threshold "
        "alone, which noise passes in short records",
    )
    parser.add_argument(
        "--source",
        choices=("signal", "envelope"),
        default="signal",
        help="envelope suits sharp bipolar electrograms (default: signal)",
    )
    for name, (kind, metavar, text) in _NUMBERS.items():
        parser.add_argument(f"--{name.replace('_', '-')}", type=kind, metavar=metavar, help=text)
    parser.set_defaults(seed=0)


def _measure(selection: Selection, arguments: argparse.Namespace) -> Result:
    import numpy as np

    from eprig.analysis.bicoherence.pairs import cross_bicoherence

    unfit = selection.unfit()
    missing = np.broadcast_to(np.nan, selection.stop - selection.start)
    options = given(arguments, "method", "source", *_NUMBERS)
    options.setdefault("workers", usable_cores())
    with progress_bar("Bicoherence") as progress:
        found = cross_bicoherence(
            (missing if each in unfit else selection.signal(each) for each in selection.channels),
            selection.recording.rate_hz,
            progress=progress,
            worker_setup=lower_thread_priority,
            **options,
        )
    whole = found.whole
    selection.notes.extend(found.notes)
    in_pairs = {index for peak in whole.coupled for index in (peak.a, peak.b)}
    channels = []
    for index, (channel, defect) in enumerate(zip(selection.channels, whole.left_out, strict=True)):
        if defect and channel not in unfit:
            selection.notes.append(
                f"{selection.recording.label(channel)} is left out, as {defect}."
            )
        reason = unfit.get(channel) or defect or whole.reason
        coupled = None if reason else index in in_pairs
        channels.append(
            {"name": channel.name, "number": channel.number, "coupled": coupled, "reason": reason}
        )
    return {
        **given(arguments, "method", "source", "seed"),
        "bin_hz": found.bin_hz,
        **_summary(whole),
        "channels": channels,
        "pairs": [_peak(peak, selection.channels) for peak in whole.pairs],
        "coupled": [_peak(peak, selection.channels) for peak in whole.coupled],
        "epochs": [_epoch(epoch, selection) for epoch in found.epochs],
    }


def _summary(found: Coupling) -> Result:
    return {
        "organization_index": found.organization_index,
        "harmonic_organization_index": found.harmonic_organization_index,
        "dominant_hz": found.dominant_hz,
        "reason": found.reason,
        "segments": found.segments,
        "counts": [{"frequency_hz": hz, "peaks": peaks} for hz, peaks in found.counts],
    }


def _epoch(found: Coupling, selection: Selection) -> Result:
    left_out = zip(selection.channels, found.left_out, strict=True)
    return {
        "start_s": selection.start_s + found.start_s,
        "end_s": selection.start_s + found.end_s,
        **_summary(found),
        "left_out": [selection.recording.label(channel) for channel, reason in left_out if reason],
    }


def _peak(peak: BicoherencePeak, channels: Sequence[Channel]) -> Result:
    a, b = channels[peak.a], channels[peak.b]
    return {
        "a": a.name,
        "b": b.name,
        "a_number": a.number,
        "b_number": b.number,
        "f1_hz": peak.f1_hz,
        "f2_hz": peak.f2_hz,
        "strength": peak.strength,
        "bicoherence": peak.bicoherence,
        "coupled": peak.coupled,
    }


def _show(console: Console, result: Result) -> None:
    if result["reason"]:
        console.print(f"No result: {result['reason']}.", style="yellow")
    else:
        _show_pairs(console, result)
    spans = [("Whole", result)]
    spans += [(f"{each['start_s']:g}–{each['end_s']:g} s", each) for each in result["epochs"]]
    columns = ["Span", ">Organisation index", ">Harmonic index", ">Dominant coupled"]
    console.print(table(columns, [_span_row(*each) for each in spans]))
    always = {channel["name"] for channel in result["channels"] if channel["reason"]}
    for label, epoch in spans[1:]:
        if names := [name for name in epoch["left_out"] if name not in always]:
            console.print(plain(f"{label}: left out {', '.join(names)}."), style="yellow")


def _show_pairs(console: Console, result: Result) -> None:
    labels = {channel["number"]: label for label, channel in labelled(result["channels"])}
    pairs = sorted(result["pairs"], key=lambda pair: (not pair["coupled"], -pair["strength"]))
    rows = [
        [
            labels[pair["a_number"]],
            labels[pair["b_number"]],
            figure(pair["f1_hz"], ".2f", "Hz"),
            figure(pair["f2_hz"], ".2f", "Hz"),
            figure(pair["strength"], ".2f"),
            "yes" if pair["coupled"] else ABSENT,
        ]
        for pair in pairs[:_PAIRS_SHOWN]
    ]
    console.print(table(["a", "b", ">f1", ">f2", ">Strength", "Coupled"], rows))
    coupled = {(peak["a_number"], peak["b_number"]) for peak in result["coupled"]}
    text = f"Coupled: {len(coupled)} of {counted(len(pairs), 'ordered pair')}."
    if len(pairs) > _PAIRS_SHOWN:
        text += f" {_PAIRS_SHOWN} are shown; --csv gives them all."
    console.print(text, style="dim")


def _span_row(label: str, span: Result) -> list[str]:
    return [
        label,
        figure(span["organization_index"], ".2f"),
        figure(span["harmonic_organization_index"], ".2f"),
        figure(span["dominant_hz"], ".2f", "Hz"),
    ]


def _rows(result: Result) -> Iterator[Result]:
    """The epochs if there are any, or else the pairs."""
    for epoch in result["epochs"]:
        yield {key: value for key, value in epoch.items() if not isinstance(value, list)}
    if not result["epochs"]:
        yield from result["pairs"]


def _plot(figure: Figure, result: Result, _: Selection) -> None:
    from eprig.tui.plots.bicoherence import draw

    draw(figure, result)


METRIC = Metric(
    name="bicoherence",
    title="Cross-bicoherence and organisation",
    example="eprig analyze bicoherence array.hea --epoch-s 25 --plot coupling.png",
    add_options=_add_options,
    measure=_measure,
    show=_show,
    rows=_rows,
    plot=_plot,
)
