"""Finds the sample rate, and each row's sample number, from a column of rounded times."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

_SLACK_S = 1e-9
# Fewer long steps than this are no pattern of rounding, so they count as lost samples.
_FEWEST_ROUNDING_STEPS = 3


@dataclass(frozen=True)
class FittedClock:
    """The rate and the sample numbers that explain a column of times.

    `coarse` means that rounding is about one sample, so a lost sample could hide in it.
    """

    rate_hz: float
    positions: NDArray[np.int64]
    coarse: bool


def fit_clock(times_s: NDArray[np.float64], rate_hz: float | None = None) -> FittedClock | None:
    """Fits even sampling to a column of times.

    None unless the times, which must not fall, are even runs with jumps between them.
    """
    steps_s = np.diff(times_s)
    if not steps_s.any():
        return None
    resolution_s = _resolution_s(times_s)
    usual_s = float(np.quantile(steps_s[steps_s > 0], 0.5, method="lower"))
    elapsed_s = times_s - times_s[0]
    long_steps = steps_s > 1.49 * usual_s
    if usual_s < 1.5 * resolution_s:
        jumps = steps_s > 2.5 * resolution_s
        odd_steps = np.count_nonzero(long_steps & ~jumps)
        if not steps_s.all():
            return _Runs(elapsed_s, long_steps, resolution_s).clock(rate_hz, coarse=True)
        if odd_steps >= _FEWEST_ROUNDING_STEPS and (
            clock := _Runs(elapsed_s, jumps, resolution_s).clock(rate_hz, coarse=True)
        ):
            return clock
    return _Runs(elapsed_s, long_steps, resolution_s).clock(rate_hz, coarse=False)


def fit_significant_digits(
    times_s: NDArray[np.float64], rate_hz: float | None
) -> FittedClock | None:
    """Fits times written to a few significant digits, which grow coarser as they grow larger."""
    largest_s = np.abs(times_s).max()
    late_s = times_s[np.abs(times_s) >= 10 ** np.floor(np.log10(largest_s or 1))]
    if len(late_s) < 2 or not (resolution_s := _resolution_s(late_s)):
        return None
    steps_s = np.diff(times_s)
    if resolution_s > 1e-4 * largest_s:
        return None
    jumps = steps_s > max(2.5 * resolution_s, 1.49 * float(np.median(steps_s)))
    return _Runs(times_s - times_s[0], jumps, resolution_s).clock(rate_hz, coarse=True)


def _resolution_s(times_s: NDArray[np.float64]) -> float:
    """The last decimal place that the times use."""
    for decimals in range(9):
        scaled = times_s * 10.0**decimals
        if np.abs(scaled - np.round(scaled)).max() < 1e-3 and np.ptp(scaled) > 0.5:
            return 10.0**-decimals
    return 0.0


class _Runs:
    """Stretches of rows without a jump, all at one rate and each with its own start."""

    def __init__(
        self, elapsed_s: NDArray[np.float64], jumps: NDArray[np.bool_], resolution_s: float
    ) -> None:
        self._elapsed_s = elapsed_s
        self._resolution_s = resolution_s
        self._run = np.concatenate([[0], np.cumsum(jumps)])
        self._starts = np.concatenate([[0], np.flatnonzero(jumps) + 1])
        self._rows = np.arange(len(elapsed_s), dtype=np.float64)

    def clock(self, rate_hz: float | None, *, coarse: bool) -> FittedClock | None:
        rate_hz = rate_hz or self._simplest_rate_hz()
        if rate_hz is None:
            return None
        if self._scatter_s(rate_hz) > max(1.1 * self._resolution_s, 0.5 / rate_hz):
            return None
        lost = self._run_means(self._elapsed_s * rate_hz - self._rows)
        lost = np.round(lost - lost[0])
        if (np.diff(lost) < 0).any() or lost[-1] > 2**53:
            return None
        return FittedClock(rate_hz, (self._rows + lost).astype(np.int64), coarse)

    def _simplest_rate_hz(self) -> float | None:
        """The rate with the fewest decimals that explains the times as well as the best fit."""
        rows = self._rows - self._run_means(self._rows)
        rise = float(rows @ (self._elapsed_s - self._run_means(self._elapsed_s)))
        if rise <= 0:
            return None
        best_hz = float(rows @ rows) / rise
        allowed_s = max(1.2 * self._scatter_s(best_hz), _SLACK_S)
        if allowed_s > _SLACK_S:
            allowed_s = max(allowed_s, self._resolution_s)
        for decimals in range(7):
            rounded_hz = round(best_hz, decimals)
            if rounded_hz and self._scatter_s(rounded_hz) <= allowed_s:
                return rounded_hz
        return best_hz

    def _scatter_s(self, rate_hz: float) -> float:
        """The widest spread of any run's times around even steps."""
        errors_s = self._elapsed_s - self._rows / rate_hz
        highest = np.maximum.reduceat(errors_s, self._starts)
        return float((highest - np.minimum.reduceat(errors_s, self._starts)).max())

    def _run_means(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """For each row, the mean over its run."""
        means = np.bincount(self._run, values) / np.bincount(self._run)
        return np.asarray(means[self._run], np.float64)
