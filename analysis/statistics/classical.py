"""Pooling and the classical tests.

SciPy does the tests. These functions leave out missing values, and give a reason where SciPy would
give NaN. Each imports `scipy.stats` when called, because it is slow to load.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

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
_ROUNDING = 1e-12  # values that differ by less than this share of their size count as equal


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
    """Pool (n, mean, variance) rows into one group.

    "study" divides by Σn − 1, as Abashian 2009 does; "textbook" divides by Σn − k.
    """
    require_choice("denominator", denominator, "study", "textbook")
    rows = [_checked(group) for group in groups]
    total = sum(row.n for row in rows)
    if total <= len(rows):
        raise AnalysisError("pooling needs at least one group of two or more values")
    squares = sum((row.n - 1) * row.variance for row in rows)
    mean = sum(row.n * row.mean for row in rows) / total
    freedom = total - 1 if denominator == "study" else total - len(rows)
    return Group(total, mean, squares / freedom)


def f_test(before: tuple[int, float, float], after: tuple[int, float, float]) -> Significance:
    """Test for a fall in variance: F is before over after, and p is one-sided."""
    from scipy import stats

    first, second = _checked(before), _checked(after)
    if min(first.n, second.n) < 2:
        return Significance(reason="each group needs at least two values")
    if first.variance == 0:
        return Significance(reason="the values before are equal")
    if second.variance == 0:
        return Significance(reason="the values after are equal")
    ratio = first.variance / second.variance
    return Significance(ratio, float(stats.f.sf(ratio, first.n - 1, second.n - 1)))


def paired_t(
    before: ArrayLike, after: ArrayLike, *, alternative: Literal["either", "rise"] = "either"
) -> Significance:
    """Student's t of after minus before. Pairs with a missing value are left out."""
    from scipy import stats

    require_choice("alternative", alternative, "either", "rise")
    changes = _changes(before, after)
    if changes.size < 2:
        return Significance(reason="a paired test needs at least two pairs")
    if _all_equal(changes):
        return Significance(reason="every pair changed by the same amount")
    if alternative == "rise":
        test = stats.ttest_1samp(changes, 0.0, alternative="greater")
    else:
        test = stats.ttest_1samp(changes, 0.0)
    return Significance(float(test.statistic), float(test.pvalue))


def two_sample_t(first: ArrayLike, second: ArrayLike, *, pooled: bool = False) -> Significance:
    """Welch's t of second minus first, two-sided; Student's if the variances are `pooled`."""
    from scipy import stats

    one, other = present_values(first, "first"), present_values(second, "second")
    if min(one.size, other.size) < 2:
        return Significance(reason="each group needs at least two values")
    if _all_equal(one) and _all_equal(other):
        return Significance(reason="the values do not vary within either group")
    one, other = _from_constant_group(one, other)
    test = stats.ttest_ind(other, one, equal_var=pooled)
    return Significance(float(test.statistic), float(test.pvalue))


def difference_interval(
    first: ArrayLike, second: ArrayLike, *, paired: bool, confidence: float = 0.95
) -> tuple[float, float] | None:
    """The confidence interval of the mean of second minus first.

    It goes with `paired_t` or Welch's `two_sample_t`, and is None where they give no p.
    """
    from scipy import stats

    require_fraction(confidence=confidence)
    if paired:
        if paired_t(first, second).p is None:
            return None
        test = stats.ttest_1samp(_changes(first, second), 0.0)
    else:
        if two_sample_t(first, second).p is None:
            return None
        one, other = present_values(first, "first"), present_values(second, "second")
        one, other = _from_constant_group(one, other)
        test = stats.ttest_ind(other, one, equal_var=False)
    low, high = test.confidence_interval(confidence)
    return float(low), float(high)


def sign_test(before: ArrayLike, after: ArrayLike) -> Significance:
    """The number of pairs that rose, with its exact two-sided p. Ties are left out."""
    from scipy import stats

    changes = _changes(before, after)
    rises, falls = int((changes > 0).sum()), int((changes < 0).sum())
    if not rises + falls:
        return Significance(reason="no pair changed")
    return Significance(rises, float(stats.binomtest(rises, rises + falls).pvalue))


def rank_sum(first: ArrayLike, second: ArrayLike) -> Significance:
    """Mann and Whitney's U of the second group, two-sided. Exact, with ties, up to 60 values."""
    from scipy import stats

    one, other = present_values(first, "first"), present_values(second, "second")
    if not (one.size and other.size):
        return Significance(reason="each group needs at least one value")
    total, distinct = one.size + other.size, np.unique(np.r_[one, other]).size
    if distinct == 1:
        return Significance(reason="all the values are equal")
    if total > _MOST_FOR_EXACT:
        test = stats.mannwhitneyu(other, one, method="asymptotic")
    elif distinct == total:
        test = stats.mannwhitneyu(other, one, method="exact")
    else:
        return _exact_rank_sum_with_ties(one, other)
    return Significance(float(test.statistic), float(test.pvalue))


def _exact_rank_sum_with_ties(one: Floats, other: Floats) -> Significance:
    """Count the ways to reach each sum of ranks.

    SciPy's exact method ignores ties, and its permutation method only samples groups this large.
    """
    from scipy import stats

    doubled_ranks = (2 * stats.rankdata(np.r_[other, one])).astype(np.intp)  # whole despite ties
    count = other.size
    observed = int(doubled_ranks[:count].sum())
    ways = np.zeros((count + 1, doubled_ranks.sum() + 1))  # by values taken, and their sum
    ways[0, 0] = 1
    for rank in doubled_ranks:
        ways[1:, rank:] += ways[:-1, :-rank].copy()
    sums = ways[count]
    tail = float(min(sums[: observed + 1].sum(), sums[observed:].sum()) / sums.sum())
    u = (observed - count * (count + 1)) / 2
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
    return bool(np.ptp(values) <= _ROUNDING * np.abs(values).max())


def _changes(before: ArrayLike, after: ArrayLike) -> Floats:
    """After minus before, for each pair that has both values."""
    first, second = as_series(before, "before"), as_series(after, "after")
    if first.size != second.size:
        raise AnalysisError(
            f"a paired test needs as many values after as before, not {second.size} and "
            f"{first.size}"
        )
    return (second - first)[~np.isnan(second - first)]


def _from_constant_group(one: Floats, other: Floats) -> tuple[Floats, Floats]:
    """Shift both groups so that a constant one lies at 0, which changes neither t nor p.

    SciPy warns of lost precision on a constant group anywhere else.
    """
    for group in (one, other):
        if _all_equal(group):
            return one - group[0], other - group[0]
    return one, other


def _checked(row: tuple[int, float, float]) -> Group:
    if len(row) != 3 or not math.isfinite(row[1]):
        raise AnalysisError(f"a group is three numbers (n, mean, variance), not {row!r}")
    require_count(1, n=row[0])
    require_not_negative(variance=row[2])
    return Group(int(row[0]), float(row[1]), float(row[2]))
