"""How `eprig analyze sides` is shown."""

from __future__ import annotations

from typing import TYPE_CHECKING

from eprig.device.measure.metrics.sides import SidesMeasurement
from eprig.device.measure.result import labelled
from eprig.device.measure.selection import Selection
from eprig.tui.commands.analyze.pairs import course, show_segments
from eprig.tui.plots.courses import draw_courses
from eprig.tui.text.tables import figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from rich.console import Console

_RATES = (
    ("A Hz", "df_a_hz", ".2f"),
    ("B Hz", "df_b_hz", ".2f"),
    ("B-A Hz", "df_difference_hz", "+.2f"),
)
_COLUMNS = {
    "time": (*_RATES, ("Phase rad", "phase_at_a_rad", "+.2f")),
    "spectral": (
        *_RATES,
        ("Phase\nat A", "phase_at_a_rad", "+.2f"),
        ("Phase\nat B", "phase_at_b_rad", "+.2f"),
        ("Power\nB at A", "power_b_at_a", ".3g"),
        ("Power\nA at B", "power_a_at_b", ".3g"),
    ),
}


def show(console: Console, result: SidesMeasurement) -> None:
    show_segments(console, result, _COLUMNS[result.domain])
    console.print(
        f"Median difference {figure(result.median_difference_hz, '+.2f', 'Hz')}, "
        f"mean phase {figure(result.phase_rad, '+.2f', 'rad')}, "
        f"phase locking {figure(result.phase_locking, '.2f')}",
        style="bold",
        highlight=False,
    )


def plot(picture: Figure, result: SidesMeasurement, selection: Selection) -> None:
    (a, _), (b, _) = labelled(result.channels)
    phases = [course(result, f"at {a}'s DF", "phase_at_a_rad")]
    panels = {
        "DF (Hz)": [course(result, a, "df_a_hz"), course(result, b, "df_b_hz")],
        "Phase (rad), positive when the second is later": phases,
    }
    if result.domain == "spectral":
        phases.append(course(result, f"at {b}'s DF", "phase_at_b_rad"))
        panels["Power, relative to the other side's peak"] = [
            course(result, f"{b} at {a}'s DF", "power_b_at_a"),
            course(result, f"{a} at {b}'s DF", "power_a_at_b"),
        ]
    draw_courses(picture, panels, selection)
