"""Before against after, with block-bootstrap intervals."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from eprig.analysis.signals.checks import (
    AnalysisError,
    Floats,
    Indices,
    present_values,
    require_choice,
    require_count,
    require_fraction,
)
from eprig.analysis.statistics.classical import Denominator, Group, f_test, pool

Interval = tuple[float, float]

_FEWEST_TO_RESAMPLE = 4


@dataclass(frozen=True)
class DelayComparison:
    """Median TED before and after, and after over before. `reason` explains any None."""

    before_ms: float | None
    after_ms: float | None
    ratio: float | None
    before_interval_ms: Interval | None
    after_interval_ms: Interval | None
    ratio_interval: Interval | None
    n_before: int
    n_after: int
    confidence: float
    reason: str | None


@dataclass(frozen=True)
class VarianceComparison:
    """Pooled DF variance, and before over after (F). `reason` explains any None."""

    variance_before_hz2: float | None
    variance_after_hz2: float | None
    variance_ratio: float | None
    p: float | None
    before_interval_hz2: Interval | None
    after_interval_hz2: Interval | None
    ratio_interval: Interval | None
    mean_before_hz: float | None
    mean_after_hz: float | None
    n_before: int
    n_after: int
    confidence: float
    reason: str | None


class _Bootstrap:
    """A circular block bootstrap: successive beats and segments are not independent."""

    def __init__(self, confidence: float, resamples: int, block: int | None, seed: int) -> None:
        require_fraction(confidence=confidence)
        require_count(100, resamples=resamples)
        require_count(0, seed=seed)
        if block is not None:
            require_count(1, block=block)
        self._tail = (1 - confidence) / 2
        self._resamples = resamples
        self._block = block
        self._random = np.random.default_rng(seed)

    def draw(self, count: int) -> Indices | None:
        """A row of indices for each resample, or None if there are too few values."""
        block = self._block or math.ceil(count ** (1 / 3))
        if count < max(_FEWEST_TO_RESAMPLE, 2 * block):
            return None
        starts = self._random.integers(count, size=(self._resamples, math.ceil(count / block), 1))
        return ((starts + np.arange(block)) % count).reshape(self._resamples, -1)[:, :count]

    def interval(self, estimates: Floats | None) -> Interval | None:
        """The percentile interval of resampled estimates; None if it has no upper end."""
        if estimates is None:
            return None
        low, high = np.quantile(estimates, [self._tail, 1 - self._tail], method="nearest")
        return (float(low), float(high)) if math.isfinite(high) else None

    def ratio_interval(self, top: Floats | None, bottom: Floats | None) -> Interval | None:
        if top is None or bottom is None:
            return None
        return self.interval(np.divide(top, bottom, np.full(top.size, np.inf), where=bottom > 0))


def compare_delays(
    before_ms: ArrayLike,
    after_ms: ArrayLike,
    *,
    confidence: float = 0.95,
    resamples: int = 2000,
    block: int | None = None,
    seed: int = 0,
) -> DelayComparison:
    """Compare the delays of captured beats, given in time order. NaN or None is left out."""
    bootstrap = _Bootstrap(confidence, resamples, block, seed)
    before, after = present_values(before_ms, "before_ms"), present_values(after_ms, "after_ms")
    if (before <= 0).any() or (after <= 0).any():
        raise AnalysisError("delays must be above 0 ms; leave out beats that were not captured")
    first, second = (float(np.median(side)) if side.size else None for side in (before, after))
    resampled_before, resampled_after = (
        _resampled_medians(side, bootstrap) for side in (before, after)
    )
    ratio_interval = bootstrap.ratio_interval(resampled_after, resampled_before)
    reason = None
    if first is None or second is None:
        reason = f"no captured beats {_lacking(first, second)}"
    elif ratio_interval is None:
        reason = f"too few beats {_lacking(resampled_before, resampled_after)} for an interval"
    return DelayComparison(
        before_ms=first,
        after_ms=second,
        ratio=second / first if first and second else None,
        before_interval_ms=bootstrap.interval(resampled_before),
        after_interval_ms=bootstrap.interval(resampled_after),
        ratio_interval=ratio_interval,
        n_before=before.size,
        n_after=after.size,
        confidence=confidence,
        reason=reason,
    )


def compare_df_variance(
    before: Sequence[ArrayLike],
    after: Sequence[ArrayLike],
    *,
    denominator: Denominator = "study",
    confidence: float = 0.95,
    resamples: int = 2000,
    block: int | None = None,
    seed: int = 0,
) -> VarianceComparison:
    """Compare DF values, given in time order for each channel. NaN or None is left out."""
    require_choice("denominator", denominator, "study", "textbook")
    bootstrap = _Bootstrap(confidence, resamples, block, seed)
    sides_before, sides_after = _channels(before, "before"), _channels(after, "after")
    first, second = _pooled(sides_before, denominator), _pooled(sides_after, denominator)
    resampled_before = _resampled_variances(sides_before, first, bootstrap)
    resampled_after = _resampled_variances(sides_after, second, bootstrap)
    ratio = p = ratio_interval = None
    reason: str | None = f"too few segments with a DF {_lacking(first, second)}"
    if first and second:
        test = f_test(first, second)
        ratio, p, reason = test.statistic, test.p, test.reason
    if ratio is not None:
        ratio_interval = bootstrap.ratio_interval(resampled_before, resampled_after)
        reason = None
        if ratio_interval is None:
            reason = "too few distinct DF values for an interval"
    return VarianceComparison(
        variance_before_hz2=first.variance if first else None,
        variance_after_hz2=second.variance if second else None,
        variance_ratio=ratio,
        p=p,
        before_interval_hz2=bootstrap.interval(resampled_before),
        after_interval_hz2=bootstrap.interval(resampled_after),
        ratio_interval=ratio_interval,
        mean_before_hz=first.mean if first else None,
        mean_after_hz=second.mean if second else None,
        n_before=sum(side.size for side in sides_before),
        n_after=sum(side.size for side in sides_after),
        confidence=confidence,
        reason=reason,
    )


def _channels(channels: Sequence[ArrayLike], name: str) -> list[Floats]:
    present = (present_values(values, f"each channel of {name}") for values in channels)
    return [values for values in present if values.size]


def _lacking(before: object, after: object) -> str:
    """Name the stages whose value is None: "before", "after" or both."""
    sides = (("before", before), ("after", after))
    return " or ".join(name for name, value in sides if value is None)


def _resampled_medians(delays_ms: Floats, bootstrap: _Bootstrap) -> Floats | None:
    rows = bootstrap.draw(delays_ms.size)
    return None if rows is None else np.median(delays_ms[rows], axis=1)


def _squares(values: Floats) -> Floats:
    """Summed squared deviations along the last axis; exactly 0 for equal values."""
    return np.asarray(np.var(values - values[..., :1], axis=-1) * values.shape[-1])


def _pooled(sides: list[Floats], denominator: Denominator) -> Group | None:
    if all(side.size < 2 for side in sides):
        return None
    rows = [(s.size, float(s.mean()), float(_squares(s)) / max(s.size - 1, 1)) for s in sides]
    return pool(rows, denominator=denominator)


def _resampled_variances(
    sides: list[Floats], pooled: Group | None, bootstrap: _Bootstrap
) -> Floats | None:
    """The pooled variance of each resample, or None if there is too little to resample."""
    if pooled is None or pooled.variance == 0:
        return None
    longest = max(side.size for side in sides)
    rows = bootstrap.draw(longest)
    if rows is None:
        return None
    # The channels saw the same heart at the same time, so they share one draw.
    squares = np.sum([_squares(s[rows[:, : s.size] * s.size // longest]) for s in sides], axis=0)
    return np.asarray(squares * pooled.variance / sum(float(_squares(s)) for s in sides))
