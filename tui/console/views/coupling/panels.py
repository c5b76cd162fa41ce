"""A bicoherence's indices, its coupled frequencies and its strongest pairs."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from eprig.tui.console.views.drawing.canvas import Box, Canvas, Ink, trace_ink
from eprig.tui.console.views.drawing.chart import Series, chart, heading, round_range

if TYPE_CHECKING:
    from eprig.device.measure.views.coupling import CouplingFindings, ListedPair


def draw(
    canvas: Canvas, box: Box, names: Sequence[str], result: CouplingFindings, source: str
) -> None:
    reasons = zip(names, result["left_out"], strict=True)
    if bad := [f"{name} {why.partition(':')[0]}" for name, why in reasons if why]:
        box = box._replace(height=max(box.height - 1, 0))
        last = Box(box.x, box.y + box.height, box.width, 1)
        canvas.line(last, (f"{len(bad)} left out: ", Ink.FAULT), (", ".join(bad), Ink.PLAIN))
    if result["reason"]:
        canvas.paragraph(box.below(1), f"No bicoherence: {result['reason']}.")
        return
    coupled = f"{sum(map(bool, result['partners']))} of {len(names) - len(bad)} {source}s coupled"
    harmonic = f"harmonic {result['harmonic_organization_index']:.2f} "
    gap = int(box.height >= 24)
    box = box.below(gap)
    heading(
        canvas, box, "Organisation index", f"{result['organization_index']:.2f}", coupled, harmonic
    )
    left, right = (
        box.below(1 + gap)
        ._replace(width=box.width + 1)
        .columns(*((2, 1) if box.width > 140 else (1, 1)))
    )
    _frequencies(canvas, left._replace(height=left.height // 2 - gap), result)
    if any(result["partners"]):
        _partners(canvas, left.below(left.height // 2), result["partners"])
    _pairs(canvas, right, names, result["pairs"])


def _stems(x: Sequence[float], y: Sequence[float]) -> Series:
    stems = [
        (at, level) for at, top in zip(x, y, strict=True) if top for level in (0, top, math.nan)
    ]
    return Series([at for at, _ in stems], [level for _, level in stems], trace_ink(1), joined=True)


def _frequencies(canvas: Canvas, box: Box, result: CouplingFindings) -> None:
    if result["dominant_hz"] is None:
        heading(canvas, box, "Coupled frequency", "", "")
        canvas.paragraph(box.below(1), "No peak stands out from chance.")
        return
    heading(canvas, box, "Coupled frequency", f"{result['dominant_hz']:.1f} Hz", "peaks")
    frequencies_hz, counts = zip(*result["counts"], strict=True)
    y_range = round_range([0, *counts], 5)
    chart(
        canvas,
        box.below(1),
        [_stems(frequencies_hz, counts)],
        (0, 20),
        y_range,
        x_label="{:g} Hz".format,
    )


def _partners(canvas: Canvas, box: Box, partners: Sequence[int]) -> None:
    heading(canvas, box, "Partners", "", "of each channel, in order")
    series = [_stems(range(1, len(partners) + 1), partners)]
    chart(
        canvas,
        box.below(1),
        series,
        (0, len(partners) + 1),
        round_range([0, *partners], 5),
        x_label=lambda n: f"{n:.0f}" if n % 1 == 0 else "",
    )


def _pairs(canvas: Canvas, box: Box, names: Sequence[str], pairs: Sequence[ListedPair]) -> None:
    heading(canvas, box, "Strongest pairs", "", "● coupled")
    name_width = max(min(max(map(len, names)), (box.width - 23) // 2), 1) + 1
    rows = [(" ", "a", "b", " f1 Hz f2 Hz strength", Ink.QUIET)]
    for pair in pairs:
        figures = f"{pair['f1_hz']:6.1f}{pair['f2_hz']:6.1f}{pair['strength']:9.2f}"
        sign, ink = ("●", Ink.PLAIN) if pair["coupled"] else (" ", Ink.QUIET)
        rows.append((sign, names[pair["a"]], names[pair["b"]], figures, ink))
    for row, (sign, a, b, figures, ink) in zip(
        range(box.y + 1, box.y + box.height), rows, strict=False
    ):
        canvas.write(box.x, row, sign, Ink.GOOD)
        canvas.write(box.x + 2, row, a, ink, name_width - 1)
        canvas.write(box.x + 2 + name_width, row, b, ink, name_width - 1)
        canvas.write(box.x + 1 + 2 * name_width, row, figures, ink)
