"""Pooling and the classical tests."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import fdtrc, stdtr

from eprig.analysis.checks import (
    AnalysisError,
    as_series,
    require_choice,
    require_count,
    require_not_negative,
)

Denominator = Literal["study", "textbook"]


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
    first, second = as_series(before, "before"), as_series(after, "after")
    if first.size != second.size:
        raise AnalysisError(
            f"a paired test needs as many values after as before, not {second.size} and "
            f"{first.size}"
        )
    changes = (second - first)[~np.isnan(second - first)]
    if changes.size < 2:
        return Significance(reason="a paired test needs at least two pairs")
    if np.ptp(changes) <= 1e-12 * np.abs(changes).max():
        return Significance(reason="every pair changed by the same amount")
    t = float(changes.mean() / changes.std(ddof=1) * math.sqrt(changes.size))
    if alternative == "rise":
        return Significance(t, float(stdtr(changes.size - 1, -t)))
    return Significance(t, float(2 * stdtr(changes.size - 1, -abs(t))))


def _checked(row: tuple[int, float, float]) -> Group:
    if len(row) != 3 or not math.isfinite(row[1]):
        raise AnalysisError(f"a group is three numbers (n, mean, variance), not {row!r}")
    require_count(1, n=row[0])
    require_not_negative(variance=row[2])
    return Group(int(row[0]), float(row[1]), float(row[2]))
