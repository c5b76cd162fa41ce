"""Single paced beats, marked so that a person can check each delay."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from eprig.tui.text.output import plain

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

    from eprig.device.measure.single_beats import SingleBeat

COLUMNS = 3
ROW_INCHES = 1.9

_KINDS = {"local": "local", "far_field": "far field", "unknown": "unknown"}
_TITLE_LETTERS = 44


def draw_beats(
    picture: Figure | SubFigure, rows: Sequence[tuple[str, Sequence[SingleBeat]]]
) -> None:
    """A row of up to `COLUMNS` beats for each label, on one scale."""
    grid = picture.subplots(len(rows), COLUMNS, squeeze=False)
    for panels, (label, beats) in zip(grid, rows, strict=True):
        for axes, beat in zip(panels, beats, strict=False):
            _draw_beat(axes, beat)
        for axes in panels[len(beats) :]:
            axes.set_axis_off()
        _share_scale(panels[: len(beats)], beats)
        panels[0].set_ylabel(f"{plain(label)}\n(mV)")
    for axes in grid[-1]:
        axes.set_xlabel("After the stimulus (ms)")
    marks: dict[str, Artist] = {}
    for axes in grid.flat:
        handles, labels = axes.get_legend_handles_labels()
        marks |= dict(zip(labels, handles, strict=True))
    picture.legend(
        list(marks.values()), list(marks), loc="outside upper right", ncols=len(marks) or 1
    )


def _draw_beat(axes: Axes, beat: SingleBeat) -> None:
    axes.plot(beat.times_ms, beat.signal_mv, color="C0", linewidth=0.9)
    axes.axvspan(0, beat.blank_ms, color="C6", alpha=0.15, linewidth=0, label="blanking")
    for stimulus_ms in beat.stimuli_ms:
        axes.axvline(stimulus_ms, color="C6", linewidth=0.9, label="stimulus")
    for other in beat.untimed:
        axes.axvline(other.delay_ms, color="C2", linestyle=":", label="not timed")
        along = axes.get_xaxis_transform()
        name = f" {_KINDS[other.kind]}"
        axes.text(other.delay_ms, 0.02, name, transform=along, color="C2", size=7, clip_on=True)
    verdict = beat.reason or ""
    if beat.delay_ms is not None:
        verdict = f"{beat.delay_ms:.1f} ms"
        axes.plot(beat.delay_ms, beat.timed_mv, "o", color="C1", markersize=5, label="timed")
    title = f"Beat {beat.number}: {verdict}"
    if len(title) > _TITLE_LETTERS:
        title = f"{title[: _TITLE_LETTERS - 1]}…"
    axes.set_title(title, fontsize=8)
    axes.set_xlim(beat.times_ms[0], beat.times_ms[-1])


def _share_scale(panels: Sequence[Axes], beats: Sequence[SingleBeat]) -> None:
    """Scaled to the response. The artefact may run off the panel."""
    ranges = [each.range_mv for each in beats if each.range_mv]
    if not ranges:
        return
    low, high = min(low for low, _ in ranges), max(high for _, high in ranges)
    margin = 0.2 * (high - low) or 1
    for axes in panels:
        axes.set_ylim(low - margin, high + margin)
