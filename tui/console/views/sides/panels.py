"""The sides view's panels, each a course over the stretch."""

import statistics
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from eprig.device.measure.metrics.ted import TedChannel
from eprig.device.measure.views.sides import SidesFindings, UnpacedSides
from eprig.tui.console.views.drawing.canvas import Box, Canvas, Ink, trace_ink
from eprig.tui.console.views.drawing.chart import Range, Series, chart, heading, round_range
from eprig.tui.console.views.drawing.numbers import tick
from eprig.tui.console.views.sources.source import SEGMENT_S, ViewSource
from eprig.tui.text.wording import sentence

A_INK, B_INK, BOTH_INK = trace_ink(1), trace_ink(2), trace_ink(0)

Values = Sequence[float | None]


@dataclass(frozen=True)
class Panel:
    """What one chart shows.

    Each course has its values, ink and marker. A number for `scale` is the axis's least span.
    """

    title: str
    value: str
    remark: str
    times_s: Sequence[float]
    courses: Sequence[tuple[Values, int, str]]
    scale: Range | float
    reason: str | None


def draw(canvas: Canvas, box: Box, source: ViewSource, found: SidesFindings) -> None:
    a, b = (source.channels[index].name for index in found.pair)
    measures = found.measures
    remark = "paced: in alternans, 2 lies above 1" if isinstance(measures, tuple) else ""
    if isinstance(measures, UnpacedSides):
        remark = "delay and phase are positive when B is later"
    canvas.line(box, (f"A {a}  ", A_INK), (f"B {b}  ", B_INK), (remark, Ink.QUIET))
    gap = int(box.height >= 24)
    body = box.below(1 + gap)._replace(width=box.width + 1)
    if isinstance(measures, str):
        canvas.paragraph(body, f"Nothing is compared: {measures}.")
        return
    if isinstance(measures, UnpacedSides):
        bands = [list(_morphology(measures)), list(_spectral(measures))]
    else:
        bands = [[*map(each, "AB", measures, (A_INK, B_INK))] for each in (_alternans, _delays)]
    span_s = found.span[0] / source.rate_hz, found.span[1] / source.rate_hz
    rows = body._replace(height=body.height // 2 - gap), body.below(body.height // 2)
    for row, panels in zip(rows, bands, strict=True):
        for place, panel in zip(
            row.columns(*((1, 1) if len(panels) == 2 else (6, 7, 6))), panels, strict=True
        ):
            _draw_panel(canvas, place, panel, span_s)


def _draw_panel(canvas: Canvas, box: Box, panel: Panel, span_s: Range) -> None:
    table = np.array([values for values, _, _ in panel.courses], float)
    if np.isnan(table).all():
        heading(canvas, box, panel.title, "", "")
        canvas.paragraph(box.below(1), sentence(panel.reason or "there are too few beats"))
        return
    fits = len(f"{panel.title}  {panel.value}  {panel.remark}") <= box.width
    heading(canvas, box, panel.title, panel.value, panel.remark if fits else "")
    times_s = np.array(panel.times_s)
    point = "●" if 2 * times_s.size < box.width else ""
    series = [
        Series(times_s, values, ink, marker=marker or point)
        for values, (_, ink, marker) in zip(table, panel.courses, strict=True)
    ]
    y_range = panel.scale if isinstance(panel.scale, tuple) else round_range(table, panel.scale)
    chart(canvas, box.below(1), series, span_s, y_range, x_label=tick)


def _median(values: Values, form: str) -> str:
    known = [value for value in values if value is not None]
    return form.format(statistics.median(known)) if known else ""


def _morphology(measures: UnpacedSides) -> Iterator[Panel]:
    segments, reason = measures.morphology.segments, measures.morphology.reason
    times_s = [each.start_s + measures.segment_s / 2 for each in segments]
    r, delays_ms = [each.r for each in segments], [each.delay_ms for each in segments]
    value, remark = _median(r, "r {:.2f}"), f"each {measures.segment_s:g} s"
    yield Panel("Morphology", value, remark, times_s, [(r, BOTH_INK, "")], (0, 1), reason)
    value = _median(delays_ms, "{:+.1f} ms")
    yield Panel("Delay", value, "at the best fit", times_s, [(delays_ms, BOTH_INK, "")], 20, reason)


def _spectral(measures: UnpacedSides) -> Iterator[Panel]:
    found, segments = measures.spectral, measures.spectral.segments
    times_s = [each.start_s + SEGMENT_S / 2 for each in segments]

    def sides(a: Values, b: Values) -> list[tuple[Values, int, str]]:
        return [(a, A_INK, "A"), (b, B_INK, "B")]

    rates = sides([each.df_a_hz for each in segments], [each.df_b_hz for each in segments])
    value = _median([found.median_difference_hz], "B-A {:+.2f} Hz")
    yield Panel("DF", value, "", times_s, rates, 2, found.reason)
    phases = [(([each.phase_at_a_rad for each in segments]), BOTH_INK, "●")]
    value, locking = (
        _median([found.phase_rad], "{:+.1f} rad"),
        _median([found.phase_locking], "lock {:.2f}"),
    )
    yield Panel("Phase", value, locking, times_s, phases, (-3.2, 3.2), found.reason)
    a_at_b, b_at_a = (
        [each.power_a_at_b for each in segments],
        [each.power_b_at_a for each in segments],
    )
    value, remark = _median(b_at_a, "B/A {:.2g}"), "each at the other's DF"
    yield Panel("Power", value, remark, times_s, sides(a_at_b, b_at_a), 1, found.reason)


def _alternans(side: str, ted: TedChannel, ink: int) -> Panel:
    """Each response's likeness to the next, marked 1, and to the next but one, marked 2."""
    one, two = [b.r2_next for b in ted.beats], [b.r2_next_but_one for b in ted.beats]
    value = f"r² {_median(one, '1: {:.2f}')} {_median(two, '2: {:.2f}')}".rstrip()
    courses = [(two, Ink.MARK, "2"), (one, ink, "1")]
    times_s = [beat.stimulus_s for beat in ted.beats]
    return Panel(
        f"Alternans {side}",
        value,
        "with the next beat, and next but one",
        times_s,
        courses,
        (0, 1),
        ted.reason,
    )


def _delays(side: str, ted: TedChannel, ink: int) -> Panel:
    value, remark = (
        _median([ted.median_ms], "{:.1f} ms"),
        _median([ted.captured_fraction], "{:.0%} captured"),
    )
    courses = [([beat.delay_ms for beat in ted.beats], ink, "")]
    times_s = [beat.stimulus_s for beat in ted.beats]
    return Panel(f"TED {side}", value, remark, times_s, courses, 10, ted.reason)
