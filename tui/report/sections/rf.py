"""Each burn's power, impedance and temperature against the limits of the rig."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from eprig.device.measure.burns import Burn, impedance_ceiling_ohm, impedance_floor_ohm, number
from eprig.device.rig.stored_limits import limits_of
from eprig.device.store.experiment import Experiment
from eprig.hal.safety.limits import RfLimits
from eprig.tui.plots.plotting import COLOURS
from eprig.tui.report.contents import Absent, Contents
from eprig.tui.report.featured import spread
from eprig.tui.report.markup import Html, absent, note, table
from eprig.tui.text.tables import ABSENT, counted, figure

MOST_DRAWN = 4
_MOST_LISTED = 100
_READINGS = {
    "power_w": "Power (W)",
    "impedance_ohm": "Impedance (Ω)",
    "temperature_c": "Temperature (°C)",
}


def section(contents: Contents) -> Iterator[Html]:
    experiment = contents.require_experiment()
    if not (burns := contents.burns):
        raise Absent("No burn is logged.")
    if drawn := _chosen([burn for burn in burns if burn.readings], MOST_DRAWN):
        yield contents.picture(
            partial(_draw, drawn, experiment),
            "Readings during each burn. Dashed: the rig's limits. Those of the impedance allow a "
            "fall from the first reading and a rise from the lowest so far.",
        )
    if limits_of(experiment) is None:
        yield absent("No limits are drawn, since those in the stored rig file cannot be read.")
    listed = _chosen(burns, _MOST_LISTED)
    yield table(
        [">Burn", ">Start", ">Set", ">Delivered", ">Energy", ">Impedance", ">Hottest", "Ending"],
        map(_row, listed),
        ["" if _ran_in_full(burn) else "caution" for burn in listed],
    )
    if any(burn.started.get("hand_operated") for burn in burns):
        yield note(
            "The generator was hand-operated. Its power, energy and impedance are unknown and had "
            "no interlock. The times are those for which the relay permitted RF."
        )
    if len(drawn) < len(burns):
        yield note(
            f"Of {counted(len(burns), 'burn')}, {len(drawn)} are drawn and {len(listed)} listed. "
            "Those that ended early come first, and one with no readings is not drawn."
        )


def _ran_in_full(burn: Burn) -> bool:
    return burn.ended is not None and burn.ended.get("outcome") == "done"


def _chosen(burns: list[Burn], most: int) -> list[Burn]:
    early = spread([burn for burn in burns if not _ran_in_full(burn)], most)
    whole = spread([burn for burn in burns if _ran_in_full(burn)], most - len(early))
    return sorted(early + whole, key=lambda burn: burn.number)


def _row(burn: Burn) -> list[object]:
    ended = burn.ended or {"message": "Its end was never logged."}
    ohms, heat = (burn.series(key) for key in ("impedance_ohm", "temperature_c"))
    ohms, heat = ohms[~np.isnan(ohms)], heat[~np.isnan(heat)]
    power, duration = (number(burn.started, key) for key in ("power_w", "duration_s"))
    delivered = figure(number(ended, "delivered_s"), ".1f", "s")
    if "permitted_s" in ended:
        delivered = f"≤ {figure(number(ended, 'permitted_s'), '.1f', 's')}"
    return [
        burn.number,
        figure(burn.start_s, ".1f", "s"),
        f"{figure(power, 'g', 'W')}, {figure(duration, 'g', 's')}",
        delivered,
        figure(number(ended, "energy_j"), ".0f", "J"),
        f"{ohms[0]:.0f} → {ohms[-1]:.0f} Ω" if ohms.size else ABSENT,
        f"{heat.max():.1f} °C" if heat.size else ABSENT,
        ended.get("message") or ended.get("outcome") or ABSENT,
    ]


def _draw(burns: list[Burn], experiment: Experiment, canvas: Figure) -> None:
    canvas.set_size_inches(9, 0.6 + 1.8 * len(burns))
    grid = canvas.subplots(len(burns), len(_READINGS), squeeze=False)
    for burn, row in zip(burns, grid, strict=True):
        times_s, limits = burn.times_s, limits_of(experiment, burn.started["sample"])
        for (key, title), axes in zip(_READINGS.items(), row, strict=True):
            if burn.started.get("hand_operated") and key != "temperature_c":
                axes.set(title=title, xticks=[], yticks=[])
                axes.text(0.5, 0.5, "unknown", ha="center", transform=axes.transAxes)
                continue
            values = burn.series(key)
            axes.plot(times_s, values, linewidth=1.5, marker="." if values.size < 20 else "")
            if limits:
                _draw_limits(axes, key, times_s, values, limits.rf)
            axes.margins(y=0.12)
            axes.set(title=title, xlim=(0, None), ylim=(0, None) if key == "power_w" else None)
        row[0].set_ylabel(f"Burn {burn.number}", fontweight="bold")
    for axes in grid[-1]:
        axes.set_xlabel("Time since RF on (s)")


def _draw_limits(
    axes: Axes,
    key: str,
    times_s: NDArray[np.float64],
    values: NDArray[np.float64],
    limits: RfLimits,
) -> None:
    if key != "impedance_ohm":
        highest = limits.max_power_w if key == "power_w" else limits.max_temperature_c
        axes.axhline(highest, color=COLOURS[1], linestyle="--")
    elif not np.isnan(values).all():
        axes.axhline(impedance_floor_ohm(values, limits), color=COLOURS[1], linestyle="--")
        axes.plot(times_s, impedance_ceiling_ohm(values, limits), "--", color=COLOURS[1])
