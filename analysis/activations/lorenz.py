"""The Lorenz plot of each interval against the next, and its equivalent radius (Sun et al.)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eprig.analysis.signals import checks
from eprig.analysis.signals.checks import AnalysisError, Floats

RATES_AGREE = 0.25  # the largest share by which the activations' rate may differ from the DF


@dataclass(frozen=True, eq=False)
class Lorenz:
    """A Lorenz plot. `points_ms` has a row (interval, next interval) for each point."""

    points_ms: Floats
    centre_ms: tuple[float, float] | None = None
    mean_interval_ms: float | None = None
    equivalent_radius: float | None = None
    reason: str | None = None


def lorenz_plot(intervals_ms: Sequence[float | None] | Floats, *, min_points: int = 3) -> Lorenz:
    """Plot each interval against the next, and measure the scatter.

    The equivalent radius is the points' mean distance from their centre, over the mean interval. An
    interval that is None or NaN spans a gap, and makes no point with either neighbour.
    """
    checks.require_count(2, min_points=min_points)
    intervals = checks.as_series(np.asarray(intervals_ms), "intervals_ms")
    if (intervals <= 0).any():
        raise AnalysisError("intervals_ms must all be above 0")
    points = np.column_stack([intervals[:-1], intervals[1:]])
    points = points[~np.isnan(points).any(axis=1)]
    if len(points) < min_points:
        reason = f"a radius needs {min_points} pairs of intervals, and there are {len(points)}"
        return Lorenz(points, reason=reason)
    centre, mean_ms = points.mean(axis=0), float(np.nanmean(intervals))
    radius_ms = float(np.linalg.norm(points - centre, axis=1).mean())
    return Lorenz(points, (float(centre[0]), float(centre[1])), mean_ms, radius_ms / mean_ms)


def rates_disagree(mean_interval_ms: float | None, df_hz: float | None) -> bool:
    """Whether activations seem missed or counted twice, which would make the radius wrong."""
    if not (mean_interval_ms and df_hz):
        return False
    return abs(1000 / mean_interval_ms / df_hz - 1) > RATES_AGREE
