"""A few seconds of each featured recording."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from eprig.device.files import Channel
from eprig.tui.report.markup import Html, caption, note
from eprig.tui.report.study import Study, spread
from eprig.tui.report.take import MOST_LEADS, Take

_PACED_S, _UNPACED_S = 1.0, 3.0
_MOST_POINTS = 1600


def section(study: Study) -> Iterator[Html]:
    featured = study.require_featured()
    for paced in (True, False):
        alike = [take for take in featured if take.paced == paced]
        for first in range(0, len(alike), 2):
            yield study.picture(
                partial(_draw, study, alike[first : first + 2]),
                ("Paced. Dotted: the stimuli. " if paced else "Unpaced. ")
                + "Unfiltered, from the middle of the stretch analysed; times count from the "
                "start of the recording.",
            )
    total, drawn = len(featured[0].recording.channels), len(_channels(featured[0]))
    if drawn + len(featured[0].having("sync")) < total:
        yield note(f"{drawn} of the {total} channels are drawn.")


def _channels(take: Take) -> list[Channel]:
    """Near and far are drawn even when unfit, so that the reader sees why."""
    wanted = [*take.having("near", "far"), *take.leads, *take.having("ecg", "ventricular")[:2]]
    wanted = list(dict.fromkeys(wanted))[:MOST_LEADS]
    listed = {*wanted, *take.having("sync")}
    others = [each for each in take.recording.channels if each not in listed]
    chosen = wanted + spread(others, MOST_LEADS - len(wanted)) or take.having("sync")
    return sorted(chosen, key=lambda channel: channel.number)


def _draw(study: Study, takes: list[Take], canvas: Figure) -> None:
    rows = max(len(_channels(take)) for take in takes)
    canvas.set_size_inches(9, 0.8 + 0.8 * rows)
    grid = canvas.subplots(rows, len(takes), squeeze=False, sharex="col")
    for take, column in zip(takes, grid.T, strict=True):
        rate_hz, channels = take.recording.rate_hz, _channels(take)
        start, stop = _window(take, wide=len(takes) == 1)
        signals = take.recording.read(channels, start, stop)
        stimuli = take.stimuli[(take.stimuli >= start) & (take.stimuli < stop)]
        for channel, signal, axes in zip(channels, signals.T, column, strict=False):
            places = _extremes(signal)
            unfit = take.unfit.get(channel, "").partition(":")[0]
            colour = "#999999" if unfit else study.colour(take)
            axes.plot((start + places) / rate_hz, signal[places], color=colour, linewidth=0.7)
            along = axes.get_xaxis_transform()
            axes.vlines(stimuli / rate_hz, 0, 1, "#333333", ":", transform=along, linewidth=0.8)
            axes.set_ylabel(f"{caption(channel.name, 10)}\n{unfit or caption(channel.unit, 8)}")
            axes.yaxis.set_major_locator(MaxNLocator(2))
            axes.grid(False)
        column[0].set(title=take.title, xlim=(start / rate_hz, stop / rate_hz))
        column[-1].set_xlabel("Time (s)")
    # One scale for a channel, so that a change of its size shows.
    if len(takes) > 1 and _channels(takes[0]) == _channels(takes[1]):
        for row in grid:
            bounds = [bound for axes in row for bound in axes.get_ylim()]
            for axes in row:
                axes.set_ylim(min(bounds), max(bounds))
    canvas.align_ylabels()


def _window(take: Take, *, wide: bool) -> tuple[int, int]:
    rate_hz = take.recording.rate_hz
    size = min(round((_PACED_S if take.paced else _UNPACED_S) * (1 + wide) * rate_hz), take.stop)
    start = (take.stop - size) // 2
    if take.paced and take.stimuli.size:
        start = int(take.stimuli[take.stimuli.size // 2]) - size // 20
    start = min(max(start, 0), take.stop - size)
    return start, start + size


def _extremes(signal: NDArray[np.float64]) -> NDArray[np.intp]:
    """The places of the lowest and highest sample of each small piece, so no spike is lost."""
    if signal.size <= _MOST_POINTS:
        return np.arange(signal.size)
    width = -(-2 * signal.size // _MOST_POINTS)
    pieces = np.pad(signal, (0, -signal.size % width), "edge").reshape(-1, width)
    starts = np.arange(len(pieces)) * width
    return np.union1d(starts + pieces.argmin(axis=1), starts + pieces.argmax(axis=1))
