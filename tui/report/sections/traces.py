"""A few seconds of each featured stretch."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from eprig.device.files import Channel
from eprig.tui.report.contents import Contents
from eprig.tui.report.featured import MOST_LEADS, Featured, spread
from eprig.tui.report.markup import Html, caption, note

_PACED_S, _UNPACED_S = 1.0, 3.0
_MOST_POINTS = 1600


def section(contents: Contents) -> Iterator[Html]:
    featured = contents.require_featured()
    for paced in (True, False):
        alike = [stretch for stretch in featured if stretch.paced == paced]
        for first in range(0, len(alike), 2):
            yield contents.picture(
                partial(_draw, contents, alike[first : first + 2]),
                ("Paced. Dotted: the stimuli. " if paced else "Unpaced. ")
                + "Unfiltered, from the middle of the stretch analysed; times count from the "
                "start of the recording.",
            )
    total, drawn = len(featured[0].signals.channels), len(_channels(featured[0]))
    if drawn + len(featured[0].signals.having("sync")) < total:
        yield note(f"{drawn} of the {total} channels are drawn.")


def _channels(stretch: Featured) -> list[Channel]:
    """Near and far are drawn even when unfit, so that the reader sees why."""
    wanted = [
        *stretch.signals.having("near", "far"),
        *stretch.leads,
        *stretch.signals.having("ecg", "ventricular")[:2],
    ]
    wanted = list(dict.fromkeys(wanted))[:MOST_LEADS]
    listed = {*wanted, *stretch.signals.having("sync")}
    others = [each for each in stretch.signals.channels if each not in listed]
    chosen = wanted + spread(others, MOST_LEADS - len(wanted)) or stretch.signals.having("sync")
    return sorted(chosen, key=lambda channel: channel.number)


def _draw(contents: Contents, stretches: list[Featured], canvas: Figure) -> None:
    rows = max(len(_channels(stretch)) for stretch in stretches)
    canvas.set_size_inches(9, 0.8 + 0.8 * rows)
    grid = canvas.subplots(rows, len(stretches), squeeze=False, sharex="col")
    for stretch, column in zip(stretches, grid.T, strict=True):
        rate_hz, channels = stretch.signals.rate_hz, _channels(stretch)
        start, stop = _window(stretch, wide=len(stretches) == 1)
        signals = stretch.signals.read(channels, start, stop)
        stimuli = np.array([at for at in stretch.selection.stimuli if start <= at < stop])
        for channel, signal, axes in zip(channels, signals.T, column, strict=False):
            places = _extremes(signal)
            unfit = stretch.unfit.get(channel, "").partition(":")[0]
            colour = "#999999" if unfit else contents.colour(stretch)
            axes.plot((start + places) / rate_hz, signal[places], color=colour, linewidth=0.7)
            along = axes.get_xaxis_transform()
            axes.vlines(stimuli / rate_hz, 0, 1, "#333333", ":", transform=along, linewidth=0.8)
            axes.set_ylabel(f"{caption(channel.name, 10)}\n{unfit or caption(channel.unit, 8)}")
            axes.yaxis.set_major_locator(MaxNLocator(2))
            axes.grid(False)
        column[0].set(title=stretch.title, xlim=(start / rate_hz, stop / rate_hz))
        column[-1].set_xlabel("Time (s)")
    # One scale for a channel, so that a change of its size shows.
    if len(stretches) > 1 and _channels(stretches[0]) == _channels(stretches[1]):
        for row in grid:
            bounds = [bound for axes in row for bound in axes.get_ylim()]
            for axes in row:
                axes.set_ylim(min(bounds), max(bounds))
    canvas.align_ylabels()


def _window(stretch: Featured, *, wide: bool) -> tuple[int, int]:
    selection = stretch.selection
    length_s = _PACED_S if stretch.paced else _UNPACED_S
    size = min(round(length_s * (2 if wide else 1) * selection.rate_hz), selection.samples)
    start = selection.start + (selection.samples - size) // 2
    if stimuli := selection.stimuli:
        start = stimuli[len(stimuli) // 2] - size // 20
    start = min(max(start, selection.start), selection.stop - size)
    return start, start + size


def _extremes(signal: NDArray[np.float64]) -> NDArray[np.intp]:
    """The places of the lowest and highest sample of each small piece, so no spike is lost."""
    if signal.size <= _MOST_POINTS:
        return np.arange(signal.size)
    width = -(-2 * signal.size // _MOST_POINTS)
    pieces = np.pad(signal, (0, -signal.size % width), "edge").reshape(-1, width)
    starts = np.arange(len(pieces)) * width
    return np.union1d(starts + pieces.argmin(axis=1), starts + pieces.argmax(axis=1))
