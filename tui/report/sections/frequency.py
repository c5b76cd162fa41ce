"""Spectra, histograms and statistics of the dominant frequency."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from eprig.analysis.frequency.dominant import DfResult, dominant_frequency, segment_spectrum
from eprig.device.files import Channel
from eprig.tui.report.markup import Html, caption, table
from eprig.tui.report.study import Study
from eprig.tui.report.take import Take
from eprig.tui.text.tables import ABSENT, figure

_SEGMENT_S = 2.0
_BIN_HZ = 0.25


@dataclass(frozen=True)
class _Found:
    take: Take
    channel: Channel
    result: DfResult
    colour: str


def section(study: Study) -> Iterator[Html]:
    found = []
    for take in study.require_unpaced():
        for channel in take.leads:
            signal, rate_hz = take.signal(channel), take.recording.rate_hz
            result = dominant_frequency(signal, rate_hz, segment_s=_SEGMENT_S)
            study.warnings += [f"DF: {text}." for text in result.notes]
            found.append(_Found(take, channel, result, study.colour(take)))
    if measured := [each for each in found if each.result.values_hz]:
        yield study.picture(
            partial(_draw, measured),
            f"Left: the mean spectrum of the envelope over the {_SEGMENT_S:g} s segments that have "
            "a DF, each scaled to its peak. The DF is the fundamental, which need not be the "
            f"highest peak. Right: those segments' DF, in bins of {_BIN_HZ:g} Hz.",
        )
    columns = ["Recording", "Channel", ">Median", ">Range", ">Variance", ">Segments with a DF", ""]
    yield table(columns, map(_row, found))


def _row(found: _Found) -> list[str]:
    result, values_hz = found.result, found.result.values_hz
    return [
        found.take.title,
        found.channel.name,
        figure(result.median_hz, ".2f", "Hz"),
        f"{min(values_hz):.2f}–{max(values_hz):.2f} Hz" if values_hz else ABSENT,
        figure(result.variance_hz2, ".3f", "Hz²"),
        f"{len(values_hz)} of {len(result.segments)}",
        result.reason or "",
    ]


def _draw(found: list[_Found], canvas: Figure) -> None:
    channels = list(dict.fromkeys(each.channel for each in found))
    canvas.set_size_inches(9, 0.9 + (1.6 if len(channels) < 4 else 1.1) * len(channels))
    grid = canvas.subplots(len(channels), 2, squeeze=False, sharex="col")
    values_hz = [value for each in found for value in each.result.values_hz]
    first, last = (int(value // _BIN_HZ) for value in (min(values_hz), max(values_hz)))
    edges_hz = np.arange(first - 2, last + 4) * _BIN_HZ
    keys = {}
    for each in found:
        left, right = grid[channels.index(each.channel)]
        _draw_spectrum(left, each)
        keys[each.take.title] = left.lines[-1]
        counts, _ = np.histogram(each.result.values_hz, edges_hz)
        right.stairs(counts, edges_hz, fill=True, color=each.colour, alpha=0.35)
        right.stairs(counts, edges_hz, color=each.colour)
        right.yaxis.set_major_locator(MaxNLocator(4, integer=True))
        right.set(title=f"{caption(each.channel.name)}: DF", ylabel="Segments")
    grid[-1, 0].set_xlabel("Frequency (Hz)")
    grid[-1, 1].set_xlabel("DF (Hz)")
    canvas.legend(keys.values(), keys, loc="outside upper right", ncols=min(len(keys), 3))


def _draw_spectrum(axes: Axes, found: _Found) -> None:
    rate_hz, signal = found.take.recording.rate_hz, found.take.signal(found.channel)
    size = round(_SEGMENT_S * rate_hz)
    spectra = [
        segment_spectrum(signal[index * size :][:size], rate_hz)
        for index, segment in enumerate(found.result.segments)
        if segment.df_hz is not None
    ]
    power = np.mean([spectrum.power for spectrum in spectra], axis=0)
    axes.plot(spectra[0].frequencies_hz, power, color=found.colour)
    axes.xaxis.set_major_locator(MaxNLocator(steps=[2, 5, 10], integer=True))
    axes.set(title=f"{caption(found.channel.name)}: spectrum", ylabel="Power", ylim=(0, 1.05))
