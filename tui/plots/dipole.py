"""The picture of `eprig analyze dipole`: the trajectory above, and its measures over time below."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D
from matplotlib.patches import Ellipse, Patch

from eprig.analysis.signals.checks import Floats, true_runs
from eprig.device.measure.metrics.dipole import ChosenExit, DipoleMeasurement, SampleFit
from eprig.device.measure.signals import Signals
from eprig.tui.plots.plotting import COLOURS

_BAD, _EXIT = COLOURS[1], "#c51b8a"
_MARGIN_S = 0.02
_MOST_LEADS = 32
_SDS_95 = 2.45  # the 95% ellipse of a normal error in a plane


@dataclass(frozen=True)
class _Path:
    """`shown` is the QRS, if the range holds more than that."""

    positions: Floats
    sizes: Floats
    bad: Any
    shown: Any
    scale: ScalarMappable


def draw(picture: Figure, result: DipoleMeasurement, signals: Signals) -> None:
    picture.set_size_inches(9, 10)
    grid = picture.add_gridspec(2, height_ratios=(1, 1.05))
    _space(picture.add_subfigure(grid[0]), result)
    _time(picture.add_subfigure(grid[1]), result, signals)


def _column(result: DipoleMeasurement, key: str) -> Floats:
    return np.array([getattr(each, key) for each in result.dipoles], dtype=np.float64)


def _space(part: SubFigure, result: DipoleMeasurement) -> None:
    torso, site = result.torso, result.exit
    times, sizes = _column(result, "time_s"), _column(result, "size_ma_mm")
    bad = _column(result, "bad_fit") > 0
    begin_s, end_s = result.qrs_s or (times[0], times[-1])
    shown = (times >= begin_s) & (times <= end_s) & ~np.isnan(sizes)
    scale = ScalarMappable(Normalize(0, sizes[shown & ~bad].max(initial=1e-9)), "viridis")
    # Where there is next to no signal, a cloud of crosses would only hide the path.
    shown &= ~bad | (sizes >= 0.04 * sizes[shown & ~bad].max(initial=0))
    positions = np.array([each.position_mm or [np.nan] * 3 for each in result.dipoles])
    path = _Path(positions, sizes, bad, shown, scale)
    first, second = torso.across
    views = [(first, second), (first, torso.axis), (second, torso.axis)]
    panels = part.subplots(2, 3)
    electrodes = np.array([each.position_mm for each in result.channels])
    dropped = np.array([each.reason is not None for each in result.channels])
    for (whole, close), view in zip(panels.T, views, strict=True):
        plane = list(view)
        for line in torso.outline():
            whole.plot(*line[:, plane].T, color="0.6", linewidth=0.7)
        whole.plot(*electrodes[~dropped][:, plane].T, ".", color="0.75", markersize=2.5)
        whole.plot(*electrodes[dropped][:, plane].T, "s", color="k", fillstyle="none", markersize=4)
        _trajectory(whole, path, plane, 8)
        _trajectory(close, path, plane, 22)
        width_mm = _zoom(close, path, plane, site)
        if site.index is not None and site.position_mm:
            whole.plot(*np.take(site.position_mm, plane), "*", color=_EXIT, zorder=5)
            _exit(close, result.dipoles[site.index], plane, width_mm / 3)
        whole.set_aspect("equal", adjustable="datalim")
        close.set_aspect("equal")
        for axes in (whole, close):
            axes.set(xlabel=f"{'xyz'[view[0]]} (mm)", ylabel=f"{'xyz'[view[1]]} (mm)")
    panels[0, 0].set_title(f"{max(begin_s, times[0]):.3f} to {min(end_s, times[-1]):.3f} s")
    panels[1, 0].set_title("Close up")
    part.colorbar(scale, ax=panels, label="Size of the moment (mA·mm)", aspect=35)
    keys = {
        "exit site, moment and 95% region": Line2D([], [], color=_EXIT, marker="*"),
        "bad fit: not a position": Line2D([], [], color=_BAD, marker="x", linestyle=""),
        "electrode": Line2D([], [], color="0.7", marker=".", linestyle=""),
    }
    if dropped.any():
        keys["dropped"] = Line2D([], [], color="k", marker="s", fillstyle="none", linestyle="")
    part.legend(keys.values(), keys, loc="outside lower center", ncols=4)


def _trajectory(axes: Axes, path: _Path, plane: list[int], area: float) -> None:
    """The line breaks at each bad fit."""
    good, points = path.shown & ~path.bad, path.positions[:, plane]
    axes.plot(*np.where(good[:, None], points, np.nan).T, color="0.5", linewidth=0.6)
    x, y = points[good].T
    axes.scatter(x, y, area, path.scale.to_rgba(path.sizes[good]), linewidths=0, zorder=3)
    axes.plot(*points[path.shown & path.bad].T, "x", color=_BAD, markersize=3.5, alpha=0.6)


def _zoom(axes: Axes, path: _Path, plane: list[int], site: ChosenExit) -> float:
    """On the good fits that are large enough to matter, and the exit site."""
    strong = (
        path.shown
        & ~path.bad
        & (path.sizes >= 0.1 * path.sizes[path.shown & ~path.bad].max(initial=0))
    )
    points = path.positions[strong if strong.any() else path.shown]
    if site.position_mm:
        points = np.vstack([points, site.position_mm])
    if not len(points):
        return 0.0
    width_mm = 1.3 * float(np.ptp(points, axis=0).max()) + 4 * (site.uncertainty_mm or 0) + 4
    x, y = (points.min(axis=0) + points.max(axis=0))[plane] / 2
    axes.set(
        xlim=(x - 0.65 * width_mm, x + 0.65 * width_mm), ylim=(y - width_mm / 2, y + width_mm / 2)
    )
    return width_mm


def _exit(axes: Axes, dipole: SampleFit, plane: list[int], arrow_mm: float) -> None:
    if not (dipole.position_mm and dipole.moment_ma_mm and dipole.size_ma_mm):
        return
    x, y = np.take(dipole.position_mm, plane)
    dx, dy = arrow_mm * np.take(dipole.moment_ma_mm, plane) / dipole.size_ma_mm
    variances, turn = np.linalg.eigh(np.array(dipole.covariance_mm2)[np.ix_(plane, plane)])
    width, height = 2 * _SDS_95 * np.sqrt(np.abs(variances))
    angle = float(np.degrees(np.arctan2(turn[1, 0], turn[0, 0])))
    axes.add_patch(Ellipse((x, y), width, height, angle=angle, fill=False, color=_EXIT, zorder=5))
    axes.arrow(x, y, dx, dy, color=_EXIT, head_width=arrow_mm / 10, zorder=5)
    axes.plot(x, y, "*", color=_EXIT, markersize=6, zorder=6)


def _time(part: SubFigure, result: DipoleMeasurement, signals: Signals) -> None:
    times, site = _column(result, "time_s"), result.exit
    panels = part.subplots(5, sharex=True, height_ratios=(1.7, 1, 1, 1, 1))
    ecg, size, rnmse, chi2, spread = panels
    _ecg(ecg, result, signals)
    size.plot(times, _column(result, "size_ma_mm"))
    size.set(ylabel="Size\n(mA·mm)", ylim=(0, None))
    rnmse.plot(times, _column(result, "rnmse"))
    rnmse.axhline(result.bad_rnmse, color=_BAD, linestyle="--", linewidth=0.8)
    rnmse.set(ylabel="RNMSE", ylim=(0, 1.05))
    _logarithmic(chi2, times, {"χ²": _column(result, "chi2")}, "χ²", "the noise is unknown")
    lengths = {key: _column(result, f"{key}_mm") for key in ("uncertainty", "step")}
    _logarithmic(spread, times, lengths, "mm", "no dipoles")
    spread.set_xlabel("Time (s)")
    half_s = 0.5 / signals.rate_hz
    runs = true_runs(_column(result, "bad_fit") > 0)
    spans = [(times[first] - half_s, 2 * half_s * (stop - first)) for first, stop in runs]
    for axes in panels:
        place = axes.get_xaxis_transform()
        axes.broken_barh(spans, (0, 1), transform=place, color=_BAD, alpha=0.18, linewidth=0)
        if site.time_s is not None:
            axes.axvline(site.time_s, color=_EXIT)
    keys: dict[str, Any] = {"bad fit": Patch(color=_BAD, alpha=0.25)}
    title = "No exit site"
    if site.index is not None:
        keys["exit site"] = Line2D([], [], color=_EXIT)
        title = f"Exit site at {site.time_s:.4f} s"
    ecg.set_title(title)
    ecg.legend(keys.values(), keys, ncols=2, loc="lower right", bbox_to_anchor=(1, 0.95))
    part.align_ylabels()


def _logarithmic(
    axes: Axes, times: Floats, curves: dict[str, Floats], label: str, absent: str
) -> None:
    axes.set_ylabel(label)
    if not any((values > 0).any() for values in curves.values()):
        axes.text(0.5, 0.5, absent, transform=axes.transAxes, ha="center", va="center")
        axes.set_yticks([])
        return
    for (name, values), colour in zip(curves.items(), COLOURS[::2], strict=False):
        axes.semilogy(times, np.where(values > 0, values, np.nan), label=name, color=colour)
    axes.yaxis.set_major_formatter("{x:g}")
    axes.minorticks_off()
    if len(curves) > 1:
        axes.legend(
            ncols=2, loc="upper right", bbox_to_anchor=(1, -0.35), borderpad=0
        ).set_in_layout(False)


def _ecg(axes: Axes, result: DipoleMeasurement, signals: Signals) -> None:
    """As recorded, but for each lead's level at the start."""
    rate_hz = signals.rate_hz
    numbers = {each.number for each in result.channels if each.reason is None}
    leads = [each for each in signals.channels if each.number in numbers]
    start = max(0, round((result.start_s - _MARGIN_S) * rate_hz))
    stop = min(signals.held[1], round((result.end_s + _MARGIN_S) * rate_hz))
    spread = np.unique(np.linspace(0, len(leads) - 1, _MOST_LEADS).round().astype(int))
    values = signals.millivolts([leads[each] for each in spread], start, stop)
    if result.baseline.method != "none":
        values = values - np.nan_to_num(np.median(values[:10], axis=0))
    axes.plot(np.arange(start, stop) / rate_hz, values, color="0.25", linewidth=0.4)
    axes.set_ylabel("Leads (mV)")
    axes.margins(x=0)
