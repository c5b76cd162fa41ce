"""The table and the CSV rows of `eprig analyze dipole`."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from eprig.tui.commands.analyze.metric import Result

if TYPE_CHECKING:
    from rich.console import Console

CAUTION = (
    "The uncertainty is a 95% radius, taking what the fit leaves over as noise. The torso model "
    "shifts every position further; that mostly cancels between two dipoles fitted the same way."
)
_MOST_ROWS = 100


def set_up(result: Result) -> list[str]:
    """The leads, the torso and the baseline, a sentence each."""
    torso, baseline, channels = result["torso"], result["baseline"], result["channels"]
    used = sum(each["reason"] is None for each in channels)
    averaged = f"; {baseline['averaged']} beats averaged" * (baseline["averaged"] > 1)
    bad = sum(each["bad_fit"] for each in result["dipoles"])
    return [
        f"{used} of {len(channels)} leads, on a torso of radius {torso['radius_mm']:.0f} mm and "
        f"height {torso['height_mm']:.0f} mm.",
        f"Baseline: {baseline['method']} ({baseline['why']}){averaged}.",
        f"{bad} of {len(result['dipoles'])} samples, from {result['start_s']:g} to "
        f"{result['end_s']:g} s, have a bad fit.",
    ]


def place(position_mm: list[float], uncertainty_mm: float) -> str:
    return f"({', '.join(f'{each:.1f}' for each in position_mm)}) ± {uncertainty_mm:.1f} mm"


def show(console: Console, result: Result) -> None:
    from rich.text import Text

    from eprig.tui.text.tables import figure, table

    site, dipoles = result["exit"], result["dipoles"]
    first, stop = 0, len(dipoles)
    if stop > _MOST_ROWS and result["qrs_s"]:
        begin_s, end_s = result["qrs_s"]
        within = [at for at, each in enumerate(dipoles) if begin_s <= each["time_s"] < end_s]
        first, stop = (within[0], within[-1] + 1) if within else (first, stop)
    spaced = range(first, stop, math.ceil((stop - first) / _MOST_ROWS))
    shown = sorted({*spaced, site["index"]} - {None})
    columns = [">Time s", ">x mm", ">y mm", ">z mm", ">± mm", ">Size", ">RNMSE", ">χ²", "Fit"]
    drawn = table(
        columns,
        (
            [
                f"{each['time_s']:.4f}",
                *(figure(value, ".1f") for value in each["position_mm"] or [None] * 3),
                figure(each["uncertainty_mm"], ".1f"),
                figure(each["size_ma_mm"], ".1f"),
                figure(each["rnmse"], ".2f"),
                figure(each["chi2"], ".0f" if (each["chi2"] or 0) >= 10 else ".1f"),
                "BAD" if each["bad_fit"] else "EXIT" if at == site["index"] else "",
            ]
            for at in shown
            for each in [dipoles[at]]
        ),
    )
    for row, at in zip(drawn.rows, shown, strict=True):
        row.style = "red" if dipoles[at]["bad_fit"] else "bold green" * (at == site["index"])
    console.print(drawn)
    lines = set_up(result)
    if reasons := dict.fromkeys(dipoles[at]["reason"] for at in shown if dipoles[at]["bad_fit"]):
        lines.append(f"BAD: {'; or '.join(reasons)}. Such a position means nothing.")
    if len(shown) < len(dipoles):
        lines.append(f"The table shows {len(shown)} samples; --csv gives all {len(dipoles)}.")
    console.print(Text("\n".join([*lines, f"Size is the moment in mA·mm. {CAUTION}"]), "dim"))
    headline = "No exit site."
    if site["index"] is not None:
        where = place(site["position_mm"], site["uncertainty_mm"])
        headline = f"Exit site: {where}, at {site['time_s']:.4f} s."
    console.print(Text.assemble((headline, "bold"), "\n", site["why"]))


def rows(result: Result) -> list[Result]:
    vectors = {"position_mm": "{}_mm", "moment_ma_mm": "moment_{}_ma_mm", "sd_mm": "sd_{}_mm"}
    rest = ("size_ma_mm", "uncertainty_mm", "rnmse", "chi2", "step_mm", "bad_fit", "reason")
    return [
        {
            "time_s": each["time_s"],
            **{
                name.format(axis): value
                for key, name in vectors.items()
                for axis, value in zip("xyz", each[key] or [None] * 3, strict=True)
            },
            **{key: each[key] for key in rest},
            "exit": at == result["exit"]["index"],
        }
        for at, each in enumerate(result["dipoles"])
    ]
