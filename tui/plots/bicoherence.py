"""The picture of `eprig analyze bicoherence`."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from eprig.device.measure.metrics.bicoherence import BicoherenceMeasurement
from eprig.device.measure.result import labelled
from eprig.tui.text.output import plain

_MOST_LABELS = 22


def draw(figure: Figure, result: BicoherenceMeasurement) -> None:
    if result.whole.reason:
        figure.text(0.5, 0.5, f"No result: {result.whole.reason}.", ha="center")
        return
    rows = 2 if result.epochs else 1
    figure.set_size_inches(11, 1.5 + 3.5 * rows)
    axes = figure.subplots(rows, 2, squeeze=False)
    _pairs(figure, axes[0, 0], result)
    _counts(axes[0, 1], result)
    if result.epochs:
        _indices_over_time(axes[1, 0], result)
        _counts_over_time(figure, axes[1, 1], result)


def _pairs(figure: Figure, axes: Axes, result: BicoherenceMeasurement) -> None:
    names = [plain(label)[:16] for label, _ in labelled(result.channels)]
    place = {channel.number: index for index, channel in enumerate(result.channels)}
    strengths = np.full((len(names), len(names)), np.nan)
    for pair in result.pairs:
        strengths[place[pair.a_number], place[pair.b_number]] = pair.strength
    image = axes.imshow(strengths, vmin=0, vmax=1, cmap="viridis", interpolation="nearest")
    figure.colorbar(image, ax=axes, label="Strength", extend="both")
    coupled = {(place[each.b_number], place[each.a_number]) for each in result.coupled}
    if coupled:
        size = min((110 / len(names)) ** 2, 50)
        b, a = np.array(sorted(coupled)).T
        axes.scatter(b, a, s=size, color="#d55e00", linewidths=0)
    every = math.ceil(len(names) / _MOST_LABELS)
    axes.set_xticks(range(0, len(names), every), names[::every], rotation=90)
    axes.set_yticks(range(0, len(names), every), names[::every])
    axes.set(title="Strongest peak of each pair; a dot marks coupling", xlabel="b", ylabel="a")
    axes.grid(False)


def _counts(axes: Axes, result: BicoherenceMeasurement) -> None:
    counts = result.whole.counts
    heights = [each.peaks for each in counts]
    axes.bar([each.frequency_hz for each in counts], heights, 0.8 * result.bin_hz)
    title = f"Organisation index {result.whole.organization_index:.2f}; "
    title += (
        f"dominant coupled frequency {result.whole.dominant_hz:.2f} Hz" if counts else "no coupling"
    )
    axes.set(title=title, xlabel="Frequency (Hz)", ylabel="Coupled peaks")
    axes.set(xlim=(0, _top_hz(result)), ylim=(0, 1.1 * max(heights, default=1)))
    axes.locator_params(axis="y", integer=True)


def _indices_over_time(axes: Axes, result: BicoherenceMeasurement) -> None:
    epochs = result.epochs
    times_s = [(epoch.start_s + epoch.end_s) / 2 for epoch in epochs]
    for key, label, style in (
        ("organization_index", "Any coupling", "o-"),
        ("harmonic_organization_index", "Harmonic coupling", "x--"),
    ):
        axes.plot(
            times_s, np.array([getattr(epoch, key) for epoch in epochs], float), style, label=label
        )
    axes.set(title="Organisation index of each epoch", xlabel="Time (s)", ylim=(-0.05, 1.05))
    axes.set_xlim(epochs[0].start_s, epochs[-1].end_s)
    axes.legend()


def _counts_over_time(figure: Figure, axes: Axes, result: BicoherenceMeasurement) -> None:
    epochs, bin_hz = result.epochs, result.bin_hz
    counts = np.zeros((round(_top_hz(result) / bin_hz), len(epochs)))
    for column, epoch in enumerate(epochs):
        if epoch.reason:
            counts[:, column] = np.nan
        for each in epoch.counts:
            counts[round(each.frequency_hz / bin_hz), column] = each.peaks
    extent = (epochs[0].start_s, epochs[-1].end_s, -bin_hz / 2, _top_hz(result) - bin_hz / 2)
    image = axes.imshow(counts, origin="lower", aspect="auto", extent=extent, interpolation="none")
    image.set_clim(0, max(np.nan_to_num(counts).max(), 1))
    figure.colorbar(image, ax=axes, label="Coupled peaks", ticks=MaxNLocator(integer=True))
    axes.set(title="Coupled peaks in each epoch", xlabel="Time (s)", ylabel="Frequency (Hz)")
    axes.grid(False)


def _top_hz(result: BicoherenceMeasurement) -> float:
    found = (count for each in (result.whole, *result.epochs) for count in each.counts)
    highest_hz = max([20, *(count.frequency_hz for count in found)])
    return float((round(highest_hz / result.bin_hz) + 1) * result.bin_hz)
