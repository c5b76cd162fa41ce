"""What the commands that compare two channels share."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING

from eprig.device.measure.result import labelled
from eprig.tui.plots.courses import Course
from eprig.tui.text.output import plain
from eprig.tui.text.tables import counted, figure, table

if TYPE_CHECKING:
    from rich.console import Console

    from eprig.device.measure.metrics.morphology import MorphologyMeasurement
    from eprig.device.measure.metrics.sides import SidesMeasurement

    PairMeasurement = SidesMeasurement | MorphologyMeasurement

_MOST_SEGMENTS_SHOWN = 20


def show_segments(
    console: Console, result: PairMeasurement, columns: Sequence[tuple[str, str, str]]
) -> None:
    """Each column is a title, a key and a format."""
    (a, _), (b, _) = labelled(result.channels)
    console.print(plain(f"A is {a} and B is {b}. Positive means that B is later."), style="dim")
    segments = result.segments
    if any(not each.reason for each in segments):
        columns = [("Start s", "start_s", ".2f"), *columns]
        rows = [
            [figure(getattr(each, key), style) for _, key, style in columns]
            for each in segments[:_MOST_SEGMENTS_SHOWN]
        ]
        console.print(table([f">{title}" for title, *_ in columns], rows))
        if hidden := len(segments) - len(rows):
            console.print(f"--csv lists {counted(hidden, 'more row')}.", style="dim")
    withheld = Counter(each.reason for each in segments if each.reason)
    for reason, count in withheld.most_common():
        console.print(plain(f"{count} left out: {reason}."), style="yellow")
    if result.reason and result.reason not in withheld:
        console.print(plain(f"Note: {result.reason}."), style="yellow")


def course(result: PairMeasurement, label: str, key: str) -> Course:
    segments = result.segments
    return label, [each.start_s for each in segments], [getattr(each, key) for each in segments]
