"""How `eprig analyze morphology` is shown."""

from __future__ import annotations

from typing import TYPE_CHECKING

from eprig.device.measure.metrics.morphology import MorphologyMeasurement
from eprig.device.measure.result import labelled
from eprig.device.measure.selection import Selection
from eprig.tui.commands.analyze.pairs import course, show_segments
from eprig.tui.plots.courses import draw_courses
from eprig.tui.text.tables import figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from rich.console import Console


def show(console: Console, result: MorphologyMeasurement) -> None:
    columns = [("Delay ms", "delay_ms", "+.1f"), ("r", "r", ".3f"), ("Overlap", "overlap", ".0%")]
    show_segments(console, result, columns)
    delay, r = figure(result.median_delay_ms, "+.1f", "ms"), figure(result.median_r, ".3f")
    console.print(f"Median delay {delay}, median r {r}", style="bold", highlight=False)


def plot(picture: Figure, result: MorphologyMeasurement, selection: Selection) -> None:
    (a, _), (b, _) = labelled(result.channels)
    panels = {
        "Delay (ms)": [course(result, f"{b} after {a}", "delay_ms")],
        "Likeness": [course(result, "r", "r"), course(result, "overlap", "overlap")],
    }
    draw_courses(picture, panels, selection)
