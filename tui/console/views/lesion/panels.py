"""The lesion view's panels, each drawn into a box."""

from __future__ import annotations

import math
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from eprig.device.client.replies import RigStatus
from eprig.device.measure.burns import (
    READINGS,
    Burn,
    impedance_ceiling_ohm,
    impedance_floor_ohm,
    number,
)
from eprig.hal.safety.limits import RfLimits
from eprig.hal.safety.wire import OutputStatus
from eprig.tui.console.views.drawing.canvas import Box, Canvas, Ink, trace_ink
from eprig.tui.console.views.drawing.chart import Range, Series, chart, heading, round_range
from eprig.tui.console.views.drawing.numbers import clock
from eprig.tui.console.views.sources.source import JudgedBeat, ViewSource

if TYPE_CHECKING:
    from eprig.device.measure.comparison import Comparison
    from eprig.device.measure.views.lesion import Spectrum

COMPARISON_ROWS = 5
LATEST_BEATS = 8
LEAST_READING_SPAN = 10  # of each reading's axis, in its own unit
READING_FORMS = {
    "power_w": ("Power", "{:.1f} W"),
    "impedance_ohm": ("Impedance", "{:.0f} ohm"),
    "temperature_c": ("Tissue", "{:.1f} °C"),
}
BURN_TOTALS = {
    "delivered_s": "{:.1f} s",
    "energy_j": "{:.0f} J",
    "permitted_s": "{:.1f} s permitted",
}


@dataclass(frozen=True)
class LesionFindings:
    """All that the lesion view draws. `now` is the stretch that the headline figures describe."""

    span_s: Range
    now: tuple[int, int]
    ted_channel: int
    beats: Sequence[JudgedBeat]
    df_channel: int
    rhythm: Mapping[int, float | None]
    spectrum: Spectrum | str
    burns: Sequence[Burn]


def _burn_marks(found: LesionFindings, y: float) -> Series:
    starts_s = [burn.start_s for burn in found.burns]
    return Series(starts_s, [y] * len(starts_s), Ink.MARK, marker="R")


def draw_ted(
    canvas: Canvas, box: Box, source: ViewSource, found: LesionFindings, current: bool
) -> None:
    recent = [b for b in found.beats if current and found.now[0] <= b.sample < found.now[1]]
    judged = [beat for beat in recent[-LATEST_BEATS:] if beat.captured is not None]
    delays_ms = [beat.delay_ms for beat in judged if beat.delay_ms is not None]
    value = f"{statistics.median(delays_ms):.1f} ms" if delays_ms else ""
    remark = ""
    if judged:
        remark = f"{len(delays_ms)}/{len(judged)} captured"
    elif recent:
        remark = recent[-1].reason or ""
    elif current and source.sync is not None:
        remark = "no pacing"
    heading(canvas, box, "TED", value, remark, source.channels[found.ted_channel].name)
    if not found.beats:
        unknown = "No stimulus channel is known."
        unknown += "" if source.live else " Choose one on the scope, with S."
        canvas.paragraph(box.below(1), unknown if source.sync is None else "No paced beats.")
        return
    times_s = np.array([beat.sample for beat in found.beats]) / source.rate_hz
    values_ms = np.array([beat.delay_ms for beat in found.beats], float)
    missed_s = times_s[[beat.captured is False for beat in found.beats]]
    y_range = (0.0, 100.0) if np.isnan(values_ms).all() else round_range(values_ms, 10)
    series = [
        _burn_marks(found, y_range[1]),
        Series(times_s, values_ms, trace_ink(found.ted_channel)),
        Series(missed_s, np.full(missed_s.size, y_range[0]), Ink.FAULT, marker="x"),
    ]
    chart(canvas, box.below(1), series, found.span_s, y_range, x_label=clock)


def draw_trend(canvas: Canvas, box: Box, source: ViewSource, found: LesionFindings) -> None:
    heading(canvas, box, "DF trend", "", "Hz", source.channels[found.df_channel].name)
    values_hz = np.array(list(found.rhythm.values()), float)
    if np.isnan(values_hz).all():
        canvas.paragraph(box.below(1), "No unpaced segment has a DF.")
        return
    y_range, times_s = round_range(values_hz, 2), np.array(list(found.rhythm)) / source.rate_hz
    series = [
        _burn_marks(found, y_range[1]),
        Series(times_s, values_hz, trace_ink(found.df_channel)),
    ]
    chart(canvas, box.below(1), series, found.span_s, y_range, x_label=clock)


def draw_spectrum(
    canvas: Canvas, box: Box, source: ViewSource, found: LesionFindings, current: bool
) -> None:
    spectrum, name = found.spectrum if current else "", source.channels[found.df_channel].name
    if isinstance(spectrum, str):
        heading(canvas, box, "DF", "", "", name)
        canvas.paragraph(box.below(1), spectrum and f"No spectrum: {spectrum}.")
        return
    value = f"{spectrum.df_hz:.2f} Hz" if spectrum.df_hz else ""
    heading(canvas, box, "DF", value, spectrum.reason or "", name)
    series = [Series(spectrum.frequencies_hz, spectrum.power, trace_ink(found.df_channel), True)]
    if spectrum.df_hz:
        series.append(Series([spectrum.df_hz], [1], Ink.MARK, marker="▼"))
    chart(canvas, box.below(1), series, (0, 20), (0, 1), x_label="{:g} Hz".format)


def draw_burn(
    canvas: Canvas, box: Box, burn: Burn, limits: RfLimits | None, status: RigStatus | None
) -> None:
    """Draws a burn's outcome or progress, and its readings.

    `status` is given only while it is fresh and says that this burn is on.
    """
    power_w, duration_s = number(burn.started, "power_w"), number(burn.started, "duration_s")
    by_hand = power_w is None
    plan = "unknown power" if by_hand else f"{power_w:g} W"
    plan += " for an unknown time" if duration_s is None else f" for {duration_s:g} s"
    if status:
        _draw_burn_progress(canvas, box, status["outputs"]["rf"], plan, by_hand)
    else:
        outcome = f"{plan}: {_burn_ending(burn)}"
        canvas.line(box, (f"Burn {burn.number} ", Ink.STRONG), (outcome, Ink.PLAIN))
    times_s = burn.times_s
    span_s = (0.0, float(max([duration_s or 0, *times_s[-1:], 1.0])))
    for lane, (panel, key) in enumerate(zip(box.below(1).columns(1, 1, 1), READINGS, strict=True)):
        if by_hand and key != "temperature_c":
            heading(canvas, panel, READING_FORMS[key][0], "", "unknown")
            continue
        values = burn.series(key)
        known, bounds = values[np.isfinite(values)], _bounds(key, values, limits)
        _draw_reading_heading(canvas, panel, key, known, status)
        on_axis = [*known, *bounds]
        series = [Series(times_s, values, trace_ink(lane + 1), joined=True)]
        if key == "power_w":
            on_axis.append(0)
        elif key == "impedance_ohm" and limits and known.size:
            ceiling = impedance_ceiling_ohm(values, limits)
            on_axis.extend(ceiling)
            limit = Series([*times_s, span_s[1]], [*ceiling, ceiling[-1]], Ink.FAULT, joined=True)
            series.insert(0, limit)
        y_range = round_range(on_axis, LEAST_READING_SPAN)
        chart(
            canvas, panel.below(1), series, span_s, y_range, x_label="{:g} s".format, limits=bounds
        )


def _draw_burn_progress(
    canvas: Canvas, box: Box, output: OutputStatus, plan: str, by_hand: bool
) -> None:
    left_s = max(output["duration_s"] - output["elapsed_s"], 0)
    words = f" RF {'PERMITTED' if by_hand else 'ON'}  {math.ceil(left_s)} s left "
    x = canvas.line(box, (words, Ink.CAUTION), (f" {plan} ", Ink.PLAIN))
    room = box.x + box.width - 1 - x
    done = round(room * (1 - left_s / output["duration_s"]))
    bar = ("█" * done, Ink.MARK), ("─" * (room - done), Ink.QUIET)
    canvas.line(Box(x, box.y, room, box.height), *bar)


def _burn_ending(burn: Burn) -> str:
    if not (ended := burn.ended):
        return "no end is logged"
    facts = [str(ended.get("outcome", "ended"))]
    for key, form in BURN_TOTALS.items():
        if (total := number(ended, key)) is not None:
            facts.append(form.format(total))
    ending = ", ".join(facts)
    if ended.get("message"):
        ending += f". {ended['message']}"
    if ended.get("confirmed_off") is False:
        ending = f"NOT CONFIRMED OFF; {ending}"
    return ending


def _draw_reading_heading(
    canvas: Canvas, box: Box, key: str, known: np.ndarray, status: RigStatus | None
) -> None:
    """Shows the present reading during a burn, and the last or the highest after it."""
    title, form = READING_FORMS[key]
    value = remark = ""
    if status and (reading := status["readings"].get(key)) is not None:
        value = form.format(reading)
    elif status:
        remark = "no reading"
    elif known.size and key == "impedance_ohm":
        remark = f"last {form.format(known[-1])}"
    elif known.size:
        remark = f"peak {form.format(known.max())}"
    heading(canvas, box, title, value, remark)


def _bounds(key: str, values: np.ndarray, limits: RfLimits | None) -> list[float]:
    """The fixed values at which the guard would trip."""
    if limits is None:
        return []
    if key != "impedance_ohm":
        return [limits.max_power_w if key == "power_w" else limits.max_temperature_c]
    floor_ohm = impedance_floor_ohm(values, limits)
    return [floor_ohm, limits.max_impedance_ohm] if np.isnan(values).all() else [floor_ohm]


def draw_comparison(canvas: Canvas, box: Box, compared: Comparison | str) -> None:
    heading(
        canvas,
        Box(box.x, box.y, box.width - 1, box.height),
        "Before and after",
        "",
        "95% intervals; evidence about conduction, not proof of block",
    )
    if isinstance(compared, str):
        canvas.paragraph(box.below(1), compared)
        return
    ted, df = compared.ted, compared.df
    ted_names, df_names = (
        "+".join(dict.fromkeys(name for side in used for name in side.channels))
        for used in (compared.ted_used, compared.df_used)
    )
    rows = [
        [
            f"TED ms, {ted_names}".rstrip(", "),
            _estimate(ted.before_ms, ted.before_interval_ms, ".1f"),
            _estimate(ted.after_ms, ted.after_interval_ms, ".1f"),
            _estimate(ted.ratio, ted.ratio_interval, ".2f"),
        ],
        [
            f"DF variance Hz², {df_names}".rstrip(", "),
            _estimate(df.variance_before_hz2, df.before_interval_hz2, ".2g"),
            _estimate(df.variance_after_hz2, df.after_interval_hz2, ".2g"),
            _estimate(df.variance_ratio, df.ratio_interval, ".3g"),
        ],
    ]
    counts = [f"{ted.n_before}+{ted.n_after} beats", f"{df.n_before}+{df.n_after} segments"]
    counts[0] += f" at {compared.pacing_rate_hz:.3g} Hz" if compared.pacing_rate_hz else ""
    counts[1] += "" if df.p is None else f", p {df.p:.2g}"
    cell = min(max((box.width - 1) // 3, 1), 36)
    lines: list[list[tuple[str, int]]] = []
    for (title, before, after, ratio), count, reason, order in zip(
        rows, counts, (ted.reason, df.reason), ("after/before", "before/after"), strict=True
    ):
        lines.append([(title, Ink.STRONG), (f"  {reason or f'{count}; {order}'}", Ink.QUIET)])
        words = [f" before {before}  ", f"after {after}  ", f"ratio {ratio}"]
        if sum(map(len, words)) + 2 * cell // 3 < box.width:
            words = [each.ljust(cell - 2) for each in words]
        lines.append([("".join(words).rstrip(), Ink.PLAIN)])
    for row, parts in enumerate(lines, 1):
        canvas.line(box.below(row), *parts)
    canvas.paragraph(box.below(COMPARISON_ROWS), " ".join(compared.warnings), Ink.MARK)


def _estimate(value: float | None, bounds: tuple[float, float] | None, form: str) -> str:
    def shown(figure: float) -> str:
        return f"{figure:.0f}" if "g" in form and figure >= 100 else format(figure, form)

    if value is None:
        return "none"
    return f"{shown(value)} ({'-'.join(map(shown, bounds)) if bounds else 'no interval'})"
