"""How `eprig analyze dipole` is shown."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from rich.text import Text

from eprig.device.measure.metrics.dipole import DipoleMeasurement
from eprig.device.measure.selection import Selection
from eprig.tui.text.dipole import CAUTION, place, set_up
from eprig.tui.text.tables import figure, table

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from rich.console import Console

_MOST_ROWS = 100


def show(console: Console, result: DipoleMeasurement) -> None:
    site, dipoles = result.exit, result.dipoles
    first, stop = 0, len(dipoles)
    if stop > _MOST_ROWS and result.qrs_s:
        begin_s, end_s = result.qrs_s
        within = [at for at, each in enumerate(dipoles) if begin_s <= each.time_s < end_s]
        first, stop = (within[0], within[-1] + 1) if within else (first, stop)
    spaced = range(first, stop, math.ceil((stop - first) / _MOST_ROWS))
    shown = sorted({*spaced} if site.index is None else {*spaced, site.index})
    columns = [">Time s", ">x mm", ">y mm", ">z mm", ">± mm", ">Size", ">RNMSE", ">χ²", "Fit"]
    drawn = table(
        columns,
        (
            [
                f"{each.time_s:.4f}",
                *(figure(value, ".1f") for value in each.position_mm or [None] * 3),
                figure(each.uncertainty_mm, ".1f"),
                figure(each.size_ma_mm, ".1f"),
                figure(each.rnmse, ".2f"),
                figure(each.chi2, ".0f" if (each.chi2 or 0) >= 10 else ".1f"),
                "BAD" if each.bad_fit else "EXIT" if at == site.index else "",
            ]
            for at in shown
            for each in [dipoles[at]]
        ),
    )
    for row, at in zip(drawn.rows, shown, strict=True):
        row.style = "red" if dipoles[at].bad_fit else "bold green" * (at == site.index)
    console.print(drawn)
    lines = set_up(result)
    if reasons := dict.fromkeys(filter(None, (dipoles[at].reason for at in shown))):
        lines.append(f"BAD: {'; or '.join(reasons)}. Such a position means nothing.")
    if len(shown) < len(dipoles):
        lines.append(f"The table shows {len(shown)} samples; --csv gives all {len(dipoles)}.")
    console.print(Text("\n".join([*lines, f"Size is the moment in mA·mm. {CAUTION}"]), "dim"))
    headline = "No exit site."
    if site.position_mm and site.uncertainty_mm is not None:
        where = place(site.position_mm, site.uncertainty_mm)
        headline = f"Exit site: {where}, at {site.time_s:.4f} s."
    console.print(Text.assemble((headline, "bold"), "\n", site.why))


def plot(picture: Figure, result: DipoleMeasurement, selection: Selection) -> None:
    from eprig.tui.plots.dipole import draw

    draw(picture, result, selection.signals)
