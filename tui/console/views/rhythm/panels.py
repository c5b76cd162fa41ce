"""The rhythm view's panels, each drawn into a box."""

import math

import numpy as np

from eprig.device.measure.views.rhythm import RhythmFindings, RhythmMeasures
from eprig.tui.console.views.drawing.canvas import Box, Canvas, Ink, trace_ink
from eprig.tui.console.views.drawing.chart import LABEL_COLUMNS, Series, chart, heading, round_range
from eprig.tui.console.views.drawing.numbers import tick
from eprig.tui.console.views.sources.source import ViewSource
from eprig.tui.text.wording import sentence

COLUMNS_PER_S = 20
LEAST_INTERVAL_SPAN_MS = 40


def draw(
    canvas: Canvas, box: Box, source: ViewSource, found: RhythmFindings, enlarged: int
) -> None:
    """Draws the rhythm view. `enlarged` counts through the panels, with all of them at 0."""
    if isinstance(measures := found.measures, str):
        _trace(canvas, box._replace(height=box.height // 2), source, found, None)
        canvas.paragraph(box.below(box.height // 2 + 1), f"No rhythm is measured: {measures}.")
        return
    panels = (_trace, _intervals, _lorenz, _spectrum, _nse)
    if number := enlarged % (len(panels) + 1):
        panels[number - 1](canvas, box, source, found, measures)
        return
    gap, upper = int(box.height >= 24), box.height * 3 // 5
    left, lorenz = Box(box.x, box.y, box.width + 1, upper - gap).columns(2, 1)
    trace = left._replace(height=upper // 2 - gap)
    lower = box.below(upper)._replace(width=box.width + 1).columns(1, 1)
    for panel, place in zip(panels, (trace, left.below(upper // 2), lorenz, *lower), strict=True):
        panel(canvas, place, source, found, measures)


def _trace(
    canvas: Canvas,
    box: Box,
    source: ViewSource,
    found: RhythmFindings,
    measures: RhythmMeasures | None,
) -> None:
    """Draws as much signal as can be made out: a rig's latest, or the first that is stored."""
    rate_hz, name = source.rate_hz, source.channels[found.channel].name
    times_s = np.array(measures.activations.times_s if measures else ())
    heading(canvas, box, name, "", f"mV; {times_s.size} activations" if measures else "mV")
    size = min(round(max(box.width // COLUMNS_PER_S, 1) * rate_hz), found.signal.size)
    first = found.signal.size - size if source.live else 0
    if size < 2:
        return
    shown = found.signal[first : first + size]
    edges = np.arange(0, size, math.ceil(size / max(2 * (box.width - LABEL_COLUMNS), 1)))
    extremes = np.column_stack([each.reduceat(shown, edges) for each in (np.minimum, np.maximum)])
    low, high = round_range(extremes, 0.05)
    start_s = (found.span[0] + first) / rate_hz
    edges_s = start_s + edges.repeat(2) / rate_hz
    series = [
        Series(edges_s, extremes.ravel(), trace_ink(found.channel), joined=True),
        Series(times_s, np.full(times_s.size, math.inf), Ink.MARK, marker="◆"),
    ]
    span_s = start_s, start_s + size / rate_hz
    chart(canvas, box.below(1), series, span_s, (low, high), x_label=tick)


def _intervals(
    canvas: Canvas, box: Box, source: ViewSource, found: RhythmFindings, measures: RhythmMeasures
) -> None:
    activations = measures.activations
    if (median_ms := activations.median_interval_ms) is None:
        heading(canvas, box, "Intervals", "", "")
        canvas.paragraph(box.below(1), sentence(activations.reason or "there is no interval"))
        return
    heading(canvas, box, "Intervals", f"{median_ms:.0f} ms", "median")
    start_s, stop_s = (sample / source.rate_hz for sample in found.span)
    values_ms = np.array(activations.intervals_ms, float)
    series = [Series(activations.times_s[1:], values_ms, trace_ink(found.channel))]
    y_range = round_range(values_ms, LEAST_INTERVAL_SPAN_MS)
    chart(canvas, box.below(1), series, (start_s, stop_s), y_range, x_label=tick)


def _lorenz(
    canvas: Canvas, box: Box, _: ViewSource, found: RhythmFindings, measures: RhythmMeasures
) -> None:
    lorenz = measures.lorenz
    if lorenz.equivalent_radius is None or lorenz.centre_ms is None:
        heading(canvas, box, "Lorenz", "", "")
        canvas.paragraph(box.below(1), sentence(lorenz.reason or ""))
        return
    remark = "each interval against the next, ms" if box.width > 56 else "ms"
    heading(canvas, box, "Lorenz", f"ER {lorenz.equivalent_radius:.3f}", remark)
    span = round_range(lorenz.points_ms, LEAST_INTERVAL_SPAN_MS)
    series = [
        Series(lorenz.points_ms[:, 0], lorenz.points_ms[:, 1], trace_ink(found.channel)),
        Series(lorenz.centre_ms[:1], lorenz.centre_ms[1:], Ink.MARK, marker="+"),
    ]
    square = box.below(1)._replace(width=min(box.width, 2 * box.height + LABEL_COLUMNS))
    chart(canvas, square, series, span, span)


def _spectrum(
    canvas: Canvas, box: Box, _: ViewSource, found: RhythmFindings, measures: RhythmMeasures
) -> None:
    df_hz, spectrum = measures.df.median_hz, measures.spectrum
    if df_hz is None:
        heading(canvas, box, "DF", "", "")
        canvas.paragraph(box.below(1), sentence(measures.df.reason or ""))
        return
    words = ("regularity", "organisation") if box.width > 50 else ("RI", "OI")
    values = measures.median("regularity"), measures.median("organization")
    indices = (f"{w} {v:.2f}" for w, v in zip(words, values, strict=True) if v is not None)
    heading(canvas, box, "DF", f"{df_hz:.2f} Hz", "", "  ".join(indices))
    peaks = measures.secondary
    rivals = ", ".join(
        f"{p.frequency_hz:.1f} Hz{' (harmonic)' if p.harmonic else ''}" for p in peaks
    )
    canvas.line(box.below(1), ("secondary peaks: ", Ink.QUIET), (rivals or "none", Ink.PLAIN))
    if not spectrum.power.size:
        canvas.paragraph(box.below(2), f"No spectrum: {spectrum.reason}.")
        return
    series = [
        Series(spectrum.frequencies_hz, spectrum.power, trace_ink(found.channel), joined=True),
        Series([p.frequency_hz for p in peaks], [1] * len(peaks), Ink.MARK, marker="+"),
        Series([df_hz], [1], Ink.MARK, marker="▼"),
    ]
    chart(canvas, box.below(2), series, (0, 20), (0, 1), x_label="{:g} Hz".format)


def _nse(
    canvas: Canvas, box: Box, source: ViewSource, found: RhythmFindings, measures: RhythmMeasures
) -> None:
    nse = measures.nse
    if nse.df_hz is None:
        heading(canvas, box, "NSE", "", "")
        canvas.paragraph(box.below(1), sentence(nse.reason or ""))
        return
    heading(canvas, box, "NSE", f"DF {nse.df_hz:.2f} Hz", nse.source)
    figures = (f"{name.upper()} {nse.median(name):.2f}" for name in ("da", "mp", "sp"))
    canvas.line(box.below(1), ("  ".join(figures), Ink.PLAIN))
    spectrum = next(each.spectrum for each in nse.windows if each.df_hz == nse.df_hz)
    series = [
        Series(nse.frequencies_hz, spectrum, trace_ink(found.channel), joined=True),
        Series([nse.df_hz], [math.inf], Ink.MARK, marker="▼"),
    ]
    band_hz = float(nse.frequencies_hz.min()), float(nse.frequencies_hz.max())
    chart(canvas, box.below(2), series, band_hz, round_range(spectrum, 1), x_label="{:g} Hz".format)
