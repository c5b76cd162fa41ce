"""Pooling and the classical tests."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import bdtr, fdtrc, ndtr, stdtr, stdtrit

from eprig.analysis.signals.checks import (
    AnalysisError,
    Floats,
    as_series,
    present_values,
    require_choice,
    require_count,
    require_fraction,
    require_not_negative,
)

Denominator = Literal["study", "textbook"]

_MOST_FOR_EXACT = 60  # values in a rank-sum test


class Group(NamedTuple):
    """A sample's size, mean and variance."""

    n: int
    mean: float
    variance: float


@dataclass(frozen=True)
class Significance:
    """A test's statistic and p, or the reason why there are none."""

    statistic: float | None = None
    p: float | None = None
    reason: str | None = None


def pool(
    groups: Iterable[tuple[int, float, float]], *, denominator: Denominator = "study"
) -> Group:
    """Pool (n, mean, variance) rows. The study divides by Σn − 1, textbooks by Σn − k."""
    require_choice("denominator", denominator, "study", "textbook")
    rows = [_checked(group) for group in groups]
    total = sum(row.n for row in rows)
    if total <= len(rows):
        raise AnalysisError("pooling needs at least one group of two or more values")
    squares = sum((row.n - 1) * row.variance for row in rows)
    return Group(
        total,
        sum(row.n * row.mean for row in rows) / total,
        squares / (total - (1 if denominator == "study" else len(rows))),
    )


def f_test(before: tuple[int, float, float], after: tuple[int, float, float]) -> Significance:
    """F is the variance before over the variance after; p is one-sided, for a fall."""
    first, second = _checked(before), _checked(after)
    if min(first.n, second.n) < 2:
        return Significance(reason="each group needs at least two values")
    if min(first.variance, second.variance) == 0:
        return Significance(
            reason=f"the values {'after' if first.variance else 'before'} are equal"
        )
    ratio = first.variance / second.variance
    return Significance(ratio, float(fdtrc(first.n - 1, second.n - 1, ratio)))


def paired_t(
    before: ArrayLike, after: ArrayLike, *, alternative: Literal["either", "rise"] = "either"
) -> Significance:
    """Student's t of after minus before. Pairs with a missing value are left out."""
    require_choice("alternative", alternative, "either", "rise")
    changes = _changes(before, after)
    if changes.size < 2:
        return Significance(reason="a paired test needs at least two pairs")
    if _all_equal(changes):
        return Significance(reason="every pair changed by the same amount")
    t = float(changes.mean() / changes.std(ddof=1) * math.sqrt(changes.size))
    if alternative == "rise":
        return Significance(t, float(stdtr(changes.size - 1, -t)))
    return Significance(t, float(2 * stdtr(changes.size - 1, -abs(t))))


def two_sample_t(first: ArrayLike, second: ArrayLike, *, pooled: bool = False) -> Significance:
    """Welch's t of second minus first, two-sided; Student's if the variances are `pooled`."""
    one, other = present_values(first, "first"), present_values(second, "second")
    if min(one.size, other.size) < 2:
        return Significance(reason="each group needs at least two values")
    if _all_equal(one) and _all_equal(other):
        return Significance(reason="the values do not vary within either group")
    error, freedom = _standard_error(one, other, pooled)
    t = float(other.mean() - one.mean()) / error
    return Significance(t, float(2 * stdtr(freedom, -abs(t))))


def difference_interval(
    first: ArrayLike, second: ArrayLike, *, paired: bool, confidence: float = 0.95
) -> tuple[float, float] | None:
    """For the mean of second minus first, to go with `paired_t` or Welch's `two_sample_t`."""
    require_fraction(confidence=confidence)
    if (paired_t if paired else two_sample_t)(first, second).p is None:
        return None
    if paired:
        changes = _changes(first, second)
        mean, freedom = float(changes.mean()), changes.size - 1.0
        error = float(changes.std(ddof=1)) / math.sqrt(changes.size)
    else:
        one, other = present_values(first, "first"), present_values(second, "second")
        mean = float(other.mean() - one.mean())
        error, freedom = _standard_error(one, other, pooled=False)
    half = error * float(stdtrit(freedom, (1 + confidence) / 2))
    return mean - half, mean + half


def sign_test(before: ArrayLike, after: ArrayLike) -> Significance:
    """The number of pairs that rose, with its exact two-sided p. Ties are left out."""
    changes = _changes(before, after)
    rises, falls = int((changes > 0).sum()), int((changes < 0).sum())
    if not rises + falls:
        return Significance(reason="no pair changed")
    return Significance(rises, min(2 * float(bdtr(min(rises, falls), rises + falls, 0.5)), 1.0))


def rank_sum(first: ArrayLike, second: ArrayLike) -> Significance:
    """Mann and Whitney's U of the second group, two-sided. Exact, with ties, up to 60 values."""
    one, other = present_values(first, "first"), present_values(second, "second")
    if not (one.size and other.size):
        return Significance(reason="each group needs at least one value")
    _, places, ties = np.unique(np.r_[other, one], return_inverse=True, return_counts=True)
    if ties.size == 1:
        return Significance(reason="all the values are equal")
    doubled_ranks = (2 * np.cumsum(ties) - ties + 1)[places]  # whole even where ranks are shared
    count, total, observed = other.size, places.size, int(doubled_ranks[: other.size].sum())
    u = (observed - count * (count + 1)) / 2
    if total > _MOST_FOR_EXACT:
        spread = math.sqrt(count * one.size / (total - 1) * doubled_ranks.var()) / 2
        tail = float(ndtr((0.5 - abs(u - count * one.size / 2)) / spread))
    else:
        ways = np.zeros((count + 1, doubled_ranks.sum() + 1))  # by values taken, and their sum
        ways[0, 0] = 1
        for rank in doubled_ranks:
            ways[1:, rank:] += ways[:-1, :-rank].copy()
        sums = ways[count]
        tail = float(min(sums[: observed + 1].sum(), sums[observed:].sum()) / sums.sum())
    return Significance(u, min(2 * tail, 1.0))


def holm(p_values: Sequence[float | None]) -> list[float | None]:
    """Each p adjusted for all the tests that were made; None is a test that was not."""
    made = sorted((p, index) for index, p in enumerate(p_values) if p is not None)
    adjusted: list[float | None] = [None] * len(p_values)
    highest = 0.0
    for place, (p, index) in enumerate(made):
        adjusted[index] = highest = min(max(highest, p * (len(made) - place)), 1.0)
    return adjusted


def _all_equal(values: Floats) -> bool:
    return bool(np.ptp(values) <= 1e-12 * np.abs(values).max())


def _changes(before: ArrayLike, after: ArrayLike) -> Floats:
    first, second = as_series(before, "before"), as_series(after, "after")
    if first.size != second.size:
        raise AnalysisError(
            f"a paired test needs as many values after as before, not {second.size} and "
            f"{first.size}"
        )
    return (second - first)[~np.isnan(second - first)]


def _standard_error(one: Floats, other: Floats, pooled: bool) -> tuple[float, float]:
    """Of the difference of two means, with its degrees of freedom."""
    sizes = np.array([one.size, other.size])
    variances = np.array([one.var(ddof=1), other.var(ddof=1)])
    if pooled:
        common = np.average(variances, weights=sizes - 1)
        return math.sqrt((common / sizes).sum()), float(sizes.sum() - 2)
    shares = variances / sizes
    return math.sqrt(shares.sum()), float(shares.sum() ** 2 / (shares**2 / (sizes - 1)).sum())


def _checked(row: tuple[int, float, float]) -> Group:
    if len(row) != 3 or not math.isfinite(row[1]):
        raise AnalysisError(f"a group is three numbers (n, mean, variance), not {row!r}")
    require_count(1, n=row[0])
    require_not_negative(variance=row[2])
    return Group(int(row[0]), float(row[1]), float(row[2]))
