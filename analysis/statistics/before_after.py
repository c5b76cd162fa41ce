"""Before against after: the ratios of TED and of DF variance, with their intervals."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from eprig.analysis.signals.checks import (
    AnalysisError,
    Floats,
    Indices,
    as_series,
    present_values,
    require_choice,
    require_count,
    require_fraction,
    require_positive,
)
from eprig.analysis.statistics import serial
from eprig.analysis.statistics.classical import Denominator, Group, Significance, f_test, pool
from eprig.analysis.statistics.spread import SpreadTest

Interval = tuple[float, float]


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
    """Pooled DF variance, and before over after. `reason` explains any None.

    `p` is the chosen method's, for a fall. `f` and `f_p` are always the published F test.
    """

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
    f: float | None = None
    f_p: float | None = None


class _Bootstrap:
    """The checked options of the intervals."""

    def __init__(self, confidence: float, resamples: int, block: int | None, seed: int) -> None:
        require_fraction(confidence=confidence)
        require_count(100, resamples=resamples)
        require_count(0, seed=seed)
        if block is not None:
            require_count(1, block=block)
        self.confidence = confidence
        self.block = block
        self._resamples = resamples
        self._random = np.random.default_rng(seed)

    def has_enough(self, size: int) -> bool:
        return size >= max(serial.FEWEST_VALUES, 2 * (self.block or 1))

    def error(self, statistic: Callable[[Indices], Floats], size: int) -> float:
        """The standard error for independent values. `statistic` gets a row for each resample.

        Correlation is allowed for afterwards. Drawing whole blocks would lose the part of it that
        crosses their ends, which in a short series is most.
        """
        return float(statistic(self._random.integers(size, size=(self._resamples, size))).std())


@dataclass(frozen=True)
class _MedianDelay:
    """A median, and how far from it the truth may lie, as shares of it.

    A slow change can be read as correlation between beats, or as drift under independent beats.
    A train cannot tell which, so intervals take the wider reading.
    """

    ms: float
    margin_if_correlated: float
    margin_if_independent: float
    drift: float

    @property
    def interval_ms(self) -> Interval:
        margin = max(self.margin_if_correlated, self.margin_if_independent + self.drift)
        return self.ms * max(1 - margin, 0), self.ms * (1 + margin)


def compare_delays(
    before_ms: ArrayLike,
    after_ms: ArrayLike,
    *,
    resolution_ms: float = 1.0,
    confidence: float = 0.95,
    resamples: int = 2000,
    block: int | None = None,
    seed: int = 0,
) -> DelayComparison:
    """Compare the delays of captured beats, given in time order. NaN or None is left out.

    `resolution_ms` is the time between the samples that the delays were read from. No number of
    beats makes a median surer than that. `block` is how many successive beats count as one; unless
    given, it is estimated.
    """
    require_positive(resolution_ms=resolution_ms)
    bootstrap = _Bootstrap(confidence, resamples, block, seed)
    before, after = present_values(before_ms, "before_ms"), present_values(after_ms, "after_ms")
    if (before <= 0).any() or (after <= 0).any():
        raise AnalysisError("delays must be above 0 ms; leave out beats that were not captured")
    first, second = (float(np.median(side)) if side.size else None for side in (before, after))
    early, late = (_median_delay(side, resolution_ms, bootstrap) for side in (before, after))
    ratio_interval = reason = None
    if early and late:
        ratio_interval = _delay_ratio_interval(early, late)
    elif first is None or second is None:
        reason = f"no captured beats {_lacking(first, second)}"
    else:
        reason = f"too few beats {_lacking(early, late)} for an interval"
    return DelayComparison(
        before_ms=first,
        after_ms=second,
        ratio=second / first if first and second else None,
        before_interval_ms=early.interval_ms if early else None,
        after_interval_ms=late.interval_ms if late else None,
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
    method: Literal["robust", "plain"] = "robust",
    denominator: Denominator = "study",
    confidence: float = 0.95,
    resamples: int = 2000,
    block: int | None = None,
    seed: int = 0,
) -> VarianceComparison:
    """Compare DF values, given in time order for each channel.

    Keep NaN or None for a segment with no DF, so that the channels stay in step. "robust" takes
    `p` from a rank test, and "plain" from the published F test (Abashian 2009). `block` is how
    many successive segments count as one; unless given, it is estimated.
    """
    require_choice("method", method, "robust", "plain")
    require_choice("denominator", denominator, "study", "textbook")
    bootstrap = _Bootstrap(confidence, resamples, block, seed)
    early, late = _segment_table(before, "before"), _segment_table(after, "after")
    first, second = _pooled(early, denominator), _pooled(late, denominator)
    early_margin, late_margin = (_log_variance_margin(side, bootstrap) for side in (early, late))
    published = Significance(reason=f"too few segments with a DF {_lacking(first, second)}")
    if first and second:
        published = f_test(first, second)
    ratio, reason = published.statistic, published.reason
    rank_p = ratio_interval = None
    if ratio and early_margin and late_margin:
        test = SpreadTest(early, late, block)
        rank_p = test.p_of_fall()
        if accepted := test.accepted_ratios(confidence):
            # Resampling knows nothing of stray values that one side happened to escape.
            low, high = _around(ratio, math.hypot(early_margin, late_margin))
            ratio_interval = min(low, accepted[0]), max(high, accepted[1])
        else:
            reason = "too few distinct DF values for an interval"
    elif ratio:
        reason = f"too few segments {_lacking(early_margin, late_margin)} for an interval"
        if method == "robust":
            reason += " or p"
    return VarianceComparison(
        variance_before_hz2=first.variance if first else None,
        variance_after_hz2=second.variance if second else None,
        variance_ratio=ratio,
        p=rank_p if method == "robust" else published.p,
        before_interval_hz2=_variance_interval(first, early_margin),
        after_interval_hz2=_variance_interval(second, late_margin),
        ratio_interval=ratio_interval,
        mean_before_hz=first.mean if first else None,
        mean_after_hz=second.mean if second else None,
        n_before=int(np.isfinite(early).sum()),
        n_after=int(np.isfinite(late).sum()),
        confidence=confidence,
        reason=reason,
        f=published.statistic,
        f_p=published.p,
    )


def _lacking(before: object, after: object) -> str:
    """Name the stages whose value is None: "before", "after" or both."""
    sides = (("before", before), ("after", after))
    return " or ".join(name for name, value in sides if value is None)


def _around(value: float, log_margin: float) -> Interval:
    return value * math.exp(-log_margin), value * math.exp(log_margin)


def _median_delay(
    delays_ms: Floats, resolution_ms: float, bootstrap: _Bootstrap
) -> _MedianDelay | None:
    """None if there are too few beats to know its error."""
    if not bootstrap.has_enough(delays_ms.size):
        return None
    median_ms, size = float(np.median(delays_ms)), delays_ms.size
    error_ms = bootstrap.error(lambda rows: np.median(delays_ms[rows], axis=1), size)

    def margin(block: float) -> float:
        by_chance_ms = serial.margin(error_ms, size, block, bootstrap.confidence)
        return math.hypot(by_chance_ms, resolution_ms) / median_ms

    block = bootstrap.block or serial.block_length(serial.neighbour_correlation([delays_ms]))
    return _MedianDelay(median_ms, margin(block), margin(1), serial.drift(delays_ms) / median_ms)


def _delay_ratio_interval(before: _MedianDelay, after: _MedianDelay) -> Interval:
    correlated = math.hypot(before.margin_if_correlated, after.margin_if_correlated)
    independent = math.hypot(before.margin_if_independent, after.margin_if_independent)
    # Drift may go on one way from before to after, so it adds in full.
    drifting = independent + before.drift + after.drift
    return _around(after.ms / before.ms, max(correlated, drifting))


def _segment_table(channels: Sequence[ArrayLike], name: str) -> Floats:
    """(segments, channels), without those of either that have no DF at all.

    A channel that is shorter than the others is spread evenly over their length.
    """
    series = [as_series(values, f"each channel of {name}") for values in channels]
    series = [values for values in series if not np.isnan(values).all()]
    length = max((values.size for values in series), default=0)
    table = np.full((length, len(series)), np.nan)
    for channel, values in enumerate(series):
        table[np.arange(values.size) * length // values.size, channel] = values
    return np.asarray(table[~np.isnan(table).all(axis=1)])


def _squares(values: Floats) -> Floats:
    """Summed squared deviations along the last axis, ignoring NaN; exactly 0 for equal values."""
    shifted = values - np.fmax.reduce(values, axis=-1, keepdims=True)
    counts = np.isfinite(values).sum(axis=-1, keepdims=True)
    means = np.nansum(shifted, axis=-1, keepdims=True) / np.maximum(counts, 1)
    return np.asarray(np.nansum((shifted - means) ** 2, axis=-1))


def _pooled(table: Floats, denominator: Denominator) -> Group | None:
    channels = [values[~np.isnan(values)] for values in table.T]
    if all(each.size < 2 for each in channels):
        return None
    rows = [(c.size, float(c.mean()), float(_squares(c)) / max(c.size - 1, 1)) for c in channels]
    return pool(rows, denominator=denominator)


def _log_variance_margin(table: Floats, bootstrap: _Bootstrap) -> float | None:
    """Half the width of the pooled variance's interval, as a natural logarithm."""
    if not bootstrap.has_enough(len(table)) or not (squares := _squares(table.T).sum()):
        return None
    block = bootstrap.block or serial.block_length(serial.neighbour_correlation(table.T) ** 2)

    def relative_variances(rows: Indices) -> Floats:
        # The channels saw the same heart at the same time, so they share one draw.
        return np.asarray(sum(_squares(values[rows]) for values in table.T) / squares)

    # A few values seldom show their tails, so take no less than the error of normal ones.
    normal_error = math.sqrt(2 / (_independent_channels(table) * len(table)))
    error = max(bootstrap.error(relative_variances, len(table)), normal_error)
    return serial.margin(error, len(table), block, bootstrap.confidence)


def _independent_channels(table: Floats) -> float:
    """How many independent channels these are worth to a pooled variance (Satterthwaite)."""
    centred = np.nan_to_num(table - np.nanmean(table, axis=0))
    products = centred.T @ centred
    return float(np.trace(products) ** 2 / np.sum(products**2))


def _variance_interval(pooled: Group | None, log_margin: float | None) -> Interval | None:
    return _around(pooled.variance, log_margin) if pooled and log_margin else None
