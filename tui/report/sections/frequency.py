"""Spectra, histograms and statistics of the dominant frequency."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from eprig.device.measure.catalogue import DfOptions
from eprig.device.measure.metrics import df
from eprig.device.measure.metrics.df import DfChannel
from eprig.device.measure.selection import SEGMENT_S, Selection
from eprig.tui.report.contents import Contents
from eprig.tui.report.featured import Featured
from eprig.tui.report.markup import Html, caption, table
from eprig.tui.text.tables import ABSENT, figure

_BIN_HZ = 0.25


@dataclass(frozen=True)
class _ChannelDf:
    featured: Featured
    selection: Selection  # of this channel alone
    options: DfOptions
    result: DfChannel
    colour: str


def section(contents: Contents) -> Iterator[Html]:
    found = []
    for featured in contents.require_unpaced():
        selection = featured.selection.of(featured.leads)
        options, doubts = df.with_source(selection, DfOptions())
        result, colour = df.measure(selection, options), contents.colour(featured)
        contents.warnings += [f"DF: {text}." for text in (*doubts, *result.doubts)]
        found += [
            _ChannelDf(featured, selection.of([lead]), options, channel, colour)
            for lead, channel in zip(featured.leads, result.channels, strict=True)
        ]
    if measured := [each for each in found if each.result.values_hz]:
        yield contents.picture(
            partial(_draw, measured),
            f"Left: the mean spectrum of the envelope over the {SEGMENT_S:g} s segments that have "
            "a DF, each scaled to its peak. The DF is the fundamental, which need not be the "
            f"highest peak. Right: those segments' DF, in bins of {_BIN_HZ:g} Hz.",
        )
    columns = ["Recording", "Channel", ">Median", ">Range", ">Variance", ">Segments with a DF", ""]
    yield table(columns, map(_row, found))


def _row(found: _ChannelDf) -> list[str]:
    result, values_hz = found.result, found.result.values_hz
    return [
        found.featured.title,
        found.result.name,
        figure(result.median_hz, ".2f", "Hz"),
        f"{min(values_hz):.2f}–{max(values_hz):.2f} Hz" if values_hz else ABSENT,
        figure(result.variance_hz2, ".3f", "Hz²"),
        f"{len(values_hz)} of {len(result.df_hz)}",
        result.reason or "",
    ]


def _draw(found: list[_ChannelDf], canvas: Figure) -> None:
    channels = list(dict.fromkeys(each.result.number for each in found))
    canvas.set_size_inches(9, 0.9 + (1.6 if len(channels) < 4 else 1.1) * len(channels))
    grid = canvas.subplots(len(channels), 2, squeeze=False, sharex="col")
    values_hz = [value for each in found for value in each.result.values_hz]
    first, last = (int(value // _BIN_HZ) for value in (min(values_hz), max(values_hz)))
    edges_hz = np.arange(first - 2, last + 4) * _BIN_HZ
    keys = {}
    for each in found:
        left, right = grid[channels.index(each.result.number)]
        _draw_spectrum(left, each)
        keys[each.featured.title] = left.lines[-1]
        counts, _ = np.histogram(each.result.values_hz, edges_hz)
        right.stairs(counts, edges_hz, fill=True, color=each.colour, alpha=0.35)
        right.stairs(counts, edges_hz, color=each.colour)
        right.yaxis.set_major_locator(MaxNLocator(4, integer=True))
        right.set(title=f"{caption(each.result.name)}: DF", ylabel="Segments")
    grid[-1, 0].set_xlabel("Frequency (Hz)")
    grid[-1, 1].set_xlabel("DF (Hz)")
    canvas.legend(keys.values(), keys, loc="outside upper right", ncols=min(len(keys), 3))


def _draw_spectrum(axes: Axes, found: _ChannelDf) -> None:
    selection, result = found.selection, found.result
    size = round(SEGMENT_S * selection.rate_hz)
    starts = range(selection.start, selection.stop, size)
    spectra = [
        df.spectrum(selection.during(start, start + size), found.options)
        for start, df_hz in zip(starts, result.df_hz, strict=False)
        if df_hz is not None
    ]
    power = np.mean([spectrum.power for spectrum in spectra], axis=0)
    axes.plot(spectra[0].frequencies_hz, power, color=found.colour)
    axes.xaxis.set_major_locator(MaxNLocator(steps=[2, 5, 10], integer=True))
    axes.set(title=f"{caption(found.result.name)}: spectrum", ylabel="Power", ylim=(0, 1.05))
