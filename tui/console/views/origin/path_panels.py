"""The Trajectory and Measures pages."""

import numpy as np

from eprig.device.measure.views.origin import CONFIDENCE, FittedBeat, silhouette
from eprig.tui.console.views.drawing.canvas import HEAT_LEVELS, Box, Canvas, Ink
from eprig.tui.console.views.drawing.chart import LABEL_COLUMNS, Series, chart, heading, round_range
from eprig.tui.console.views.drawing.numbers import round_up
from eprig.tui.console.views.origin.projection import Camera, Floats, Projection, reach_of

ROOMY = (130, 34)
LEAST_REACH_MM = 5.0


def draw_path(
    canvas: Canvas, box: Box, fitted: FittedBeat, at: int, lead: int, camera: Camera, close: bool
) -> None:
    box = _verdicts(canvas, box, fitted, at)
    left, right = box.columns(1, 1)
    right = right._replace(width=right.width + 1)
    rows = _figures(canvas, right, fitted, at)
    if box.width < ROOMY[0] or box.height < ROOMY[1]:
        _picture(canvas, left, fitted, at, camera, close)
        _plot(canvas, right.below(rows), fitted, at, *_measures(fitted, lead)[0])
    else:
        top = left._replace(height=left.height // 2)
        _picture(canvas, top, fitted, at, camera, close)
        _picture(canvas, left.below(top.height), fitted, at, camera, not close)
        _plots(canvas, right.below(rows + 1), fitted, at, lead, 2)


def draw_measures(canvas: Canvas, box: Box, fitted: FittedBeat, at: int, lead: int) -> None:
    _plots(canvas, _verdicts(canvas, box, fitted, at), fitted, at, lead, 3)


def _verdicts(canvas: Canvas, box: Box, fitted: FittedBeat, at: int) -> Box:
    """Writes how well the dipole fits above, and the exit below. Returns the room between."""
    path, site = fitted.path, fitted.exit
    when = f"{fitted.time_s(at):.3f} s"
    if reason := path.reasons[at]:
        rnmse = f" (RNMSE {path.rnmse[at]:.2f})" if np.isfinite(path.rnmse[at]) else ""
        canvas.line(box, (f" BAD FIT at {when}: {reason}{rnmse} ".ljust(box.width), Ink.CAUTION))
    else:
        canvas.line(
            box,
            (f"One dipole fits at {when}. ", Ink.GOOD),
            ("The suggested exit. " if at == site.index else "", Ink.STRONG),
            (f"{path.bad_fit.sum()} of {len(path)} are bad fits (×).", Ink.QUIET),
        )
    if site.index is None:
        words = f"No exit is suggested. {site.why}"
    else:
        words = f"E, the suggested exit, is at {fitted.time_s(site.index):.3f} s. {site.why}"
    rows = min(len(words) // max(box.width - 6, 1) + 1, box.height // 4)
    canvas.paragraph(box.below(box.height - rows), words.replace("χ²", "chi2"), Ink.PLAIN)
    return box._replace(height=box.height - rows).below(1)


def _picture(
    canvas: Canvas, box: Box, fitted: FittedBeat, at: int, camera: Camera, close: bool
) -> None:
    path, torso = fitted.path, fitted.body.torso
    good, here = ~path.bad_fit, path.position_mm[at]
    axes = camera.axes(torso.axis)
    outline = silhouette(torso, axes)
    centre = middle = np.array(torso.centre_mm)
    reach = reach_of(outline, centre, axes)
    if good.any():
        points = path.position_mm[good]
        middle = (points.min(0) + points.max(0)) / 2
        if close:
            far_mm = max(1.1 * np.linalg.norm(points - middle, axis=1).max(), LEAST_REACH_MM)
            centre, reach = middle, np.full(2, far_mm)
    centre, reach = middle + (centre - middle) / max(camera.zoom, 1), reach / camera.zoom
    if good[at] and (reach_of(here[None], centre, axes) > reach).any():
        centre = here
    projection = Projection(
        canvas, box._replace(height=max(box.height - 1, 0)), axes, centre, reach
    )
    projection.line(outline, Ink.QUIET)
    projection.compass()
    largest = float(path.size_ma_mm[good].max(initial=1e-12))
    levels = np.minimum(
        np.nan_to_num(path.size_ma_mm) / largest * HEAT_LEVELS // 1, HEAT_LEVELS - 1
    )
    for level in range(HEAT_LEVELS):
        own = good & (levels == level)
        drawn = own | (good & np.r_[own[1:], False])
        projection.line(np.where(drawn[:, None], path.position_mm, np.nan), Ink.HEAT + level)
        projection.points(path.position_mm[own], Ink.HEAT + level)
    if np.isfinite(here).all():
        ink = Ink.STRONG if good[at] else Ink.FAULT
        # The covariance's shape, with its longest half-axis as long as the stated uncertainty.
        shape = path.covariance_mm2[at] / max(
            np.linalg.eigvalsh(path.covariance_mm2[at])[-1], 1e-12
        )
        projection.ellipsoid(here, shape * path.uncertainty_mm[at] ** 2, ink)
        projection.arrow(
            here, path.moment_ma_mm[at], 0.3 + 0.4 * min(path.size_ma_mm[at] / largest, 1), ink
        )
    if fitted.exit.index is not None:
        projection.mark(path.position_mm[fitted.exit.index], "E", Ink.CHOSEN)
    if at != fitted.exit.index:
        mark, ink = ("●", Ink.STRONG) if good[at] else ("X", Ink.FAULT)
        projection.mark(here, mark, ink)
    foot = box.below(box.height - 1)
    x = projection.ruler(foot)
    scale = [("█", Ink.HEAT + level) for level in range(HEAT_LEVELS)]
    if good.any():
        legend = [(" size 0", Ink.QUIET), *scale, (f"{largest:.3g}", Ink.QUIET)]
        canvas.line(Box(x, foot.y, box.x + box.width - x, foot.height), *legend)
    name = str(camera)
    canvas.line(box._replace(x=box.x + box.width - len(name), width=len(name)), (name, Ink.QUIET))


def _figures(canvas: Canvas, box: Box, fitted: FittedBeat, at: int) -> int:
    path = fitted.path
    rows = [
        ("Position", _numbers(path.position_mm[at], ".1f", " mm")),
        ("Uncertainty", _numbers(path.uncertainty_mm[at], ".1f", f" mm, at {CONFIDENCE:.0%}")),
        ("Moment", _numbers(path.moment_ma_mm[at], ".3g")),
        ("Size", _numbers(path.size_ma_mm[at], ".3g", " mA mm")),
        ("RNMSE, chi2", f"{_numbers(path.rnmse[at], '.2f')}, {_numbers(path.chi2[at], '.1f')}"),
        ("Step", _numbers(path.step_mm[at], ".1f", " mm")),
    ]
    for row, (name, value) in enumerate(rows):
        ink = Ink.FAULT if path.bad_fit[at] else Ink.PLAIN
        canvas.line(box.below(row), (f"{name:<12}", Ink.QUIET), (value, ink))
    return len(rows)


def _numbers(values: Floats, form: str, unit: str = "") -> str:
    if not np.isfinite(values).all():
        return "--"
    return ", ".join(format(each, form) for each in np.atleast_1d(values)) + unit


def _measures(fitted: FittedBeat, lead: int) -> list[tuple[str, Floats, str]]:
    path = fitted.path
    return [
        (fitted.body.names[lead], fitted.beat.signals_mv[:, lead], "mV"),
        ("Size", path.size_ma_mm, "mA mm"),
        ("RNMSE", path.rnmse, ""),
        ("chi2", path.chi2, ""),
        ("Step", path.step_mm, "mm"),
        ("Uncertainty", path.uncertainty_mm, "mm"),
    ]


def _plots(canvas: Canvas, box: Box, fitted: FittedBeat, at: int, lead: int, across: int) -> None:
    measures = _measures(fitted, lead)
    height, columns = box.height * across // len(measures), box.columns(*[1] * across)
    for number, measure in enumerate(measures):
        place = columns[number % across].below(number // across * height)._replace(height=height)
        _plot(canvas, place, fitted, at, *measure)


def _plot(
    canvas: Canvas, box: Box, fitted: FittedBeat, at: int, name: str, values: Floats, unit: str
) -> None:
    """Plots one measure against ms from the window's start.

    A row below marks bad fits, the exit and this sample.
    """
    path = fitted.path
    form = ".0f" if abs(values[at]) >= 100 else ".3g"
    thousands = bool((values[~path.bad_fit] > 5000).any())  # or the axis's labels would not fit
    value = _numbers(values[at], form, f" {unit}".rstrip())
    heading(canvas, box, name, value, "x1000" if thousands else "")
    values = values / 1000 if thousands else values
    if not np.isfinite(values).any():
        why = "The noise is unknown with no baseline." if name == "chi2" else "No values."
        canvas.paragraph(box.below(1), why)
        return
    times_ms, good = (path.times_s - path.times_s[0]) * 1000, ~path.bad_fit
    if name == "RNMSE":
        y_range, limits = (0.0, 1.0), [fitted.body.solver.bad_rnmse]
    elif unit == "mV":
        y_range, limits = round_range(values, 0.1), []
    else:  # a bad fit can be wild, and would flatten the rest
        scaled = values[good] if np.isfinite(values[good]).any() else values
        y_range, limits = (0.0, round_up(max(float(np.nanmax(scaled)), 1e-3))), []
    series = [
        Series([times_ms[at]] * 2, y_range, Ink.MARK, joined=True),
        Series(times_ms, values, Ink.FAULT, joined=True),
        Series(times_ms, np.where(good, values, np.nan), Ink.TRACE, joined=True),
        Series(times_ms[at : at + 1], values[at : at + 1], Ink.MARK, marker="●"),
    ]
    plot = box._replace(height=box.height - 1).below(1)
    chart(canvas, plot, series, (0, times_ms[-1]), y_range, limits=limits)
    if (width := box.width - LABEL_COLUMNS) < 2 or box.height < 4:
        return
    columns = np.rint(np.linspace(0, 2 * width - 1, len(path))).astype(int) // 2
    marks = [(column, "×", Ink.FAULT) for column in np.unique(columns[~good])]
    marks += [(columns[n], "E", Ink.CHOSEN) for n in [fitted.exit.index] if n is not None]
    canvas.write(box.x, box.y + box.height - 1, "ms".rjust(LABEL_COLUMNS - 1), Ink.QUIET)
    for column, mark, ink in marks:
        canvas.write(box.x + LABEL_COLUMNS + int(column), box.y + box.height - 1, mark, ink)
