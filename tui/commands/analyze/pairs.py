"""What the commands that compare two channels share."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from eprig.hal.errors import InputError
from eprig.tui.commands.analyze.metric import Result, Selection, labelled
from eprig.tui.plots.courses import Course
from eprig.tui.text.output import plain
from eprig.tui.text.tables import counted, figure, table

if TYPE_CHECKING:
    from rich.console import Console

_MOST_SEGMENTS_SHOWN = 20


def pair(selection: Selection) -> tuple[list[Result], str | None]:
    """The two channels for the JSON, and why they cannot be compared, if they cannot."""
    if len(selection.channels) != 2:
        raise InputError(
            f"This compares two different channels, not {len(selection.channels)}.",
            "Give `--channel A --channel B`.",
        )
    unfit = selection.unfit(gaps_allowed=True)
    channels: list[Result] = [
        {"name": each.name, "number": each.number, "reason": unfit.get(each)}
        for each in selection.channels
    ]
    label = selection.recording.label
    return channels, "; ".join(f"{label(each)} is {why}" for each, why in unfit.items()) or None


def segment_results(segments: Iterable[Any], selection: Selection) -> list[Result]:
    return [asdict(each) | {"start_s": selection.start_s + each.start_s} for each in segments]


def show_segments(
    console: Console, result: Result, columns: Sequence[tuple[str, str, str]]
) -> None:
    """Each column is a title, a key and a format."""
    (a, _), (b, _) = labelled(result["channels"])
    console.print(plain(f"A is {a} and B is {b}. Positive means that B is later."), style="dim")
    segments = result["segments"]
    if any(not each["reason"] for each in segments):
        columns = [("Start s", "start_s", ".2f"), *columns]
        rows = [
            [figure(each[key], style) for _, key, style in columns]
            for each in segments[:_MOST_SEGMENTS_SHOWN]
        ]
        console.print(table([f">{title}" for title, *_ in columns], rows))
        if hidden := len(segments) - len(rows):
            console.print(f"--csv lists {counted(hidden, 'more row')}.", style="dim")
    withheld = Counter(each["reason"] for each in segments if each["reason"])
    for reason, count in withheld.most_common():
        console.print(plain(f"{count} left out: {reason}."), style="yellow")
    if result["reason"] and result["reason"] not in withheld:
        console.print(plain(f"Note: {result['reason']}."), style="yellow")


def course(result: Result, label: str, key: str) -> Course:
    segments = result["segments"]
    return label, [each["start_s"] for each in segments], [each[key] for each in segments]
