"""How `eprig analyze bicoherence` is shown."""

from __future__ import annotations

from typing import TYPE_CHECKING

from eprig.device.measure.metrics.bicoherence import BicoherenceMeasurement, Organisation
from eprig.device.measure.result import labelled
from eprig.device.measure.selection import Selection
from eprig.tui.text.output import plain
from eprig.tui.text.tables import ABSENT, counted, figure, table

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from rich.console import Console


_PAIRS_SHOWN = 20


def show(console: Console, result: BicoherenceMeasurement) -> None:
    if result.whole.reason:
        console.print(f"No result: {result.whole.reason}.", style="yellow")
    else:
        _show_pairs(console, result)
    spans = [("Whole", result.whole)]
    spans += [(f"{each.start_s:g}–{each.end_s:g} s", each) for each in result.epochs]
    columns = ["Span", ">Organisation index", ">Harmonic index", ">Dominant coupled"]
    console.print(table(columns, [_span_row(*each) for each in spans]))
    always = {channel.name for channel in result.channels if channel.reason}
    for label, epoch in spans[1:]:
        if names := [name for name in epoch.left_out if name not in always]:
            console.print(plain(f"{label}: left out {', '.join(names)}."), style="yellow")


def _show_pairs(console: Console, result: BicoherenceMeasurement) -> None:
    labels = {channel.number: label for label, channel in labelled(result.channels)}
    pairs = sorted(result.pairs, key=lambda pair: (not pair.coupled, -pair.strength))
    rows = [
        [
            labels[pair.a_number],
            labels[pair.b_number],
            figure(pair.f1_hz, ".2f", "Hz"),
            figure(pair.f2_hz, ".2f", "Hz"),
            figure(pair.strength, ".2f"),
            "yes" if pair.coupled else ABSENT,
        ]
        for pair in pairs[:_PAIRS_SHOWN]
    ]
    console.print(table(["a", "b", ">f1", ">f2", ">Strength", "Coupled"], rows))
    coupled = {(peak.a_number, peak.b_number) for peak in result.coupled}
    text = f"Coupled: {len(coupled)} of {counted(len(pairs), 'ordered pair')}."
    if len(pairs) > _PAIRS_SHOWN:
        text += f" {_PAIRS_SHOWN} are shown; --csv gives them all."
    console.print(text, style="dim")


def _span_row(label: str, span: Organisation) -> list[str]:
    return [
        label,
        figure(span.organization_index, ".2f"),
        figure(span.harmonic_organization_index, ".2f"),
        figure(span.dominant_hz, ".2f", "Hz"),
    ]


def plot(figure: Figure, result: BicoherenceMeasurement, _: Selection) -> None:
    from eprig.tui.plots.bicoherence import draw

    draw(figure, result)
